"""`make audit`: run the audit, and write its page. It resumes if it is interrupted."""

import argparse
import hashlib
import json
from pathlib import Path

from audit.claims import CELLS, audit_once
from audit.estimators import COMPARED, compare_once
from audit.page import page
from joblib import Parallel, delayed
from tqdm import tqdm

ROOT = Path(__file__).resolve().parents[2]
LAYOUT = ("page", "tables")  # these only present the outcomes


def _code_version():
    """A hash of the code that makes the outcomes, so that an old run is never resumed."""
    own = [path for path in Path(__file__).parent.glob("*.py") if path.stem not in LAYOUT]
    files = [*(ROOT / "dynchoice").rglob("*.py"), *own]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


def _labelled(task, subject, run):
    return {"subject": subject, "run": run, **task(subject, run)}


def collect(task, subjects, times, path, jobs):
    """The task's outcome for each subject and run. Those already in the file are not run again."""
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    done = [json.loads(line) for line in lines]
    known = {json.dumps([each["subject"], each["run"]]) for each in done}
    wanted = [(subject, run) for run in range(times) for subject in subjects]
    calls = [delayed(_labelled)(task, *pair) for pair in wanted if json.dumps(pair) not in known]
    outcomes = Parallel(jobs, return_as="generator_unordered")(calls)
    for outcome in tqdm(outcomes, path.stem, len(calls), disable=None):
        with path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(outcome) + "\n")
        done.append(outcome)
    return [each for each in done if each["run"] < times]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--analyses", type=int, default=10, help="panels for each cell")
    parser.add_argument("--fits", type=int, default=200, help="panels for each compared design")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--store", type=Path, help="the folder of outcomes so far")
    args = parser.parse_args()
    store = args.store or ROOT / "build" / "audit" / _code_version()
    store.mkdir(parents=True, exist_ok=True)
    fits = collect(compare_once, COMPARED, args.fits, store / "fits.jsonl", args.jobs)
    analyses = collect(audit_once, CELLS, args.analyses, store / "analyses.jsonl", args.jobs)
    (ROOT / "nbs" / "studies" / "70_audit.qmd").write_text(page(analyses, fits), "utf-8")


if __name__ == "__main__":
    main()

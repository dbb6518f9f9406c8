"""`make audit`: run the audit, and write its pages. It resumes if it is interrupted."""

import argparse
import hashlib
import json
from functools import partial
from pathlib import Path

from audit.buyers import TRUTHS
from audit.claims import CELLS, audit_once, truth_of
from audit.estimators import COMPARED, compare_once
from audit.page import page
from audit.planners import plan_once, planning_runs
from audit.planning_page import planning_page
from joblib import Memory, Parallel, delayed
from tqdm import tqdm

ROOT = Path(__file__).resolve().parents[2]
STUDIES = ROOT / "nbs" / "studies"
LAYOUT = ("page", "planning_page", "tables")  # these only present the outcomes


def _code_version():
    """A hash of the code that makes the outcomes, so that an old run is never resumed."""
    own = [path for path in Path(__file__).parent.glob("*.py") if path.stem not in LAYOUT]
    files = [*(ROOT / "dynchoice").rglob("*.py"), *own]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


def _labelled(task, subject, run):
    return {"subject": subject, "run": run, **task(subject, run)}


def collect(task, wanted, path, jobs):
    """The task's outcome for each subject and run. Those in the file are not run again."""
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    done = {json.dumps([each["subject"], each["run"]]): each for each in map(json.loads, lines)}
    calls = [delayed(_labelled)(task, *pair) for pair in wanted if json.dumps(pair) not in done]
    outcomes = Parallel(jobs, return_as="generator_unordered")(calls)
    for outcome in tqdm(outcomes, path.stem, len(calls), disable=None):
        with path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(outcome) + "\n")
        done[json.dumps([outcome["subject"], outcome["run"]])] = outcome
    return [done[json.dumps(pair)] for pair in wanted]


def _runs(cell, turn):
    """A cell's runs in one turn. The verdict's hardest test gets two."""
    return (2 * turn, 2 * turn + 1) if TRUTHS[cell.truth].persistence else (turn,)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--analyses", type=int, default=10, help="panels for each cell")
    parser.add_argument("--fits", type=int, default=100, help="panels for each compared design")
    parser.add_argument("--plans", type=int, default=100, help="panels for each kind of planner")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--store", type=Path, help="the folder of outcomes so far")
    args = parser.parse_args()
    store = args.store or ROOT / "build" / "audit" / _code_version()
    store.mkdir(parents=True, exist_ok=True)
    plans = collect(plan_once, planning_runs(args.plans), store / "plans.jsonl", args.jobs)
    (STUDIES / "31_planning_coverage.qmd").write_text(planning_page(plans), "utf-8")
    designs = [(name, run) for run in range(args.fits) for name in COMPARED]
    fits = collect(compare_once, designs, store / "fits.jsonl", args.jobs)
    cells = [
        (cell, run) for turn in range(args.analyses) for cell in CELLS for run in _runs(cell, turn)
    ]
    # The workers share each cell's true values, which cost as much as an analysis.
    task = partial(audit_once, truth_of=Memory(store, verbose=0).cache(truth_of))
    analyses = collect(task, cells, store / "analyses.jsonl", args.jobs)
    (STUDIES / "70_audit.qmd").write_text(page(analyses, fits), "utf-8")


if __name__ == "__main__":
    main()

"""Elasticities, a promotion and the caused share.

The model is the default analysis's: a mixed logit of soda's purchases, with correlated intercepts
and Wooldridge's terms. Both versions run the same calls with their own defaults, in a new process,
after one run that compiles the kernels. Version 0.1.0 simulates every choice. It is taken from the
repository's history, so this benchmark needs a clone.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Race, require, timed

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "6d25425"


def measure() -> dict[str, tuple[list[float], list[float], float]]:
    """Each job's estimates, their standard errors and its time, in whichever version is found."""
    import dynchoice as dc

    panel = dc.datasets.soda().purchases()
    fit = dc.MixedLogit(panel, "price + feat + disp", correlated=True, initial="wooldridge").fit()

    def elasticities() -> list[np.ndarray]:
        return [
            np.ravel([fit.elasticities(horizon=h, std_errors=errors) for h in ("short", "long")])
            for errors in (False, True)
        ]

    def promotion() -> np.ndarray:
        return fit.promotion("private").to_frame().to_numpy()[[0, 4]].T

    def caused() -> list[np.ndarray]:
        table = dc.caused_shares(fit)
        return [table["low"], (table["upper"] - table["low"]) / 1.96]

    jobs = {"Short- and long-run elasticities": elasticities, "Promotion": promotion}
    found = {}
    for name, job in (jobs | {"Caused share": caused}).items():
        job()
        (values, errors), seconds = timed(job, 3)
        found[name] = [*values], [*errors], seconds
    return found


def in_version(folder: Path) -> dict[str, list]:
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.check_output([sys.executable, __file__], env=environment))


def run() -> Iterator[Race]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "dynchoice"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        released, ours = in_version(Path(folder)), in_version(ROOT)
    gaps = [np.abs(np.subtract(ours[j][0], released[j][0])) / released[j][1] for j in ours]
    require((gap := np.concatenate(gaps).max()) < 1, "the two versions disagree")
    agreement = (
        f"Every job includes its standard errors. No estimate differs by more than {gap:.2f} of "
        "the old version's standard error, which includes its simulation noise."
    )
    for job in ours:
        yield Race(job, "version 0.1.0", ours[job][2], released[job][2], None, agreement)
    totals = (sum(seconds for *_, seconds in each.values()) for each in (ours, released))
    yield Race("All three", "version 0.1.0", *totals, 10, agreement)


if __name__ == "__main__":
    print(json.dumps(measure()))

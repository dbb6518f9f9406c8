"""From the outcomes of many runs to coverage, bias, and the cells that miss their aims."""

import numpy as np
import pandas as pd
from audit.claims import HOLDS, Z
from scipy.stats import binom, t

CELL = ["design", "truth", "mess"]
SURPRISE = 0.005  # hundreds of rates are judged, so a miss must be this unlikely by chance


def _runs(analyses):
    for each in analyses:
        design, truth, mess = each["subject"]
        yield {"design": design, "truth": truth, "mess": mess or "", "run": each["run"]}, each


def _scored(table, within):
    """With whether each interval covers, and each error in its group's usual standard error."""
    table["covers"] = (table["lower"] - 1e-9 <= table["true"]) & (
        table["true"] <= table["upper"] + 1e-9
    )
    table["std_error"] = (table["upper"] - table["lower"]) / (2 * Z)
    usual = table.groupby([*within, "true"])["std_error"].transform("median")
    table["error"] = (table["estimate"] - table["true"]) / usual
    return table


def estimates(analyses):
    """A row for each number printed."""
    columns = ["source", "claim", "estimate", "lower", "upper", "true"]
    rows = [
        labels | dict(zip(columns, row, strict=True))
        for labels, each in _runs(analyses)
        for row in each["estimates"]
    ]
    table = _scored(pd.DataFrame(rows), [*CELL, "source", "claim"])
    pairs = zip(table["source"], table["truth"], strict=True)
    table["holds"] = [truth in HOLDS.get(source, ()) for source, truth in pairs]
    # A share is cut off at zero, so an interval can miss a true zero on one side only.
    table["at_edge"] = table["claim"].str.startswith("caused") & (table["true"] == 0)
    table.loc[table["at_edge"], "error"] = np.nan
    return table


def compared(fits):
    """The same for the estimators that are set side by side."""
    columns = ["source", "claim", "estimate", "lower", "upper", "true"]
    rows = [
        {"design": each["subject"], "run": each["run"]} | dict(zip(columns, row, strict=True))
        for each in fits
        for row in each["estimates"]
    ]
    return _scored(pd.DataFrame(rows), ["design", "source", "claim"]).assign(at_edge=False)


def judge(rows):
    """Coverage and bias, and whether either misses its aim by more than chance.

    Numbers from one panel are not independent, so the panel is the unit of the simulation error.
    """
    panels = rows.groupby([name for name in [*CELL, "run"] if name in rows])
    n, coverage = panels.ngroups, panels["covers"].mean().mean()
    errors = panels["error"].mean().dropna()
    low = binom.cdf(np.ceil(coverage * n - 1e-9), n, 0.92) < SURPRISE
    high = binom.sf(np.floor(coverage * n + 1e-9) - 1, n, 0.98) < SURPRISE
    biased = False
    if len(errors) > 2:
        reach = t.isf(SURPRISE, len(errors) - 1) * errors.std() / np.sqrt(len(errors))
        biased = abs(errors.mean()) - reach > 0.25
    misses = {"covers too seldom": low, "covers too often": high and not rows["at_edge"].any()}
    misses["biased"] = biased
    return pd.Series(
        {
            "panels": n,
            "coverage": coverage,
            "bias": errors.mean(),
            "miss": ", ".join(name for name, missed in misses.items() if missed),
        }
    )


def judged(table, by):
    return pd.DataFrame({key: judge(rows) for key, rows in table.groupby(by, sort=False)}).T


def words(analyses):
    """A row for each analysis: its finding, its checks, and the sentences that it printed."""
    return pd.DataFrame(
        labels | {"finding": each["finding"], **each["checks"], **each["says"]}
        for labels, each in _runs(analyses)
    )

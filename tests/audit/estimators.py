"""The estimators of loyalty with prices, side by side. They are quick, so they get many panels."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
from audit.buyers import TRUTHS
from audit.claims import Cell, draw_panel
from audit.designs import DESIGNS, design, simulated
from audit.true_values import true_values

import dynchoice as dc

THREE_REGRESSORS = "two brands, three regressors"
LARGE, WEEKLY = "long, 600 households", "weekly buyers"
COMPARED = (*DESIGNS, LARGE, WEEKLY, THREE_REGRESSORS)


@cache
def _design(name):
    if name == LARGE:
        return simulated(600, 40, 4, 0.6, design("long").slopes)
    if name == WEEKLY:
        weeks = simulated(1000, 52, 3, 0.0, {"price": -2.5})
        return replace(weeks, shares=0.22 * weeks.shares, trips=np.ones((1000, 52), bool))
    if name == THREE_REGRESSORS:
        slopes = {"price": -2.5, "feat": 1.25, "disp": 1.25}
        columns = [simulated(1000, 8, 2, 0.6, {"price": 0}, seed).x for seed in range(3)]
        return replace(simulated(1000, 8, 2, 0.6, slopes), x=np.concatenate(columns, axis=3))
    return design(name)


def compare_once(name, run):
    """Rows of estimator, parameter, estimate, interval and truth, for one panel of loyal buyers."""
    chosen = _design(name)
    panel = draw_panel(Cell(name, "loyalty", "compared"), run, chosen).purchases()
    true, terms = true_values(chosen, TRUTHS["loyalty"]), list(chosen.slopes)
    model = dc.FixedEffectsLogit(panel, terms)
    matched = len(terms) * (len(chosen.brands) - 1)
    old_bandwidth = 2 * panel.n_households ** (-1 / (matched + 3))
    mixed = dc.MixedLogit(panel, terms, correlated=True, initial="wooldridge")
    with warnings.catch_warnings(action="ignore", category=dc.DynchoiceWarning):
        fits = {
            "moments": model.fit(method="moments"),
            "matching": model.fit(method="matching"),
            "uncorrected matching": model.fit(bandwidth=old_bandwidth),
        }
        if name not in (LARGE, WEEKLY):  # it would take most of the time
            fits["mixed logit"] = mixed.fit(draws=64)
        tables = {key: fit.to_frame() for key, fit in fits.items() if fit.converged}
        effects = fits["moments"].average_effects().to_frame() if "moments" in tables else None
    ends = ["estimate", "lower", "upper"]
    rows = [
        [key, parameter, *table.loc[parameter, ends], true[parameter]]
        for key, table in tables.items()
        for parameter in ("loyalty", "price")
    ]
    for brand in () if effects is None else chosen.brands:
        numbers = *effects.loc[f"repeat[{brand}]", ends], true["repeat probability", brand]
        rows.append(["moments", "repeat probability", *numbers])
    return {"estimates": rows}

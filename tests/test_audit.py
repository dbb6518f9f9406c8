"""A small seeded slice of `make audit`, and checks of its simulator and its judge."""

import numpy as np
import pytest
from audit import tables
from audit.buyers import TRUTHS
from audit.claims import Cell, audit_once
from audit.designs import design
from audit.estimators import THREE_REGRESSORS, compare_once
from audit.page import page
from audit.planners import GROUPED, Trial, plan_once
from audit.planning_page import planning_page
from audit.true_values import true_values

SLICE = {
    Cell("Catsup", "no loyalty"): {"none", "unclear"},
    Cell("persistent", "loyalty", "stock-outs"): {"loyalty"},
}


def test_a_slice_of_the_audit():
    analyses = [{"subject": cell, "run": 0, **audit_once(cell, 0)} for cell in SLICE]
    for each in analyses:
        assert each["finding"] in SLICE[each["subject"]]
        assert each["failed"] == []
    scored = tables.estimates(analyses)
    holding = scored[scored["holds"]]
    assert holding["claim"].nunique() == 11
    assert holding["error"].abs().max() < 4
    assert scored.query("source == 'Pooled logit' and claim == 'loyalty'")["error"].min() > 4
    fits = [{"subject": THREE_REGRESSORS, "run": 0, **compare_once(THREE_REGRESSORS, 0)}]
    assert "| Verdict | loyalty | 2 |" in page(analyses, fits)


def test_a_slice_of_the_planners():
    trials = [Trial("persistent", 0.9), *GROUPED]
    plans = [{"subject": trial, "run": 0, **plan_once(trial, 0)} for trial in trials]
    mixed, grouped = ({row[0]: row[1] for row in each["estimates"]} for each in plans)
    assert mixed == pytest.approx({"loyalty": 1, "discount": 0.9, "price": -1.5}, abs=0.16)
    assert grouped["loyalty"] > 1  # for a true 0.4
    assert "| persistent | 0.9 | 1 |" in planning_page(plans)


def test_true_values_agree_with_a_closed_form():
    chosen = design("persistent")
    true = true_values(chosen, TRUTHS["no loyalty"])
    assert true["repeat purchases"] == 0
    assert true["later", "a"] == pytest.approx(0, abs=1e-9)
    # Without loyalty, the only thing that time can change is which prices are met.
    assert true["long", "a"] == pytest.approx(true["short", "a"], rel=0.01)


@pytest.mark.parametrize(
    ("shift", "reported", "miss"),
    [(0, 1, ""), (0, 0.7, "too seldom"), (0, 2, "too often"), (0.45, 1, "biased")],
)
def test_the_judge_sees_misses(shift, reported, miss):
    errors = shift + np.random.default_rng(0).normal(size=600)
    fits = [
        {
            "subject": "any",
            "run": run,
            "estimates": [["", "", e, e - 1.96 * reported, e + 1.96 * reported, 0]],
        }
        for run, e in enumerate(errors)
    ]
    found = tables.judge(tables.compared(fits))["miss"]
    assert miss in found if miss else found == ""

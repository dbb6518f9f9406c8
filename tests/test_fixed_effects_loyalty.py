"""Conditional ML of a common loyalty, against reference values and plain enumeration."""

from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from simulated import purchases

import dynchoice as dc
from dynchoice.fixed_effects.counting import log_repeat_counts


def loyalty(panel):
    fit = dc.FixedEffectsLogit(panel).fit(cov="hessian")
    return [fit.params["loyalty"], fit.std_errors["loyalty"]]


def test_union_and_catsup_references():
    assert loyalty(dc.datasets.union()) == pytest.approx([0.712323, 0.079671], abs=1e-6)
    assert loyalty(dc.datasets.catsup().head(8)) == pytest.approx([0.194431, 0.076405], abs=1e-6)


def test_sipp_reference(reference_file):
    panel = dc.read_panel(reference_file("sipp08.csv"), choice="emp")
    assert loyalty(panel) == pytest.approx([0.763017, 0.058123], abs=1e-6)


def repeats(history):
    return sum(a == b for a, b in pairwise(history))


def repeats_in_class(history):
    return np.array(
        [repeats((history[0], *middle, history[-1])) for middle in set(permutations(history[1:-1]))]
    )


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 4), min_size=2, max_size=9))
def test_counts_match_enumeration(history):
    first, last = history[0], history[-1]
    others = [history.count(b) for b in range(5) if b not in (first, last)]
    members = [history.count(first), history.count(last) * (first != last), *others]
    counts = np.exp(log_repeat_counts(np.array([members]))[0])
    np.testing.assert_allclose(
        counts, np.bincount(repeats_in_class(history), minlength=len(history))
    )


def test_unbalanced_weighted_panel_with_no_purchase_matches_enumeration():
    df = purchases(120, 9, "abcd", outside=True).assign(w=lambda d: 1 + d.id % 3)
    df = df[df.t <= 4 + df.id % 6]
    histories = df[df.choice != "none"].groupby(["id", "w"]).choice.agg(tuple)
    terms = [(w, repeats(h), repeats_in_class(h)) for (_, w), h in histories.items() if len(h) > 1]
    direct = minimize_scalar(
        lambda g: sum(w * (logsumexp(g * all_m) - g * m) for w, m, all_m in terms)
    )
    fit = dc.FixedEffectsLogit(dc.Panel.from_wide(df, outside="none", weights="w")).fit()
    assert fit.params["loyalty"] == pytest.approx(direct.x, abs=1e-6)
    assert fit.facts["Informative households"] == sum(np.ptp(all_m) > 0 for *_, all_m in terms)


def test_long_histories_of_many_brands_recover_the_truth():
    fit = dc.FixedEffectsLogit(dc.Panel.from_wide(purchases(60, 300, "abcdefghij", slope=0))).fit()
    assert fit.wald_test("loyalty = 0.6").pval > 0.001
    assert fit.std_errors["loyalty"] < 0.03


def test_a_brand_that_leaves_the_shelf_is_not_mistaken_for_loyalty():
    rng, t = np.random.default_rng(0), np.tile(np.arange(16), 500)
    choice = np.where(t < 8, rng.choice(list("ab"), len(t)), rng.choice(list("bc"), len(t)))
    df = pd.DataFrame(
        {"id": np.repeat(range(500), 16), "choice": choice, "on.a": t < 8, "on.c": t >= 8}
    )
    aware = dc.FixedEffectsLogit(dc.Panel.from_wide(df, available="on")).fit()
    naive = dc.FixedEffectsLogit(dc.Panel.from_wide(df[["id", "choice"]])).fit()
    assert abs(aware.tstats["loyalty"]) < 3 < naive.tstats["loyalty"]
    assert "choice set changes" in aware.summary()


def test_a_gap_splits_a_history_in_two():
    df = purchases(periods=13).query("t != 7")
    split = dc.Panel.from_wide(df.assign(id=2 * df.id + (df.t > 7)))
    assert loyalty(dc.Panel.from_wide(df, time="t", gaps="break")) == pytest.approx(loyalty(split))


PRICES = ["price.a", "price.b", "price.c"]


@pytest.mark.filterwarnings("ignore:Nobody chooses")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: df.assign(id=1, t=range(len(df))), "fewer than two households"),
        (lambda df: df.assign(choice="a"), "ever switches"),
        (lambda df: df.assign(choice=df[PRICES].idxmin(axis=1).str[-1]), "predicted perfectly"),
        (lambda df: df.assign(**dict.fromkeys(PRICES, 1.0)), "'price' is absorbed"),
    ],
)
def test_degenerate_panels(change, message):
    with pytest.raises(dc.IdentificationError, match=message):
        dc.FixedEffectsLogit(dc.Panel.from_wide(change(purchases(60))), "price").fit()


@pytest.mark.filterwarnings("ignore:Nobody chooses")
def test_a_brand_that_nobody_buys_leaves_loyalty_alone_and_has_no_averages():
    df = purchases().replace({"choice": {"c": "b"}})
    fit = dc.FixedEffectsLogit(panel := dc.Panel.from_wide(df)).fit()
    assert loyalty(panel) == pytest.approx(loyalty(dc.Panel.from_wide(df.drop(columns="price.c"))))
    for ask in (fit.average_effects, fit.fit_types, lambda: fit.effect_bounds("loyalty gain", "a")):
        with pytest.raises(dc.IdentificationError, match="Nobody chooses 'c'"):
            ask()

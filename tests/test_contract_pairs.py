"""One model has one fit, however it is spelled, weighted or priced, with any two kinds of mess."""

import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from audit.buyers import TRUTHS, as_frame, simulate
from audit.designs import simulated
from simulated import purchases
from simulated_planners import Planners

import dynchoice as dc

pytestmark = pytest.mark.filterwarnings(
    "ignore:The moments understate loyalty", "ignore:A few households dominate"
)
MESSES = ("weights", "gaps", "stock-outs", "no purchase")
PRICES = ["price.a", "price.b", "price.c"]


@cache
def frame(messes):
    df, rng = purchases(200, 14, outside="no purchase" in messes), np.random.default_rng(1)
    df["weight"] = 1 + 2 * (df["id"] % 4 == 0) * ("weights" in messes)
    # Heavily weighted households meet other prices, so that ignoring the weights shows.
    df[PRICES] = df[PRICES].sub(1).mul(np.where(df["weight"] > 1, 1.5, 1), axis=0).add(1)
    for brand in "abc":
        df[f"feat.{brand}"] = 1.0 * (rng.random(len(df)) < 0.2)
        short = (rng.random(len(df)) < 0.1) & (df["choice"] != brand) & (brand == "c")
        df[f"stocked.{brand}"] = 1 * ~(short & ("stock-outs" in messes))
    return df[rng.random(len(df)) > 0.06 * ("gaps" in messes)]


def read(df):
    outside = "none" if (df["choice"] == "none").any() else None
    keywords = {"available": "stocked", "weights": "weight", "gaps": "break"}
    return dc.Panel.from_wide(df, time="t", outside=outside, **keywords)


def fixed(**options):
    model = {name: options.pop(name) for name in ("loyalty", "forward_looking") if name in options}
    return lambda panel, terms: dc.FixedEffectsLogit(panel, terms, **model).fit(**options)


MODELS = {
    "logit, Wooldridge": lambda p, terms: dc.Logit(p, terms, initial="wooldridge").fit(),
    "logit, smoothed": lambda p, terms: dc.Logit(p, terms, loyalty="smoothed").fit(),
    "moments": fixed(method="moments"),
    "moments, pairs": fixed(method="moments", loyalty="pairs"),
    "matching": fixed(bandwidth=1.0),
    "matching, corrected": fixed(),
    "matching, forward-looking": fixed(forward_looking=True),
    "forward-looking": lambda p, terms: dc.ForwardLookingLogit(p, terms, discount=0).fit(),
}
PAIRS = list(combinations(MESSES, 2))


def each_case(pairs):
    """Every model with every pair."""
    cases = [
        pytest.param(name, pair, id=f"{name}; {' and '.join(pair)}")
        for name in MODELS
        for pair in pairs
    ]
    return pytest.mark.parametrize(("name", "messes"), cases)


@cache
def baseline(name, messes):
    return MODELS[name](read(frame(messes)), "price + feat").params


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


@each_case(PAIRS)
def test_spellings(name, messes):
    panel, expected = read(frame(messes)), baseline(name, messes)
    for terms in (["price", "feat"], "1 + I(price - price.mean()) + C(feat)"):
        found = MODELS[name](panel, terms).params
        # Centring moves the intercepts, and no other parameter.
        kept = ~expected.index.str.startswith("intercept")
        assert_same(found[kept], expected[kept])


@each_case(PAIRS)
def test_the_unit_of_money(name, messes):
    df = frame(messes)
    found = MODELS[name](read(df.assign(**(100 * df[PRICES]))), "price + feat").params
    assert_same(found * np.where(found.index.str.contains("price"), 100, 1), baseline(name, messes))


@each_case([pair for pair in PAIRS if "weights" in pair])
def test_weights_equal_copies(name, messes):
    df = frame(messes)
    copies = pd.concat(
        df[df["weight"] > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in range(3)
    )
    found = MODELS[name](read(copies.assign(weight=1)), "price + feat").params
    assert_same(found, baseline(name, messes))


@pytest.mark.parametrize("messes", PAIRS, ids=" and ".join)
def test_spellings_of_no_regressors(messes):
    panel = read(frame(messes))
    expected = dc.FixedEffectsLogit(panel).fit().to_frame()
    for terms in ("1", "", [], "income:alt"):
        assert_same(
            dc.FixedEffectsLogit(panel, terms, drop_absorbed=True).fit().to_frame(), expected
        )


def test_minimum_distance_ignores_the_unit_of_money_beside_a_promotion():

    df, rng = Planners(0.7, trip=0.8).frame(1500, 40, seed=1), np.random.default_rng(0)
    prices = [name for name in df if name.startswith("price")]
    df[prices] += rng.normal(0, 0.02, (len(df), len(prices)))
    for name in prices:
        df[name.replace("price", "feat")] = 1.0 * (rng.random(len(df)) < 0.3)
    found = []
    for unit in (100, 0.1):
        panel = dc.Panel.from_wide(df.assign(**(unit * df[prices])), time="t", outside="none")
        model = dc.ForwardLookingLogit(panel, "price + feat", trips="shops")
        with warnings.catch_warnings(action="ignore", category=dc.DataWarning):
            found.append(model.fit(method="distance").params["discount"])
    assert found[0] == pytest.approx(found[1], abs=1e-6)


# Each model, and one that it nests.
NESTED = {
    "smoothed": ({"loyalty": "smoothed"}, {}),
    "smoothed, Wooldridge": (
        {"loyalty": "smoothed", "initial": "wooldridge"},
        {"initial": "wooldridge"},
    ),
    "Wooldridge": ({"initial": "wooldridge"}, {}),
    "correlated": ({}, {"correlated": False}),
    "random slope": (
        {"random": ["intercepts", "price"], "correlated": False},
        {"correlated": False},
    ),
}


@pytest.mark.filterwarnings("ignore::dynchoice.DynchoiceWarning")
@pytest.mark.parametrize("truth", ["variety seeking", "no loyalty"])
@pytest.mark.parametrize("pair", NESTED)
def test_no_model_is_below_one_that_it_nests(pair, truth):
    design = simulated(300, 12, 3, 0.6, {"price": -2.5})
    df, keywords = as_frame(simulate(design, TRUTHS[truth], np.random.default_rng(0)))
    panel = dc.Panel.from_wide(df, **keywords)
    wider, nested = (
        dc.MixedLogit(panel, "price", **{"correlated": True} | options).fit(draws=128).loglik
        for options in NESTED[pair]
    )
    assert wider > nested - 0.5  # the likelihoods are simulated

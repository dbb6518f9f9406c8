"""Fixed effects with covariates: the moments, and matching with and without its correction."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from audit.buyers import TRUTHS, as_frame, simulate
from audit.designs import design, simulated
from scipy.special import softmax
from simulated import purchases

import dynchoice as dc

METHODS = ("moments", "matching")
RELEASED = (-1.7099627, 1.2584215, 0.4454733, 0.1281898, 1515)  # by version 0.1.0
COSTS = {"loyalty[a,b]": 0.9, "loyalty[a,c]": 0.3, "loyalty[b,c]": 0.6}


def loyal_panel(chosen, rng):
    df, keywords = as_frame(simulate(chosen, TRUTHS["loyalty"], rng))
    return dc.Panel.from_wide(df, **keywords)


def population(missing):
    """Every history of five purchases, weighted by its chance. Brand c is missing at some."""
    rng, frames = np.random.default_rng(0), []
    price, stocked = rng.normal(size=(6, 3)), np.ones((6, 3), int)
    stocked[list(missing), 2] = 0
    switch = -np.array([[0, 0.9, 0.3], [0.9, 0, 0.6], [0.3, 0.6, 0]])
    for first, taste in [(0, [1.0, 0, -1]), (1, [0, 0.5, 2])]:
        p = softmax(np.where(stocked, taste - price, -np.inf)[:, None] + switch, axis=2)
        paths = np.array([(first, *rest) for rest in product(range(3), repeat=5)])
        chance = p[np.arange(1, 6), paths[:, :-1], paths[:, 1:]].prod(axis=1)
        paths, chance = paths[chance > 0], chance[chance > 0]
        columns = {"id": (1000 * first + np.arange(len(paths))).repeat(6), "w": chance.repeat(6)}
        for j, brand in enumerate("abc"):
            columns[f"price.{brand}"] = np.tile(price[:, j], len(paths))
            columns[f"stocked.{brand}"] = np.tile(stocked[:, j], len(paths))
        frames.append(pd.DataFrame(columns | {"choice": np.take(list("abc"), paths.ravel())}))
    return dc.Panel.from_wide(pd.concat(frames), weights="w", available="stocked")


@pytest.mark.parametrize("missing", [(), (1,), (3,), (3, 4), (5,)])
@pytest.mark.filterwarnings("ignore:A few households dominate")
def test_moments_are_exact_in_the_population(missing):
    fit = dc.FixedEffectsLogit(population(missing), "price", loyalty="pairs").fit(method="moments")
    assert fit.params.to_dict() == pytest.approx({"price": -1} | COSTS, abs=1e-7)


def test_long_panels_are_unbiased():
    chosen = simulated(1000, 40, 4, 0.6, {"price": -2.5, "feat": 0.5, "disp": 0.5})
    model = dc.FixedEffectsLogit(loyal_panel(chosen, np.random.default_rng(0)), list(chosen.slopes))
    truth = {"loyalty": 0.7, **chosen.slopes}
    for method in METHODS:
        assert model.fit(method=method).wald_test(truth).pval > 0.001
    assert model.fit(bandwidth=1.2).wald_test(truth).pval < 0.05


@pytest.mark.filterwarnings("ignore:A few households dominate")
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_on_yogurts_unequal_records(method):
    rng, covered = np.random.default_rng(0), []
    for _ in range(80):
        model = dc.FixedEffectsLogit(loyal_panel(design("Yogurt"), rng), "price + feat")
        ends = model.fit(method=method).conf_int().loc[["loyalty", "price"]]
        covered.append((ends["lower"] < [1.35, -0.42]) & (ends["upper"] > [1.35, -0.42]))
    assert np.mean(covered) > 0.9  # three simulation errors below 95%


def test_the_default_withstands_buyers_who_time_their_purchases():
    weeks = simulated(6000, 52, 3, 0.0, {"price": -4.0})
    weeks = replace(weeks, shares=0.22 * weeks.shares, trips=np.ones((6000, 52), bool))
    model = dc.FixedEffectsLogit(loyal_panel(weeks, np.random.default_rng(0)), "price")
    assert model.fit().wald_test("loyalty = 0.7").pval > 0.001
    with pytest.warns(dc.DataWarning, match="understate loyalty"):
        assert model.fit(method="moments").params["loyalty"] < 0.7


def test_no_loyalty_gives_no_gain_whatever_the_price_calendar():
    chosen = simulated(10_000, 5, 2, 0.0, {"price": -1.0})
    chosen.x[:, -1, 0] -= 1  # a sale in the last period
    df, keywords = as_frame(simulate(chosen, TRUTHS["no loyalty"], np.random.default_rng(0)))
    effects = (
        dc.FixedEffectsLogit(dc.Panel.from_wide(df, **keywords), "price").fit().average_effects()
    )
    assert (effects.tstats[["effect", "gain[a]", "gain[b]"]].abs() < 3.3).all()


@pytest.mark.filterwarnings("ignore:A few households dominate")
@pytest.mark.parametrize("name", ["catsup", "yogurt"])
def test_repeat_probabilities_warn_of_extreme_prices(name):
    fit = dc.FixedEffectsLogit(getattr(dc.datasets, name)(), "price + feat").fit()
    with pytest.warns(dc.DataWarning, match="one choice could have a weight"):
        fit.average_effects()


def test_two_very_long_records_draw_a_warning():
    df = pd.concat([purchases(60, 5), purchases(2, 200, spread=0).assign(id=lambda d: d.id + 60)])
    with pytest.warns(dc.DataWarning, match="A few households dominate"):
        dc.FixedEffectsLogit(dc.Panel.from_wide(df), "price").fit()


def test_forward_looking_comparisons_grow_with_the_sample():
    fits = []
    for households in (300, 3000):
        panel = loyal_panel(
            simulated(households, 12, 3, 0.6, {"price": -2.5}), np.random.default_rng(0)
        )
        fits.append(dc.FixedEffectsLogit(panel, "price", forward_looking=True).fit())
    assert fits[1].comparisons > 2 * fits[0].comparisons
    assert fits[1].std_errors["loyalty"] < 0.75 * fits[0].std_errors["loyalty"]


def test_an_explicit_bandwidth_gives_the_numbers_of_the_first_release():
    fit = dc.FixedEffectsLogit(dc.datasets.catsup(), "price + feat").fit(bandwidth=0.8)
    assert (*fit.params, fit.std_errors["loyalty"], fit.comparisons) == pytest.approx(RELEASED)


def test_default_matching_can_be_repeated_at_its_bandwidth():
    model = dc.FixedEffectsLogit(dc.Panel.from_wide(purchases()), "price")
    fit = model.fit(method="matching")
    assert fit.to_frame().equals(model.fit(bandwidth=fit.bandwidth, corrected=True).to_frame())
    assert model.sensitivity().results[fit.bandwidth].params.equals(fit.params)


@pytest.mark.parametrize("method", METHODS)
def test_the_bootstrap_agrees_with_the_jackknife(method):
    model = dc.FixedEffectsLogit(dc.Panel.from_wide(purchases(400)), "price")
    resampled = model.fit(method=method, cov="bootstrap", resamples=300).std_errors
    np.testing.assert_allclose(resampled, model.fit(method=method).std_errors, rtol=0.2)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"forward_looking": True}, {"method": "moments"}, "forward-looking"),
        ({"max_duration": 2, "base": "a"}, {"method": "moments"}, "duration"),
        ({"loyalty": None}, {"method": "moments"}, "with loyalty"),
        ({}, {"method": "moments", "bandwidth": 1}, "only with method='matching'"),
        ({}, {"method": "moments", "cov": "hessian"}, "hessian"),
        ({}, {"method": "gmm"}, "'moments', 'matching'"),
        ({}, {"corrected": False}, "Give a bandwidth"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(dc.OptionError, match=message):
        dc.FixedEffectsLogit(dc.Panel.from_wide(purchases()), "price", **model).fit(**options)


def test_absorbed_covariates_are_refused_or_named():
    panel = dc.Panel.from_wide(purchases())
    with pytest.raises(dc.IdentificationError, match="absorbed"):
        dc.FixedEffectsLogit(panel, "price + income:alt").fit()
    fit = dc.FixedEffectsLogit(panel, "price + income:alt", drop_absorbed=True).fit()
    assert fit.params.equals(dc.FixedEffectsLogit(panel, "price").fit().params)
    assert "left out: income:alt" in fit.summary()

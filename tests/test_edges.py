"""Intervals at a kink or an edge, and errors when a few households dominate."""

import warnings

import numpy as np
import pytest
from simulated import purchases

import dynchoice as dc


def test_the_caused_share_keeps_its_upper_limit_below_zero_loyalty():
    panels = (purchases(40, loyalty=0, spread=0, seed=seed) for seed in range(100))
    fits = (dc.Logit(dc.Panel.from_wide(df), "price").fit() for df in panels)
    fit = next(f for f in fits if -0.15 < f.params["loyalty"] < -0.08)
    most = fit.conf_int().loc["loyalty", "upper"]
    # At equal shares of a third, a small loyalty g causes about g / 3 of all purchases.
    upper = dc.caused_shares(fit).loc["purchases", "upper"]
    assert 0.7 * most / 3 < upper < 1.1 * most / 3
    shares = fit.loyalty_share()
    assert (shares["estimate"] + 1.96 * shares["std_error"] > most / 4).all()


@pytest.mark.filterwarnings("ignore::dynchoice.DynchoiceWarning")
def test_intervals_of_spreads_hold_a_true_zero():
    lower = []
    for seed in range(30):
        panel = dc.Panel.from_wide(purchases(100, spread=0, seed=seed))
        table = dc.MixedLogit(panel, "price").fit(draws=64).conf_int().filter(like="sd[", axis=0)
        assert (table["upper"] > 0.1).all()
        lower += list(table["lower"])
    assert min(lower) >= 0
    assert np.mean(np.array(lower) < 1e-6) > 0.9


def test_errors_of_effects_hold_the_uncertainty_of_class_shares():
    fit = dc.LatentClassLogit(dc.Panel.from_wide(purchases(80, 30, "ab", spread=2)), "price").fit()
    one_period = fit.elasticities(horizon="long", periods=1, std_errors=True)
    np.testing.assert_allclose(one_period, fit.elasticities(std_errors=True), rtol=0.35)


def test_a_dominant_household_is_reported():
    df = purchases(200).assign(weight=lambda d: 1 + 200 * (d.id == 0))
    plain = dc.Logit(dc.Panel.from_wide(df), "price").fit()
    assert plain.effective_households.between(30, 200).all()
    assert "Effective households" in plain.summary()
    with pytest.warns(dc.DataWarning, match="A few households dominate"):
        fit = dc.Logit(dc.Panel.from_wide(df, weights="weight"), "price").fit()
    assert fit.effective_households["loyalty"] < 3
    assert "dominate" in fit.to_latex()


def test_advice_to_pool_names_its_cost():
    df = purchases().assign(**{"price.d": 1.0})
    with pytest.warns(dc.DataWarning):
        panel = dc.Panel.from_wide(df)
    with pytest.raises(dc.IdentificationError, match="Pooling unlike brands biases loyalty"):
        dc.Logit(panel, "price")


def test_smoothed_loyalty_covers_zero_though_its_decay_is_not_identified():
    covered = []
    for seed in range(120):
        panel = dc.Panel.from_wide(purchases(100, 10, loyalty=0, spread=0, seed=seed))
        with warnings.catch_warnings(action="ignore", category=dc.ConvergenceWarning):
            try:
                fit = dc.Logit(panel, "price", loyalty="smoothed").fit()
            except dc.IdentificationError:
                continue
        if fit.converged:
            lower, upper = fit.conf_int().loc["loyalty"]
            covered.append(lower < 0 < upper)
    assert len(covered) > 100
    assert np.mean(covered) > 0.91

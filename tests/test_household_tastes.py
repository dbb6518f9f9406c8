"""What a fit says about each household: initial conditions, posteriors and predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax, softmax
from simulated import purchases

import dynchoice as dc


def test_wooldridge_allows_for_every_spell():
    panel = dc.Panel.from_wide(purchases(6000, 16, "ab", loyalty=0.5, spread=1.2))
    gapped = panel.drop(np.random.default_rng(1).random(len(panel)) < 0.35)
    fit = dc.MixedLogit(gapped, "price", initial="wooldridge").fit(draws=64)
    assert fit.wald_test("loyalty = 0.5").pval > 0.001
    assert fit.std_errors["loyalty"] < 0.02


def test_new_prices_do_not_change_known_households_tastes():
    panel = dc.Panel.from_wide(purchases(200, brands="ab"))
    fit = dc.Logit(panel, "price", initial="wooldridge").fit()
    dearer = panel.assign(price=np.add(panel.values("price"), [1, 0]))
    before, after = fit.predict(), fit.predict(dearer)
    change = np.log(after.a / after.b) - np.log(before.a / before.b)
    np.testing.assert_allclose(change, fit.params["price"])


def test_posterior_intercepts_with_factors_are_against_the_base():
    panel = dc.Panel.from_wide(purchases(100, 12, loyalty=0, spread=1.5))
    fit = dc.MixedLogit(panel, "price", loyalty=None, factors=0, base="a").fit()
    b, rng = fit.params, np.random.default_rng(0)
    tastes = rng.normal([0, b["intercept[b]"], b["intercept[c]"]], b["sd[unique]"], (10**5, 3))
    for i in range(5):
        rows = np.arange(*panel.offsets[i : i + 2])
        log_p = log_softmax(tastes[:, None] + b["price"] * panel.values("price")[rows], axis=2)
        mean = softmax(log_p[:, range(12), panel.choice[rows]].sum(axis=1)) @ tastes
        found = fit.posterior_tastes().iloc[i][["intercept[b]", "intercept[c]"]]
        np.testing.assert_allclose(found, mean[1:] - mean[0], atol=0.05)


def test_posterior_intercepts_include_what_the_first_purchase_says():
    panel = dc.Panel.from_wide(purchases(1500, 6, "ab", spread=1.5))
    means = [
        dc.MixedLogit(panel, "price", initial=initial, base="a")
        .fit(draws=128)
        .posterior_tastes()
        .groupby(panel.choice[panel.offsets[:-1]])
        .mean()
        for initial in ("wooldridge", "heckman")
    ]
    np.testing.assert_allclose(*means, atol=0.2)


def test_predictions_keep_their_accuracy_in_long_records():
    panel = dc.Panel.from_wide(purchases(30, 100, "abcdefgh", spread=1.5))
    fit = dc.MixedLogit(panel, "price", factors=0).fit()
    chosen = fit.predict().to_numpy()[range(fit.nobs), panel.choice[panel.last_brand >= 0]]
    assert np.log(chosen).sum() == pytest.approx(fit.loglik, abs=3)


def test_advertising_counts_in_weeks_when_a_brand_is_not_on_offer():
    df, rng = purchases(200, 12, outside=True), np.random.default_rng(0)
    for brand in "abc":
        df[f"ad.{brand}"] = ad = pd.Series(rng.poisson(1, len(df)))
        df[f"on.{brand}"] = (df.choice == brand) | (rng.random(len(df)) < 0.6)
        own = (ad - ad.mean()).groupby(df.id)
        df[f"faded.{brand}"] = own.transform(lambda x: np.convolve(x, 0.5 ** np.arange(12))[:12])
    panel = dc.Panel.from_wide(df, outside="none", available="on")
    fits = [dc.Logit(panel, f"price + {term}").fit() for term in ("stock(ad, 0.5)", "faded")]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)
    with pytest.raises(dc.OptionError, match="needs intercepts"):
        dc.Logit(panel, "0 + price + stock(ad)")

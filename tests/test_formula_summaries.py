"""A formula's summary of a column keeps its value when the prices change."""

import pickle

import numpy as np
import pytest
from simulated import purchases
from simulated_markets import sales

import dynchoice as dc

SAME_AS_PRICE = [
    "I(price / price.mean())",
    "I(price - np.median(price))",
    "I((price - price.min()) / (price.max() - price.min()))",
    "{price / price.quantile(0.9)}",
    "I(price / np.sqrt(price.dot(price) / price.size))",
    "center(price / price.std())",
]


@pytest.mark.parametrize("formula", SAME_AS_PRICE)
def test_summaries_are_frozen(formula):
    panel = dc.Panel.from_wide(purchases(outside=True), outside="none")
    dearer = panel.assign(price=1.2 * panel.values("price"))
    plain = dc.Logit(panel, "price").fit()
    fit = pickle.loads(pickle.dumps(dc.Logit(panel, formula).fit()))
    np.testing.assert_allclose(fit.predict(dearer), plain.predict(dearer), rtol=1e-6)
    np.testing.assert_allclose(fit.elasticities(), plain.elasticities(), rtol=1e-5)


def test_a_summary_behind_a_rare_dummy_is_frozen():
    panel = dc.Panel.from_wide(purchases(400))
    feat = np.random.default_rng(0).random(panel.available.shape) < 0.05
    panel, cap = (
        panel.assign(feat=1.0 * feat),
        np.quantile(panel.values("price")[~panel.starts], 0.9),
    )
    dearer = panel.assign(price=1.3 * panel.values("price"))
    computed, typed = (
        dc.Logit(panel, f"price + I(feat * np.minimum(price, {limit}))").fit().predict(dearer)
        for limit in ("price.quantile(0.9)", cap)
    )
    np.testing.assert_allclose(computed, typed, rtol=1e-6)


def test_summaries_are_frozen_in_markets():
    markets = dc.Markets.from_long(sales(habit=1))
    plain, scaled = (dc.HabitLogit(markets, f).fit() for f in ("price", SAME_AS_PRICE[0]))
    np.testing.assert_allclose(scaled.elasticities(), plain.elasticities(), rtol=1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        "I(price.rank())",
        "I(np.add.accumulate(price))",
        "I(price - price.groupby(alt).transform('mean'))",
        "I(np.sort(price))",
    ],
)
def test_other_dependence_across_rows_is_refused(formula):
    with pytest.raises(dc.OptionError, match="depends on other rows"):
        dc.Logit(dc.Panel.from_wide(purchases()), formula)

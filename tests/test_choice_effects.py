"""Loyalty shares, promotions and tests of state dependence, against exact answers."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import norm
from simulated import purchases
from simulated_brands import brand_choices

import dynchoice as dc


def test_loyalty_shares_match_the_potential_choices_of_simulated_households():
    rng = np.random.default_rng(0)
    panel = dc.Panel.from_wide(
        brand_choices([0, 1, 1] * rng.normal(size=(300, 3)), 8, rng, decay=0.5, logit=True)
    )
    fit = dc.MixedLogit(panel, "price", loyalty="smoothed", base=0).fit(draws=128)
    b, price = fit.params, np.tile(panel.values("price").reshape(300, 8, 3), (200, 1, 1))
    tastes = np.pad(
        rng.normal(
            b.filter(regex="^intercept"), b[["sd[intercept[1]]", "sd[intercept[2]]"]], (60_000, 2)
        ),
        [(0, 0), (1, 0)],
    )
    last, older, rows = np.tile(panel.choice[::8], 200), np.zeros((60_000, 3)), []
    for t in range(1, 8):
        u = tastes + b["price"] * price[:, t] + b["loyalty"] * older + rng.gumbel(size=older.shape)
        picks = (u[:, None] + b["loyalty"] * np.eye(3)).argmax(axis=2)
        choice = picks[np.arange(60_000), last]
        rows.append([(picks[:, 1] == 1) & (picks != 1).any(axis=1), choice == 1, last == 1])
        last, older = choice, b["decay"] * (older + np.eye(3)[last])
    loyal, current, before = np.hstack(rows)
    for given, among in [
        (None, np.ones_like(loyal)),
        ("current", current),
        ("repeat", current & before),
    ]:
        share = fit.loyalty_share(given, shoppers=20_000).loc[1, "estimate"]
        assert share == pytest.approx(loyal[among].mean(), abs=0.008)


def test_loyalty_share_is_that_of_the_myopic_forward_looking_model():
    panel = dc.Panel.from_wide(
        purchases(400, 12, outside=True, loyalty=1), time="t", outside="none"
    )
    ours = dc.Logit(panel, "price").fit().loyalty_share()
    theirs = dc.ForwardLookingLogit(panel, "price", discount=0).fit().loyalty_share()
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=0.005)
    np.testing.assert_allclose(ours["std_error"], theirs["std_error"], rtol=0.2)


def test_a_binary_probits_share_and_elasticity_have_closed_forms():
    rng = np.random.default_rng(1)
    panel = dc.Panel.from_wide(brand_choices(np.zeros((200, 2)), 8, rng))
    fit = dc.PanelProbit(panel, "price", heterogeneity=None, base=0).fit(draws=16)
    (slope, loyalty, intercept), explained = fit.params, panel.last_brand >= 0
    price = panel.values("price")[explained]
    v = intercept + slope * (price[:, 1] - price[:, 0])
    share = fit.loyalty_share(by_brand=False).loc["all brands", "estimate"]
    assert share == pytest.approx(np.mean(norm.cdf(v + loyalty) - norm.cdf(v - loyalty)), abs=0.004)
    v += loyalty * (2 * panel.last_brand[explained] - 1)
    exact = slope * norm.pdf(v) @ price[:, 1] / norm.cdf(v).sum()
    assert fit.elasticities().loc[1, 1] == pytest.approx(exact, rel=1e-5)
    assert fit.elasticities(std_errors=True).loc[1, 1] == pytest.approx(
        exact * fit.std_errors["price"] / slope, rel=0.3
    )


def exact_promotion(panel, b, periods, factor):
    """The mean change in sales, by carrying each household's law of (last brand, wait) forward."""
    price = panel.values("price").reshape(-1, 12, 3)
    first = (panel.last_brand.reshape(-1, 12) < 0).sum(axis=1)

    def step(law, offers):
        v = b["price"] * offers[:, None, None, :2] + b[["intercept[a]", "intercept[b]"]].to_numpy()
        v = v + b["loyalty"] * np.eye(2)[:, None] + b["since_purchase"] * np.arange(1, 21)[:, None]
        flows = law[..., None] * softmax(np.pad(v, [(0, 0)] * 3 + [(0, 1)]), axis=3)
        sales = flows[..., :2].sum(axis=(1, 2))
        return np.concatenate([sales[..., None], flows[:, :, :-1, 2]], axis=2), sales

    change, usual, cut = np.zeros((periods + 1, 2)), 0, np.array([factor, 1, 1])
    for start, occasion in product(range(1, 12), range(1, 12)):
        who = first == start
        if occasion < start or not who.any():
            continue
        law = np.zeros((who.sum(), 2, 20))
        law[np.arange(len(law)), panel.choice.reshape(-1, 12)[who, start - 1], 0] = 1
        for t in range(start, occasion):
            law = step(law, price[who, t])[0]
        promoted = law
        for h in range(periods + 1):
            offers = price[who, start + (occasion + h - start) % (12 - start)]
            (law, sales), (promoted, more) = (
                step(law, offers),
                step(promoted, offers * cut ** (h == 0)),
            )
            change[h] += (more - sales).sum(axis=0)
            usual += (h == 0) * sales[:, 0].sum()
    return change, usual


def test_a_promotion_matches_the_exact_markov_chain():
    rng, df = np.random.default_rng(2), purchases(300, 12, "ab", outside=True)
    last, wait, choices = -1, 1, []
    for t, *price in df[["t", "price.a", "price.b"]].to_numpy():
        last, wait = (-1, 1) if t == 1 else (last, wait)
        v = -2 * np.array(price) + 0.8 * (np.arange(2) == last) + 0.5 * wait - 0.5
        choices.append(int((np.append(v, 0) + rng.gumbel(size=3)).argmax()))
        last, wait = (choices[-1], 1) if choices[-1] < 2 else (last, wait + 1)
    panel = dc.Panel.from_wide(
        df.assign(choice=np.take(["a", "b", "none"], choices)), outside="none"
    )
    fit = dc.Logit(panel, "price + since_purchase").fit()
    change, usual = exact_promotion(panel, fit.params, periods=6, factor=0.6)
    bump = change[0, 0]
    exact = (
        np.array(
            [bump**2 / usual, -change[0, 1], change.sum(), -change[1:].sum(), change[1:, 0].sum()]
        )
        / bump
    )
    effect = fit.promotion("a", 0.6, periods=6, shoppers=100_000, std_errors=False)
    table = effect.to_frame()
    assert ((table["estimate"] - exact).abs() < 4.5 * table["std_error"]).all()
    assert table["std_error"].max() < 0.02 < 0.1 < exact[3]
    assert table["estimate"].iloc[1:4].sum() == pytest.approx(1)
    np.testing.assert_allclose(effect.path, change / bump, atol=0.02)


def test_memories_adjust_in_the_long_run_only():
    rng, df = np.random.default_rng(3), purchases(200, 20, "ab")
    gap = df["price.b"] - df["price.a"]
    index = -3 * gap + 2 * gap.groupby(df.id).shift(fill_value=0)
    panel = dc.Panel.from_wide(
        df.assign(choice=np.where(index + rng.logistic(size=4000) > 0, "b", "a"))
    )
    for term, total in [("reference(price, 0.3)", 1), ("lag(price)", 1), ("stock(price, 0.5)", 2)]:
        fit = dc.Logit(panel, f"price + {term}", loyalty=None).fit()
        now = fit.params["price"] + fit.params[term] * term.startswith("stock")
        p, price = fit.predict()["a"].to_numpy(), panel.values("price")[:, 0]
        assert fit.elasticities().loc["a", "a"] == pytest.approx(
            now * (p * (1 - p)) @ price / p.sum()
        )
        lasting = fit.params["price"] + total * fit.params[term]
        long = fit.elasticities(horizon="long", periods=40).loc["a", "a"]
        assert long == pytest.approx(lasting * (p * (1 - p)) @ price / p.sum(), abs=0.04)


def test_carry_over_averages_a_price_slope_that_varies():
    panel = dc.Panel.from_wide(purchases(300))
    fit = dc.Logit(panel, "log(price) + price:income").fit()
    rows = np.flatnonzero(panel.last_brand >= 0)
    paid, b = panel.values("price")[rows, panel.choice[rows]], fit.params
    slope = np.mean(b["log(price)"] / paid + b["price:income"] * panel.columns["income"][rows])
    expected = -b["loyalty"] / slope / np.array([1, paid.mean()])
    with pytest.warns(dc.DataWarning, match="first-order"):
        np.testing.assert_allclose(fit.carry_over()["estimate"], expected, rtol=1e-5)
    with pytest.raises(dc.OptionError, match="also enters through 'price:income'"):
        dc.Logit(panel, "price + price:income").fit().price_equivalent()


@pytest.mark.parametrize("loyalty", [0, 1])
def test_both_tests_tell_loyalty_from_taste(loyalty):
    rng = np.random.default_rng(4)
    tastes = [0, 1.5] * rng.normal(size=(500, 2))
    df = brand_choices(tastes, 10, rng, slope=-4, loyalty=loyalty, logit=True, unseen=10)
    model = dc.MixedLogit(dc.Panel.from_wide(df), "price", initial="wooldridge")
    ratio, lagged = model.likelihood_ratio_test(draws=64), model.lagged_price_test(draws=64)
    assert (ratio.pval < 0.001) == (lagged.pval < 0.001) == bool(loyalty)
    assert "reference prices" in repr(lagged)
    wald = model.fit(draws=64).wald_test("loyalty = 0").stat
    assert np.sqrt(ratio.stat) == pytest.approx(np.sqrt(wald), rel=0.15, abs=0.1)


def test_an_estimated_decay_needs_a_simulated_law():
    model = dc.Logit(dc.Panel.from_wide(purchases(60)), "price", loyalty="smoothed")
    with pytest.raises(dc.OptionError, match=r"'decay'.*resamples"):
        model.likelihood_ratio_test()
    assert model.likelihood_ratio_test(resamples=19).pval == 1 / 20


def test_effects_repeat_with_their_seed():
    fit = dc.MixedLogit(dc.Panel.from_wide(purchases(60)), "price").fit()
    first, again, other = (
        fit.promotion("a", periods=3, shoppers=5000, seed=s).to_frame() for s in (0, 0, 1)
    )
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    assert first.loc["brand switching", "estimate"] == 1


def test_forward_caused_shares_match_simulation_when_prices_matter():
    panel = dc.Panel.from_wide(purchases(2000, 15, "abcd", loyalty=1, slope=-8, spread=0))
    closed = dc.caused_shares(dc.ForwardLookingLogit(panel, "price", discount=0).fit())
    simulated = dc.caused_shares(dc.Logit(panel, "price").fit())
    np.testing.assert_allclose(closed["low"], simulated["low"], atol=0.015)

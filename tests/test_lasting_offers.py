"""Households that always meet other prices, or have fixed covariates. All data are simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulated_mixed_planners import normal_buyers, two_price_shop

import dynchoice as dc

pytestmark = pytest.mark.filterwarnings("ignore:These data say little")
SHOP = two_price_shop(stay=0.8, brands=2)


def as_panel(df):
    return dc.Panel.from_wide(df, time="t", outside="none")


def at_levels(buyers, levels):
    """To buyers, a lasting addition to prices is a change of tastes."""
    return replace(buyers, tastes=buyers.tastes + buyers.slopes * levels)


def store_records(buyers, levels, periods, rng):
    df = at_levels(buyers, levels).record(periods, rng)
    df[["price.a", "price.b"]] += levels[df["id"]]
    return df


@cache
def stores(discount, households=3000, periods=20):
    """Buyers with equal tastes, each at one of twelve stores."""
    rng = np.random.default_rng(0)
    buyers = normal_buyers(households, discount, rng, SHOP, loyalty=2.0)
    buyers.tastes = np.full((households, 2), 1.0)
    levels = rng.uniform(0, 2, (12, 2))[np.arange(households) % 12]
    return buyers, levels, store_records(buyers, levels, periods, rng)


def steady_demand(buyers, levels, factors):
    buyers = at_levels(buyers, levels * factors)
    buyers = replace(buyers, shop=replace(SHOP, x=SHOP.x * np.array(factors)[:, None]))
    p, chain = buyers.chain(buyers.later())
    states = np.linalg.matrix_power(chain, 2**14)[:, 0]
    return np.einsum("is,isj->j", states, p.reshape(*states.shape, -1)) / len(levels)


def true_elasticity(fit, buyers, levels):
    """Of the first brand in the long run, at the fit's own coefficients."""
    ones, params = np.ones(len(levels)), fit.params
    tastes = np.outer(ones, params[["intercept[a]", "intercept[b]"]])
    slopes, loyalty = params["price"] * ones[:, None], params["loyalty"] * ones
    buyers = replace(buyers, tastes=tastes, slopes=slopes, loyalty=loyalty)
    low, high = (steady_demand(buyers, levels, [f, 1])[0] for f in (0.999, 1.001))
    return np.log(high / low) / np.log(1.001 / 0.999)


@cache
def fit_to_stores(discount):
    rng = np.random.default_rng(4)
    buyers = normal_buyers(1200, discount, rng, SHOP, loyalty=2.0, mean=1.0)
    df = store_records(buyers, rng.uniform(0, 2, (4, 2))[np.arange(1200) % 4], 30, rng)
    tastes = {"random": "intercepts", "correlated": True, "price_states": 12}
    return dc.ForwardLookingLogit(as_panel(df), "price", trips="shops", **tastes).fit(draws=256), df


@pytest.mark.parametrize("discount", [0.0, 0.9])
def test_store_prices_pass_for_neither_loyalty_nor_planning(discount):
    fit = fit_to_stores(discount)[0]
    assert fit.facts["Covariates with lasting levels"] == "price"
    assert fit.wald_test("price = -1.5, loyalty = 2").pval > 0.001
    lower, upper = fit.conf_int(0.999).loc["discount"]
    assert lower <= discount <= upper < discount + 0.7


def test_a_prediction_depends_on_neither_later_prices_nor_other_households():
    fit, df = fit_to_stores(0.9)
    df = df.query("id < 40")
    later = df.assign(**{"price.a": df["price.a"].mask(df["t"] == 29, 1.5)})
    whole = fit.predict(as_panel(df), draws=2048)
    early = fit.predict(as_panel(later), draws=2048).query("t < 29")
    np.testing.assert_allclose(early, whole.loc[early.index], atol=1e-12)
    one = df.query("id == 3 and t < 10")
    alone = fit.predict(
        dc.Panel.from_wide(one, id="id", time="t", outside="none", alternatives=["a", "b", "none"])
    )
    np.testing.assert_allclose(alone, whole.loc[alone.index], atol=0.02)


def test_estimated_levels_leave_prices_as_persistent_as_they_are():
    keywords = {"trips": "shops", "discount": 0, "initial": "stationary"}
    states = (
        dc.ForwardLookingLogit(as_panel(stores(0.9)[2]), "price", **keywords).fit().price_states
    )
    price = states.centres[:, 0, 0] - states.frequency @ states.centres[:, 0, 0]
    covariance = (states.frequency * price) @ states.transition @ price
    assert covariance / (states.frequency @ price**2) == pytest.approx(2 * 0.8 - 1, abs=0.05)


@pytest.mark.parametrize(("discount", "initial"), [(0.0, "exogenous"), (0.9, "stationary")])
def test_demand_keeps_each_household_at_its_own_prices(discount, initial):
    rng = np.random.default_rng(1)
    buyers, levels = stores(discount)[0], rng.uniform(0, 1.5, (3000, 2))
    panel = as_panel(store_records(buyers, levels, 40, rng))
    model = dc.ForwardLookingLogit(
        panel, "price", trips="shops", discount=discount, initial=initial
    )
    fit = model.fit()
    ours = fit.elasticities(horizon="long").loc["a", "a"]
    assert ours == pytest.approx(true_elasticity(fit, buyers, levels), rel=0.02)


@cache
def incomes(households=1500):
    """Myopic buyers whose fixed covariate draws them to one brand."""
    rng = np.random.default_rng(2)
    buyers, income = normal_buyers(households, 0.0, rng, SHOP), rng.normal(size=households)
    buyers.tastes[:, 0] += 2 * income
    df = buyers.record(12, rng)
    return as_panel(df.assign(**{"lure.a": income[df["id"]], "lure.b": 0.0}))


@cache
def fit_with_incomes():
    model = dc.ForwardLookingLogit(
        incomes(), "price + lure", trips="shops", random="intercepts", correlated=True
    )
    return model.fit()


def test_a_fixed_covariate_does_not_imitate_planning():
    fit = fit_with_incomes()
    assert fit.facts["Price states"] == "4, as observed"
    assert fit.wald_test("price = -1.5, loyalty = 1, lure = 2").pval > 0.001
    assert fit.myopia_test().pval > 0.001


def test_a_new_panel_brings_its_own_levels(tmp_path):
    fit_with_incomes().save(tmp_path / "fit.dynchoice")
    fit, panel = dc.load(tmp_path / "fit.dynchoice"), incomes()
    assert np.array_equal(fit.simulate(panel).choice, fit.simulate().choice)
    lured = fit.simulate(panel.assign(lure=panel.values("lure") + np.array([8, 0, 0])))
    on_trips = pd.Series(lured.choice)[panel.columns["shops"] == 1]
    assert (on_trips == 0).mean() > 0.99


def test_models_without_levels_say_so():
    with pytest.warns(dc.DataWarning, match="that the stationary start leaves out"):
        dc.Logit(incomes(), "price + lure", initial="stationary").fit()
    panel = as_panel(stores(0.9)[2].query("id < 600"))
    with pytest.warns(dc.DataWarning, match="levels are estimated with error"):
        dc.ForwardLookingLogit(panel, "price", trips="shops", initial="stationary").fit()
    with pytest.warns(dc.DataWarning, match="that the price states leave out"):
        dc.ForwardLookingLogit(panel, "price", trips="shops", price_states=3).fit()


def test_levels_too_many_to_plan_for_withhold_the_reports_answer():
    from dynchoice.report.sections.forward import fit_planning, planning_section

    rng, shop = np.random.default_rng(3), two_price_shop(brands=4)
    buyers, levels = normal_buyers(300, 0.0, rng, shop, mean=1.0), rng.uniform(0, 3, (300, 4))
    df = at_levels(buyers, levels).record(20, rng)
    df[[f"price.{brand}" for brand in shop.brands]] += levels[df["id"]]
    finding = fit_planning(as_panel(df.rename(columns={"shops": "trips"})), "price", 0, draws=64)
    assert "differ in their usual offers" in planning_section(finding, None, 0.95)[0].text


@pytest.mark.parametrize("series", [10, 50, 1000])
@pytest.mark.parametrize("periods", [4, 8, 26])
def test_prices_that_only_persist_seldom_get_a_level(periods, series):
    from dynchoice.tastes.lasting_offers import lasting_offers

    rng, shop, found = np.random.default_rng(periods), two_price_shop(stay=0.95), 0
    household, t = np.indices((1000, periods)).reshape(2, -1)
    panel = as_panel(
        pd.DataFrame({"id": household, "t": t, "choice": np.resize([*"ab", "none"], len(t))})
    )
    for _ in range(20):
        x = shop.x[shop.walk(series, periods, rng)[0][t, household % series], 0]
        # A price that changes in no record cannot be told from a fixed one, and is not counted.
        found += lasting_offers(panel, np.arange(len(t)), x).is_noisy.any()
    assert found <= 2


@pytest.mark.parametrize("changers", [1, 30])
def test_a_covariate_that_seldom_changes_does_not_imitate_planning(changers):
    rng = np.random.default_rng(5)
    buyers, card = normal_buyers(1500, 0.0, rng, SHOP), rng.integers(2, size=1500)
    buyers.tastes[:, 0] += 3 * card
    df = buyers.record(10, rng)
    df = df.assign(**{"card.a": 1.0 * card[df["id"]], "card.b": 0.0})
    # On a last row without a trip, a change of the card cannot have changed a choice.
    last = df.query("t == 9 and shops == 0").index[:changers]
    df.loc[last, "card.a"] = 1 - df.loc[last, "card.a"]
    tastes = {"random": "intercepts", "correlated": True}
    fit = dc.ForwardLookingLogit(as_panel(df), "price + card", trips="shops", **tastes).fit()
    assert fit.facts["Covariates with lasting levels"] == "card"
    assert fit.wald_test("price = -1.5, loyalty = 1, card = 3").pval > 0.001
    assert fit.myopia_test().pval > 0.001


@cache
def zones(unit):
    """One national series of prices, to which each of four zones adds its margin."""
    rng, margins = np.random.default_rng(6), np.array([[0, 0], [0, 0.7], [0.7, 0], [0.7, 0.7]])
    levels = margins[np.arange(800) % 4]
    buyers = at_levels(normal_buyers(800, 0.0, rng, SHOP, mean=1.0), levels)
    path = *(np.repeat(part, 800, 1) for part in SHOP.walk(1, 140, rng)), np.ones((140, 800), bool)
    df = buyers.frame(*(part[100:] for part in (*path, buyers.choices(*path, rng))))
    prices = ["price.a", "price.b"]
    df[prices] = (unit * (df[prices] + levels[df["id"]])).round(2)
    model = dc.ForwardLookingLogit(as_panel(df), "price", discount=0.8, initial="stationary")
    return model.fit(), df


def test_margins_over_a_national_price_count_in_any_unit():
    dollars, cents = zones(1)[0], zones(100)[0]
    assert cents.facts["Covariates with lasting levels"] == "price"
    assert cents.facts["Price states"] == dollars.facts["Price states"] == "4, as observed"
    assert cents.loglik == pytest.approx(dollars.loglik, abs=1e-5)


def test_dear_weeks_are_not_taken_for_new_households_levels():
    fit, df = zones(1)
    dearest = df.query("t < 38").groupby("t")["price.a"].mean().idxmax()
    weeks = df[df["t"].between(dearest, dearest + 2)]
    known, new = (fit.predict(as_panel(weeks.assign(id=weeks["id"] + k))) for k in (0, 1000))
    np.testing.assert_allclose(new.to_numpy(), known.to_numpy(), atol=0.005)


def test_a_new_dear_zone_keeps_its_margin():
    fit, df = zones(1)
    zone = df[df["id"] % 4 == 3]
    known, new = (fit.predict(as_panel(zone.assign(id=zone["id"] + k))) for k in (0, 1000))
    np.testing.assert_allclose(new.to_numpy(), known.to_numpy(), atol=0.03)


def test_other_households_under_the_fits_ids_draw_a_warning():
    fit, df = zones(1)
    with pytest.warns(dc.DataWarning, match="give them new ids"):
        fit.predict(as_panel(df.assign(id=df["id"].where(df["id"] >= 80, (df["id"] + 1) % 80))))


@pytest.mark.parametrize(("dates", "odd_rows"), [(730, 1), (730, 10), (10, 200), (10, 400)])
def test_odd_rows_do_not_cost_a_covariate_its_level(dates, odd_rows):
    from dynchoice.tastes.lasting_offers import lasting_offers

    rng, household = np.random.default_rng(dates + odd_rows), np.repeat(np.arange(2000), 10)
    t = np.sort(rng.random((2000, dates)).argsort()[:, :10]).ravel()
    df = pd.DataFrame({"id": household, "t": t, "choice": np.resize([*"ab"], len(t))})
    panel, rows = dc.Panel.from_wide(df, time="t", gaps="bridge"), np.arange(len(t))
    card, x = rng.integers(2, size=2000), np.zeros((len(t), 2, 1))
    x[:, 0, 0] = card[household] ^ np.isin(rows, rng.choice(rows, odd_rows, replace=False))
    levels = lasting_offers(panel, rows, x).levels(panel, rows, x)[:, 0, 0]
    assert np.abs(levels - (card - card.mean())).mean() < 0.05


def test_one_odd_week_does_not_make_a_household_a_stranger():
    fit, df = zones(1)
    weeks = df[df["t"] < 2].copy()
    weeks.loc[(weeks["id"] < 80) & (weeks["t"] == 0), "price.a"] -= 1
    fit.predict(as_panel(weeks))  # a warning would fail the test
    with pytest.warns(dc.DataWarning, match="of 800 households meet offers far from the levels"):
        fit.predict(as_panel(df[df["t"] < 3].assign(id=lambda rows: rows["id"] ^ 3)))


@pytest.mark.parametrize("rise", [0.1, 0.5])
def test_a_national_price_rise_is_no_part_of_new_households_levels(rise):
    from dynchoice.tastes.lasting_offers import lasting_offers

    household, t = np.indices((200, 52)).reshape(2, -1)
    df = pd.DataFrame({"id": household, "t": t, "choice": np.resize([*"ab"], len(t))})
    panel, rows = dc.Panel.from_wide(df, time="t"), np.arange(len(t))
    x = np.zeros((len(t), 2, 1))
    x[:, 0, 0] = 0.8 * (household % 2) + rise * (t >= 26)
    later = lasting_offers(panel, rows, x).levels(panel, rows[t >= 26], x[t >= 26], fitted=False)
    np.testing.assert_allclose(later[:2, 0, 0], [-0.4, 0.4], atol=0.02)


def test_levels_from_short_records_draw_a_warning():
    panel = as_panel(stores(0.8, households=1000, periods=10)[2])
    with pytest.warns(dc.DataWarning, match="records are too short to tell"):
        dc.ForwardLookingLogit(panel, "price", trips="shops", random="intercepts").fit()


def test_a_card_that_differs_between_waves_is_a_level():
    from dynchoice.tastes.lasting_offers import lasting_offers

    rng, (household, t) = np.random.default_rng(0), np.indices((1000, 12)).reshape(2, -1)
    wave, rows = np.arange(1000) % 2, np.arange(len(t))
    df = pd.DataFrame({"id": household, "t": t + 12 * wave[household]})
    panel = dc.Panel.from_wide(df.assign(choice=np.resize([*"ab"], len(t))), time="t")
    card, x = rng.random(1000) < 0.15 + 0.7 * wave, np.zeros((len(t), 2, 1))
    x[:, 0, 0] = card[household] ^ np.isin(rows, rng.choice(rows, 5))
    levels = lasting_offers(panel, rows, x).levels(panel, rows, x)[:, 0, 0]
    assert np.abs(levels - (card - card.mean())).mean() < 0.01


def test_households_that_never_see_a_brand_do_not_blur_its_levels():
    from dynchoice.tastes.lasting_offers import lasting_offers

    rng, (household, t) = np.random.default_rng(0), np.indices((200, 50)).reshape(2, -1)
    df = pd.DataFrame({"id": household, "choice": np.resize([*"bc"], len(t))})
    df["on.a"], df.loc[0, "choice"] = 1 * (household < 140), "a"
    panel, rows = dc.Panel.from_wide(df, available="on"), np.arange(len(t))
    x = rng.normal(size=(len(t), 3, 1)) + rng.normal(size=(200, 3, 1))[household]
    lasting, slopes = lasting_offers(panel, rows, x), np.ones(1)
    of_those_who_see_it = lasting.blur(panel.head(140), rows[household < 140], slopes)
    assert lasting.blur(panel, rows, slopes) == pytest.approx(of_those_who_see_it)
    assert of_those_who_see_it > 0


def test_a_lone_reused_id_can_be_a_stranger():
    fit, df = zones(1)
    with pytest.warns(dc.DataWarning, match="1 of 1 households"):
        fit.predict(as_panel(df.assign(id=(df["id"] + 1000).where(df["id"] != 3, 0))))

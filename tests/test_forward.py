"""The forward-looking logit against the paper's formulas and against simulated buyers."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax, logsumexp
from simulated_planners import PRICES, Planners

import dynchoice as dc

TRUTH = "price = -1.5, loyalty = 1.8, intercept[a] = 0.3, intercept[b] = 0.1, intercept[c] = 0"


def as_panel(df, **keywords):
    outside = "none" if "none" in set(df.choice) else None
    return dc.Panel.from_wide(df, time="t", outside=outside, **keywords)


@cache
def weeks():
    return Planners(trip=0.7).frame(4000, 50)


@cache
def fitted(method="nfxp"):
    return dc.ForwardLookingLogit(as_panel(weeks()), "price", trips="shops").fit(method=method)


def believers(fit):
    """Simulated buyers with a fit's parameters and price process."""
    p, states = fit.params, fit.price_states

    class Believers(Planners):
        moves, met = states.transition, states.faced_by(np.ones(fit.n_households)).moves

    np.testing.assert_allclose(states.frequency @ Believers.met, states.frequency)
    np.testing.assert_allclose(Believers.met, Believers.moves, atol=0.003)

    tastes = tuple(p[f"intercept[{b}]"] for b in "abc")
    prices = states.to_frame()[[f"price.{b}" for b in "abc"]].to_numpy()
    return Believers(
        p["discount"], weeks().shops.mean(), p["loyalty"], p["price"], tastes, prices=prices
    )


def test_recovers_the_truth_with_random_trips():
    assert fitted().wald_test(f"{TRUTH}, discount = 0.9").pval > 0.001
    assert fitted().std_errors["discount"] < 0.03
    assert fitted().myopia_test().pval < 1e-10
    assert fitted().price_equivalent()["estimate"] == pytest.approx(1.2, abs=0.03)


def test_trips_alone_with_their_probability_give_nearly_the_same():
    panel = as_panel(weeks().query("shops == 1"), gaps="bridge")
    fit = dc.ForwardLookingLogit(panel, "price", trips=0.7).fit()
    np.testing.assert_allclose(fit.params, fitted().params, atol=0.01)


def test_mpec_agrees():
    np.testing.assert_allclose(fitted("mpec").params, fitted().params, atol=1e-5)
    np.testing.assert_allclose(fitted("mpec").std_errors, fitted().std_errors, rtol=1e-3)


def test_likelihood_is_that_of_appendix_a3_with_observed_prices_in_utility():
    df = weeks().query("id < 300").copy()
    names = [f"price.{b}" for b in "abc"]
    df[names] += np.random.default_rng(0).normal(0, 0.1, (len(df), 3))
    panel = as_panel(df)
    fit = dc.ForwardLookingLogit(panel, "price", discount=0.8, trips="shops", price_states=5).fit()
    p, states, pi = fit.params, fit.price_states, df.shops.mean()
    centres = states.to_frame()[names].to_numpy()

    def utility(prices, last):
        brands = p[2:].to_numpy() + p["price"] * prices + p["loyalty"] * np.eye(3)[last]
        return np.pad(brands, [(0, 0), (0, 1)])

    u = utility(np.repeat(centres, 3, axis=0), np.tile(range(3), 5))
    loyalty_moves = [*(np.eye(3)[[j] * 3] for j in range(3)), np.eye(3)]
    f = np.array([np.kron(states.transition, each) for each in loyalty_moves])
    ahead, v = 0.8 * pi * f @ np.linalg.inv(np.eye(15) - 0.8 * (1 - pi) * f), u
    for _ in range(300):
        v = u + (ahead @ logsumexp(v, axis=1)).T
    rows = np.flatnonzero((panel.last_brand >= 0) & (df.shops == 1))
    last = panel.last_brand[rows]
    own = utility(df[names].to_numpy()[rows], last) + (v - u)[3 * states.state[rows] + last]
    expected = log_softmax(own, axis=1)
    assert fit.loglik == pytest.approx(expected[range(len(rows)), panel.choice[rows]].sum(), 1e-11)
    np.testing.assert_allclose(fit.predict(), np.exp(expected), atol=1e-11)


def test_price_process_is_recovered():
    states = fitted().price_states
    centres = states.to_frame()[[f"price.{b}" for b in "abc"]].to_numpy()
    order = np.lexsort(centres.T[::-1])
    np.testing.assert_array_equal(centres[order], PRICES)
    np.testing.assert_allclose(states.transition[order][:, order], Planners().moves, atol=0.012)


def test_a_state_that_is_never_left_moves_on_as_a_random_period():
    df = weeks().query("id < 200").copy()
    df.loc[df.t == 49, [f"price.{b}" for b in "abc"]] = 3.0
    states = dc.ForwardLookingLogit(as_panel(df), "price", discount=0.5).fit().price_states
    assert states.summary().facts["Never seen to be followed"] == 1
    table = states.to_frame()
    np.testing.assert_allclose(states.transition[table["moves seen"].idxmin()], table["share"])


def test_distance_recovers_the_discount_factor_and_utilities():
    fit = fitted("distance")
    lower, upper = fit.conf_int(0.999).loc["discount"]
    assert 0 < lower < 0.9 < upper
    assert fit.overidentification_test().pval > 0.001
    assert fit.minima().index[0] == fit.params["discount"]
    prices = fit.price_states.to_frame()[[f"price.{b}" for b in "abc"]].to_numpy()
    truth = (0.3, 0.1, 0) - 1.5 * prices[:, None] + 1.8 * np.eye(3)
    errors = [np.abs(fit.utilities(b) - truth.reshape(-1, 3)).mean(axis=None) for b in (0.9, 0)]
    assert errors[0] < 0.08 < errors[1]


@pytest.mark.parametrize("weighting", ["diagonal", "identity"])
def test_other_weights_are_consistent_too(weighting):
    model = dc.ForwardLookingLogit(as_panel(weeks()), "price", trips="shops")
    fit = model.fit(method="distance", weighting=weighting)
    assert fit.params["discount"] != fitted("distance").params["discount"]
    assert fit.wald_test("discount = 0.9").pval > 0.001


def test_elasticities_match_iterating_the_model():
    fit, buyers = fitted(), believers(fitted())
    usual, states = buyers.steady()
    for j, brand in enumerate("abc"):
        dearer = replace(buyers, prices=buyers.prices * (1 + 0.1 * np.eye(3)[j]))
        demands = {
            "long": dearer.steady()[0],
            "short": dearer.step(states, dearer.values(buyers.settled()))[0],
        }
        for horizon, demand in demands.items():
            table = fit.elasticities(horizon=horizon, change=0.1)
            np.testing.assert_allclose(table[brand], (demand / usual - 1) / 0.1, atol=1e-6)


@pytest.mark.parametrize("anticipated", [False, True])
@pytest.mark.parametrize("length", [2, None])
def test_demand_path_matches_backward_induction(anticipated, length):
    buyers = believers(fitted())
    cheap = replace(buyers, prices=buyers.prices * [1, 0.7, 1])
    facing = [cheap if 3 <= t < 3 + (length or 999) else buyers for t in range(400)]
    later, values = np.zeros((8, 3)), []
    for now in facing[::-1]:
        values.insert(0, now.values(later))
        later = now.period_before(later)
    if not anticipated:
        values[:3] = [buyers.values(buyers.settled())] * 3
    states, expected = buyers.steady()[1], []
    for t in range(10):
        demand, states = buyers.step(states, values[t])
        expected.append(demand)
    path = fitted().demand_path(
        "b", 0.7, start=3, length=length, anticipated=anticipated, periods=10
    )
    np.testing.assert_allclose(path.to_frame(), expected, atol=1e-7)


def test_loyalty_share_matches_the_simulation_of_appendix_a5():
    buyers, panel = believers(fitted()), as_panel(weeks())
    z = fitted().price_states.state[panel.bought & (panel.last_brand >= 0)].repeat(8)
    shocks = np.random.default_rng(0).gumbel(size=(len(z), 1, 3))
    picks = (buyers.values(buyers.settled())[z, :, :3] + shocks).argmax(axis=2)
    expected = [((picks[:, j] == j) & (picks != j).any(axis=1)).mean() for j in range(3)]
    np.testing.assert_allclose(fitted().loyalty_share()["estimate"], expected, atol=0.003)


def test_simulate_draws_from_the_fit():
    again = dc.ForwardLookingLogit(fitted().simulate(seed=1), "price", trips="shops").fit()
    assert again.wald_test(dict(fitted().params)).pval > 0.001
    assert not again.params.equals(fitted().params)


def test_no_purchase_is_needed_unless_prices_persist():
    def model(stay):
        df = Planners(stay=stay, outside=-np.inf).frame(5000, 60)
        return dc.ForwardLookingLogit(as_panel(df), "price")

    with pytest.raises(dc.IdentificationError, match="no serial dependence"):
        model(0.5)
    fit = model(0.85).fit()
    assert fit.wald_test("price = -1.5, loyalty = 1.8, discount = 0.9").pval > 0.001
    np.testing.assert_allclose(model(0.85).fit(method="mpec").params, fit.params, atol=1e-4)


def test_independent_prices_serve_the_likelihood_but_not_minimum_distance():
    model = dc.ForwardLookingLogit(as_panel(Planners(stay=0.5).frame(2000, 40)), "price")
    assert model.fit().wald_test("discount = 0.9").pval > 0.001
    with pytest.raises(dc.IdentificationError, match="no serial dependence"):
        model.fit(method="distance")


def test_a_short_shared_price_series_is_not_taken_for_many():
    df = Planners(outside=-np.inf).frame(500, 30)
    df[[f"price.{b}" for b in "abc"]] = PRICES[np.random.default_rng(0).integers(3, size=30)[df.t]]
    with pytest.warns(dc.DataWarning) as caught:
        fit = dc.ForwardLookingLogit(as_panel(df), "price").fit()
    assert any("may be chance" in str(each.message) for each in caught)
    assert fit.price_states.independent_moves == pytest.approx(29, abs=1)


def test_prices_that_move_together_give_no_exclusion_restriction():
    df = Planners(prices=np.repeat([[1.0, 1, 1], [2, 2.5, 3]], 4, axis=0)).frame(300, 20)
    with pytest.raises(dc.IdentificationError, match="no exclusion restriction"):
        dc.ForwardLookingLogit(as_panel(df), "price").fit(method="distance")


def test_weak_evidence_is_called_weak():
    df = Planners(loyalty=0.3).frame(100, 20)
    with pytest.warns(dc.DataWarning, match="say little about the discount factor"):
        fit = dc.ForwardLookingLogit(as_panel(df), "price").fit()
    assert "say little" in fit.summary()
    assert fit.conf_int().loc["discount"].between(0, 1).all()


def test_profile_interval_ends_where_a_refit_loses_the_critical_value():
    panel = as_panel(weeks().query("id < 1000"))
    free = dc.ForwardLookingLogit(panel, "price", trips="shops").fit(cov="hessian")
    for end in free.conf_int().loc["discount"]:
        fixed = dc.ForwardLookingLogit(panel, "price", trips="shops", discount=end).fit()
        assert 2 * (free.loglik - fixed.loglik) == pytest.approx(3.8415, abs=1e-3)


def test_weights_count_as_copies():
    df = weeks().query("id < 400 and shops == 1").copy()
    df.loc[df.id < 100, "price.a"] = 1.0  # the heavy households have a cheap shop
    copies = pd.concat([df, df.query("id < 100").assign(id=lambda d: d.id + 400)])
    panels = [
        as_panel(df.assign(w=1 + (df.id < 100)), weights="w", gaps="bridge"),
        as_panel(copies, gaps="bridge"),
    ]
    fits = [dc.ForwardLookingLogit(p, "price", discount=0.9, trips=0.7).fit() for p in panels]
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=1e-7)
    np.testing.assert_allclose(*(fit.elasticities(horizon="long") for fit in fits), atol=1e-6)


def test_a_price_first_seen_in_the_last_weeks_does_not_take_over_the_averages():
    df = weeks().query("id < 400 and t < 48").copy()
    df[[f"price.{b}" for b in "abc"]] = PRICES[df.t * 5 % 8]
    df.loc[df.t >= 46, ["price.a", "price.b", "price.c"]] = [0.2, 2.2, 2.0]
    rng = np.random.default_rng(0)
    utility = np.column_stack([2 - 1.5 * df.filter(like="price"), np.zeros(len(df))])
    df["choice"] = np.take([*"abc", "none"], (utility + rng.gumbel(size=utility.shape)).argmax(1))
    fit = dc.ForwardLookingLogit(as_panel(df), "price", discount=0).fit()
    assert fit.price_states.summary().facts["Never seen to be left"] == 1
    np.testing.assert_allclose(
        fit.demand_path("a").to_frame().iloc[0], fit.predict().mean(), atol=0.005
    )


def test_each_group_is_averaged_over_its_own_prices():
    cheap = Planners(0, slope=-2.5, tastes=(2, 2, 2), prices=PRICES / 2).frame(300, 60, seed=1)
    dear = Planners(0, slope=-1, tastes=(0, 0, 0)).frame(300, 60, seed=2)
    df = pd.concat([cheap.assign(shop=0), dear.assign(id=dear.id + 300, shop=1)])
    fit = dc.ForwardLookingLogit(as_panel(df), "price", discount=0, groups="shop").fit()
    np.testing.assert_allclose(
        fit.demand_path("a").to_frame().iloc[0], fit.predict().mean(), atol=0.01
    )


def test_groups_do_not_invent_planning_unless_sorted_on_what_they_explain():
    panel = as_panel(Planners(0, tastes=(0, 0, 0)).frame(1000, 20))
    split = dc.ForwardLookingLogit(panel, "price", groups=3)
    with warnings.catch_warnings(action="ignore", category=dc.DataWarning):  # a wide interval
        fit = split.fit()
    assert fit.myopia_test().pval > 0.001
    assert fit.conf_int(0.999).loc["discount", "lower"] == 0
    with pytest.warns(dc.DataWarning, match="make myopic buyers look patient"):
        paper = dc.ForwardLookingLogit(panel, "price", groups=3, sort_on="all").fit()
    assert paper.myopia_test().pval < 0.001
    assert fit.nobs + fit.facts["Trips used only to form groups"] == paper.nobs


def test_derived_errors_follow_the_choice_of_covariance():
    for cov in ("cluster", "hessian"):
        panel = dc.datasets.soda(trips_only=True)
        fit = dc.ForwardLookingLogit(panel, "price", discount=0).fit(cov=cov)
        np.testing.assert_allclose(
            np.diag(fit.elasticities(std_errors=True)),
            np.diag(dc.Logit(panel, "price").fit(cov=cov).elasticities(std_errors=True)),
            rtol=0.1,
        )


def test_a_transformed_price_has_no_elasticity():
    fit = dc.ForwardLookingLogit(as_panel(weeks().query("id < 200")), "log(price)", discount=0)
    with pytest.raises(dc.OptionError, match="not among the model's attributes"):
        fit.fit().elasticities("log(price)")


def test_a_trip_probability_needs_periods_without_trips():
    trips = weeks().query("id < 200 and shops == 1").drop(columns="t")
    with pytest.raises(dc.DataError, match="no record skips one"):
        dc.ForwardLookingLogit(dc.Panel.from_wide(trips, outside="none"), "price", trips=0.7)


@cache
def two_kinds():
    first = Planners(0.5, tastes=(1.5, -0.5, 0)).frame(600, 80, seed=1)
    second = Planners(0.9, tastes=(-0.5, 1.5, 0)).frame(400, 80, seed=2)
    return as_panel(pd.concat([first.assign(age=30), second.assign(id=second.id + 600, age=60)]))


def test_groups_recover_each_kind_and_their_mean():
    with pytest.warns(dc.DataWarning, match="Tastes differ within k-means groups"):
        fit = dc.ForwardLookingLogit(two_kinds(), "price", groups=2, group_by=["age"]).fit()
    table = fit.group_params
    np.testing.assert_allclose(table["share"], [0.6, 0.4])
    np.testing.assert_allclose(table["intercept[a]"], [1.5, -0.5], atol=0.2)
    np.testing.assert_allclose(fit.params, table["share"] @ table.drop(columns="share"))
    assert fit.wald_test("loyalty = 1.8, discount = 0.66, intercept[a] = 0.7").pval > 0.001
    assert dc.ForwardLookingLogit(two_kinds(), "price", discount=0.66).fit().params["loyalty"] > 2


def test_given_groups_are_fitted_as_if_alone_with_their_own_trip_probabilities():
    often = Planners(0.8, trip=0.95, tastes=(1, 0, 0)).frame(500, 50, seed=1).assign(kind="often")
    seldom = Planners(0.8, trip=0.25).frame(1500, 60, seed=2).assign(kind="seldom")
    panel = as_panel(pd.concat([often, seldom.assign(id=seldom.id + 500)]))
    fit = dc.ForwardLookingLogit(panel, "price", trips="shops", groups="kind").fit()
    assert fit.facts["Trip probability"] == "0.95, 0.25"
    for df in (often, seldom):  # alone, they differ only in the estimate of the price process
        alone, kind = dc.ForwardLookingLogit(as_panel(df), "price", trips="shops").fit(), df.kind[0]
        gaps = fit.group_params.loc[kind].drop("share") - alone.params
        assert (gaps.abs() < 0.1 * alone.std_errors).all()
        np.testing.assert_allclose(fit.discount_set(group=kind), alone.discount_set(), atol=0.01)


@pytest.mark.filterwarnings("ignore:Tastes differ within k-means groups")
def test_group_bootstrap_is_seeded_and_near_the_clustered_errors():
    model = dc.ForwardLookingLogit(two_kinds(), "price", discount=0.7, groups=2)
    serial, parallel = (model.fit(cov="bootstrap", resamples=40, n_jobs=n) for n in (1, 2))
    np.testing.assert_allclose(serial.cov, parallel.cov, rtol=1e-8)
    np.testing.assert_allclose(serial.std_errors, model.fit().std_errors, rtol=0.4)


def test_errors_of_derived_quantities_match_refits_on_simulated_panels():
    panel = as_panel(weeks().query("id < 600"))
    fit = dc.ForwardLookingLogit(panel, "price", trips="shops", discount=0.9).fit()
    refits = [
        dc.ForwardLookingLogit(fit.simulate(seed=k), "price", trips="shops", discount=0.9).fit()
        for k in range(60)
    ]
    spread = np.std([each.elasticities(horizon="long") for each in refits], axis=0)
    np.testing.assert_allclose(fit.elasticities(horizon="long", std_errors=True), spread, rtol=0.35)


def test_myopic_probabilities_are_a_logit():
    panel = as_panel(weeks().query("id < 200"))
    fit, logit = dc.ForwardLookingLogit(panel, "price", discount=0).fit(), dc.Logit(panel, "price")
    np.testing.assert_allclose(fit.to_frame(), logit.fit().to_frame(), atol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "options", "message"),
    [
        ({"discount": 1.0}, {}, "below 1"),
        ({"discount": "0.9"}, {}, "below 1"),
        ({"trips": 0}, {}, "probability above 0"),
        ({"trips": "nope"}, {}, "no column 'nope'"),
        ({"trips": "price"}, {}, "must count trips"),
        ({"price_states": 0}, {}, "price_states"),
        ({"group_by": ["shops"]}, {}, "groups above 1"),
        ({"sort_on": 0.5}, {}, "groups above 1"),
        ({"groups": 2, "sort_on": 1}, {}, "between 0 and 1"),
        ({"groups": 2, "group_by": ["price"]}, {}, "describes the household"),
        ({"groups": 2}, {"cov": "hessian"}, "With groups"),
        ({"base": "a"}, {}, "leave base out"),
        ({}, {"method": "ccp"}, "method="),
        ({}, {"weighting": "optimal"}, "only to method='distance'"),
        ({}, {"method": "distance", "cov": "hessian"}, "no Hessian"),
        ({}, {"method": "distance", "smoothing": 0}, "smoothing"),
        ({"discount": 0.5}, {"method": "distance"}, "discount=None"),
    ],
)
def test_bad_options_are_refused(keywords, options, message):
    panel = as_panel(weeks().query("id < 100"))
    with pytest.raises(dc.DynchoiceError, match=message):
        dc.ForwardLookingLogit(panel, "price", **keywords).fit(**options)


def test_groups_refuse_a_brand_off_the_shelf():
    long = as_panel(weeks().query("id < 20")).to_long()
    gone = long.query("choice == 'c' and chosen == 0").index[5]
    panel = dc.Panel.from_long(long.drop(gone), time="t", alt="choice", outside="none")
    with pytest.raises(dc.DataError, match="every alternative on offer"):
        dc.ForwardLookingLogit(panel, "price", groups=2)

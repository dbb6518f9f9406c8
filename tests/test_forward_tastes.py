"""The forward-looking logit with continuous tastes, against plain NumPy. All data are simulated."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from simulated_mixed_planners import Buyers, Shop, normal_buyers, two_price_shop

import dynchoice as dc

pytestmark = pytest.mark.filterwarnings("ignore:These data say little")


def as_panel(df, **keywords):
    stocked = "stocked" if "stocked.a" in df else None
    outside = "none" if (df["choice"] == "none").any() else None
    return dc.Panel.from_wide(df, time="t", outside=outside, available=stocked, **keywords)


def model(df, random="intercepts", **keywords):
    return dc.ForwardLookingLogit(as_panel(df), "price", trips="shops", random=random, **keywords)


@cache
def weeks(households=400, periods=40):
    rng = np.random.default_rng(0)
    return normal_buyers(households, 0.9, rng, loyalty=1.5).record(periods, rng)


@cache
def fitted():
    return model(weeks(), correlated=True).fit()


def stock_out_shop():
    """Two brands. In the last regime the second is not on the shelf."""
    x = np.array([[1.0, 1.2], [2.0, 1.2], [1.0, 2.1], [1.5, np.nan]])[:, None, :, None]
    return Shop(("a", "b"), ("price",), x, 0.7 * np.eye(4) + 0.075)


def believed(fit, shop):
    """The shop as buyers are taken to expect it, and each regime's price state."""
    states = fit.price_states
    seen = states.centres[:, fit.trips.brands, 0].tolist()
    order = [seen.index(x) for x in np.nan_to_num(shop.x[:, 0, :, 0]).tolist()]
    return replace(shop, moves=states.transition[np.ix_(order, order)]), order


def quadrature(fit, shop, trip, nodes):
    """Buyers at Gauss-Hermite nodes of the fitted tastes, and their weights."""
    params, means = fit.params, [*(f"intercept[{b}]" for b in shop.brands), "price", "loyalty"]
    random = [name for name in means if f"sd[{name}]" in params]
    correlations = [
        [params.get(f"corr[{a},{b}]", params.get(f"corr[{b},{a}]", a == b)) for b in random]
        for a in random
    ]
    spread = params[[f"sd[{name}]" for name in random]].to_numpy()[:, None]
    root = spread * np.linalg.cholesky(
        np.array(correlations, dtype=float).reshape(len(random), len(random))
    )
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(product(range(nodes), repeat=len(random))), dtype=int)
    own = pd.DataFrame(np.tile(params.reindex(means, fill_value=0), (len(grid), 1)), columns=means)
    own[random] += points[grid] @ root.T
    own, weights = own.to_numpy(), (weights / weights.sum())[grid].prod(axis=1)
    discount = params.get("discount", fit.facts["Discount factor, fixed"])
    outside = -np.inf if fit.trips.law.outside is None else 0.0
    trips = np.full(len(own), trip)
    return Buyers(shop, own[:, :-2], own[:, -2:-1], own[:, -1], trips, discount, outside), weights


def brute_force(fit, df, shop, nodes):
    """Each household's log-likelihood, by carrying the law of its last brand through its record."""
    (shop, order), found, n = believed(fit, shop), {}, len(shop.brands)
    frequency = fit.price_states.frequency[order]
    offers, labels = np.nan_to_num(shop.x[:, 0, :, 0]).tolist(), [*shop.brands, "none"]
    for trip, households in fit.trip_probabilities.groupby(fit.trip_probabilities):
        buyers, weights = quadrature(fit, shop, trip, nodes)
        p = buyers.chain(buyers.later())[0]
        mean = np.einsum("z,izlj->ilj", frequency, p)
        step = trip * mean[..., :-1] + (1 - trip + trip * mean[..., -1:]) * np.eye(n)
        stationary = np.linalg.matrix_power(step, 2**26)[:, 0]
        for household, rows in df[df["id"].isin(households.index)].groupby("id"):
            q, before = stationary / stationary.sum(axis=1, keepdims=True), rows["t"].iloc[0] - 1
            prices = np.nan_to_num(rows.filter(like="price").to_numpy()).tolist()
            for t, shops, choice, x in zip(
                rows["t"], rows["shops"], rows["choice"], prices, strict=True
            ):
                q, before = (q[:, None] @ np.linalg.matrix_power(step, t - before - 1))[:, 0], t
                if shops:
                    y = labels.index(choice)
                    q = q * p[:, offers.index(x), :, y]
                    q = q if y == n else q.sum(axis=1, keepdims=True) * np.eye(n)[y]
            found[household] = np.log(weights @ q.sum(axis=1))
    return pd.Series(found).sort_index()


@cache
def messy_weeks():
    """Stock-outs, gaps, weights, light buyers, and two rates of shopping."""
    rng = np.random.default_rng(1)
    trip = np.tile([0.5, 0.95], 100)
    buyers = normal_buyers(200, 0.8, rng, stock_out_shop(), loyalty=1.5, trip=trip, mean=-0.3)
    df = buyers.record(16, rng)
    df = df[(rng.random(len(df)) > 0.1) | (df["shops"] == 0)]
    return df.assign(w=1.0 + df["id"] % 3, often=df["id"] % 2)


def messy_fit(draws=None, **keywords):
    panel = as_panel(messy_weeks(), gaps="break", weights="w")
    keywords = {"trips": "shops", "trip_groups": "often", "discount": 0.8} | keywords
    return dc.ForwardLookingLogit(panel, "price", **keywords).fit(draws=draws), panel


def test_the_exact_likelihood_is_that_of_brute_force():
    fit, panel = messy_fit(initial="stationary")
    assert (panel.last_brand[panel.offsets[1:] - 1] < 0).any()  # a last spell without a purchase
    np.testing.assert_allclose(np.unique(fit.trip_probabilities), [0.5, 0.95], atol=0.04)
    brute = brute_force(fit, messy_weeks(), stock_out_shop(), 1)
    assert fit.loglik == pytest.approx(panel.weights @ brute, abs=1e-6)


@pytest.mark.parametrize(
    "tastes",
    [{"random": "intercepts", "correlated": True}, {"random": ["price", "loyalty"]}],
    ids=["intercepts", "slopes"],
)
@pytest.mark.filterwarnings("ignore:A few households dominate")
def test_the_simulated_likelihood_and_predictions_are_those_of_quadrature(tastes):
    fit, panel = messy_fit(8192, **tastes)
    brute = brute_force(fit, messy_weeks(), stock_out_shop(), 24)
    assert fit.loglik == pytest.approx(panel.weights @ brute, abs=0.1)
    p, choices = fit.predict(), pd.Series(panel.choice, panel.index)
    made = pd.Series(np.log(p.to_numpy()[np.arange(len(p)), choices[p.index]]), p.index)
    np.testing.assert_allclose(made.groupby(level=0).sum(), brute, atol=0.02)


def test_purchases_alone_match_brute_force():
    rng = np.random.default_rng(2)
    shop = two_price_shop(brands=2)
    df = normal_buyers(300, 0.8, rng, shop, trip=1.0, outside=-np.inf).record(12, rng)
    fit = model(df, discount=0.8).fit(draws=4096)
    assert fit.loglik == pytest.approx(brute_force(fit, df, shop, 40).sum(), abs=0.05)


@pytest.mark.parametrize("initial", ["stationary", "exogenous"])
@pytest.mark.parametrize("tastes", [{"correlated": True}, {"factors": 1}], ids=["full", "factor"])
def test_a_discount_factor_of_zero_gives_the_mixed_logit(initial, tastes):
    rng = np.random.default_rng(3)
    buyers, own = normal_buyers(300, 0.0, rng, trip=1.0), 0.6 * rng.normal(size=(300, 4))
    buyers.tastes = own[:, 1:] - own[:, :1] + np.outer(rng.normal(size=300), [1.2, 0.2, -0.8])
    panel = as_panel(buyers.record(20, rng))
    ours = dc.ForwardLookingLogit(
        panel, "price", discount=0, random="intercepts", initial=initial, **tastes
    ).fit(draws=16_384)
    theirs = dc.MixedLogit(panel, "price", initial=initial, **tastes).fit()
    assert (ours.nobs, list(ours.params.index)) == (theirs.nobs, list(theirs.params.index))
    assert ((ours.params - theirs.params).abs() < 0.1 * theirs.std_errors).all()
    np.testing.assert_allclose(ours.std_errors, theirs.std_errors, rtol=0.05)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=0.3)


def test_without_random_tastes_it_is_the_model_with_equal_tastes():
    exact, drawn = (model(weeks(), (), **k).fit(cov="hessian") for k in ({}, {"trip_groups": 1}))
    assert type(exact) is not type(drawn)
    np.testing.assert_allclose(drawn.params, exact.params, atol=1e-4)
    np.testing.assert_allclose(drawn.discount_set(), exact.discount_set(), atol=0.002)
    np.testing.assert_allclose(drawn.predict(), exact.predict(), atol=1e-5)
    np.testing.assert_allclose(*(f.elasticities(horizon="long") for f in (drawn, exact)), atol=1e-3)


def test_planners_are_recovered_and_the_interval_is_that_of_refits():
    fit = fitted()
    assert fit.wald_test("price = -1.5, loyalty = 1.5, discount = 0.9").pval > 0.001
    assert fit.myopia_test().pval < 1e-6
    assert "standard errors" in fit.facts["Simulation error"]
    lower = fit.conf_int().loc["discount", "lower"]
    held = model(weeks(), correlated=True, discount=lower).fit()
    gap = held.params - fit.params.drop("discount")
    assert (gap.abs() < 2.2 * fit.std_errors.drop("discount")).all()
    assert fit.evidence[0].statistic(lower) == pytest.approx(3.8415, abs=1e-3)


def test_myopic_buyers_like_sodas_are_not_taken_for_planners():
    from audit.planners import Trial, planning_panel

    from dynchoice.report.sections.forward import fit_planning

    panel = planning_panel(Trial("soda", 0.0), 0)[1]
    panel = panel.assign(n_trips=panel.columns["shops"])
    fit = fit_planning(panel, "price + feat + disp", 0, draws=256).result
    assert fit.params["loyalty"] == pytest.approx(0.4, abs=0.11)  # three standard errors
    assert fit.myopia_test().pval > 0.001


def steady_demand(buyers, weights, frequency, met):
    """Demand on a trip in the steady state, when prices move as `met` says."""
    p = buyers.chain(later := buyers.later())[0]
    chain = replace(buyers, shop=replace(buyers.shop, moves=met)).chain(later)[1]
    start = np.repeat(frequency, p.shape[2]) / p.shape[2]
    states = start @ np.linalg.matrix_power(chain, 2**22)
    return np.einsum("i,is,isj->j", weights, states, p.reshape(*states.shape, -1))


def test_demand_is_that_of_the_fitted_buyers():
    fit = messy_fit(random="intercepts", correlated=True, trip_groups=1)[0]
    shop, order = believed(fit, stock_out_shop())
    frequency, met = fit.price_states.faced_by(fit.trips.design.panel.weights)
    frequency, met = frequency[order], met[np.ix_(order, order)]
    buyers, weights = quadrature(fit, shop, fit.trip_probabilities.iloc[0], 16)
    demand, cheaper = fit.demand(std_errors=False), replace(shop, x=shop.x * [[0.8], [1.0]])
    for ours, theirs in [(demand, shop), (demand.at(factors={"a": 0.8}), cheaper)]:
        expected = steady_demand(replace(buyers, shop=theirs), weights, frequency, met)
        np.testing.assert_allclose(ours.steady_state().estimate, expected, rtol=0.003)
    path = demand.path(factors={"a": [0.8]}, permanent=True, periods=300).to_frame()
    np.testing.assert_allclose(path.iloc[-1], ours.steady_state().estimate, rtol=1e-3)


def test_simulated_panels_give_the_parameters_back():
    fit = fitted()
    many = pd.concat([weeks().assign(id=weeks()["id"] + 400 * k) for k in range(4)])
    panel = fit.simulate(as_panel(many), seed=1)
    again = dc.ForwardLookingLogit(
        panel, "price", trips="shops", random="intercepts", correlated=True
    )
    again = again.fit(draws=1024)
    assert ((again.params - fit.params).abs() < 3.5 * again.std_errors).all()
    assert not panel.bought[panel.columns["shops"] == 0].any()


def test_predictions_on_new_data_use_only_the_past():
    fit, df = fitted(), weeks().query("id < 30")
    early = df.query("t < 20").assign(id=lambda d: d["id"] + 1000)
    known, new = fit.predict(as_panel(df)), fit.predict(as_panel(early))
    np.testing.assert_allclose(new, known.query("t < 20"), atol=1e-12)
    np.testing.assert_allclose(known, fit.predict().loc[known.index], atol=0.01)
    last = df[(df["t"] == 39) & (df["shops"] == 1)].index
    with pytest.warns(dc.DataWarning, match="missing"):
        unknown = as_panel(df.assign(choice=df["choice"].mask(df.index.isin(last))))
    np.testing.assert_allclose(fit.predict(unknown), known, atol=1e-12)
    dearer = fit.predict(as_panel(df.assign(**{"price.a": df["price.a"] + 0.05})))
    first = known.groupby("id").head(1).index
    assert (dearer.loc[first, "a"] < known.loc[first, "a"]).all()


def test_trip_probabilities_by_household_matter():
    rng, trip = np.random.default_rng(4), np.tile([0.2, 1.0], 300)
    df = normal_buyers(600, 0.8, rng, loyalty=2.0, trip=trip, mean=0.5).record(50, rng)
    fit = model(df).fit(draws=1024)
    np.testing.assert_allclose(fit.trip_probabilities, trip, atol=0.15)
    assert fit.loglik > model(df, trip_groups=1).fit(draws=1024).loglik + 5
    only_trips = as_panel(df.query("shops == 1"), gaps="bridge")
    given = dc.ForwardLookingLogit(only_trips, "price", trips=pd.Series(trip), random="intercepts")
    given = given.fit(draws=1024)
    np.testing.assert_allclose(given.trip_probabilities, trip)
    for each in (fit, given):
        assert each.wald_test("discount = 0.8, loyalty = 2").pval > 0.001


def test_too_few_draws_are_reported():
    with pytest.warns(dc.ConvergenceWarning, match="More draws would move"):
        model(weeks(), correlated=True, discount=0.9).fit(draws=32)


def test_a_search_cut_short_is_no_estimate():
    with pytest.warns(dc.ConvergenceWarning, match="No maximum"):
        fit = model(weeks()).fit(draws=256, max_iterations=1)
    assert "NOT CONVERGED" in repr(fit)
    for ask in (fit.demand, fit.predict, fit.simulate, fit.myopia_test):
        with pytest.raises(dc.DynchoiceError, match="did not converge"):
            ask()


def test_a_saved_fit_does_all_that_it_did(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "whole.dynchoice")
    fit.save(tmp_path / "bare.dynchoice", data=False)
    for copy in (dc.load(tmp_path / "whole.dynchoice"), pickle.loads(pickle.dumps(fit))):
        assert copy.to_frame(0.8).equals(fit.to_frame(0.8))
        assert copy.elasticities().equals(fit.elasticities())
        assert np.array_equal(copy.simulate().choice, fit.simulate().choice)
    assert dc.load(tmp_path / "bare.dynchoice").to_frame().equals(fit.to_frame())


def test_the_bootstrap_agrees_with_the_clustered_errors():
    small = model(weeks(200, 20), discount=0.9)
    clustered, resampled = small.fit(), small.fit(cov="bootstrap", resamples=40)
    np.testing.assert_allclose(resampled.std_errors, clustered.std_errors, rtol=0.4)


@pytest.mark.parametrize(
    ("keywords", "options", "message"),
    [
        ({"random": "colour"}, {}, "Choose from"),
        ({"random": (), "correlated": True}, {}, "only with random"),
        ({"correlated": True, "factors": 1}, {}, "not both"),
        ({"random": "price", "factors": 1}, {}, "needs random 'intercepts'"),
        ({"initial": "heckman"}, {}, "stationary"),
        ({"groups": 2}, {}, "cannot be combined"),
        ({"trip_groups": 0}, {}, "trip_groups"),
        ({"trip_groups": "shops"}, {}, "one value for each household"),
        ({"trip_groups": "price"}, {}, "differs between brands"),
        ({"random": (), "groups": "shops"}, {}, "one value for each household"),
        ({}, {"method": "mpec"}, "Use method='nfxp'"),
        ({}, {"smoothing": 1}, "only to method='distance'"),
        ({}, {"draws": 3}, "draws"),
        ({"random": ()}, {"draws": 100}, "takes no draws"),
    ],
)
def test_refusals(keywords, options, message):
    with pytest.raises(dc.DynchoiceError, match=message):
        model(weeks(200, 20), **keywords).fit(**options)


def test_every_household_needs_its_trip_probability():
    panel = as_panel(weeks(200, 20).query("shops == 1"), gaps="bridge")
    with pytest.raises(dc.OptionError, match="no probability above 0 and at most 1 for 199"):
        dc.ForwardLookingLogit(panel, "price", trips=pd.Series(0.8, range(199)))


def test_a_panel_at_other_prices_draws_a_warning():
    dearer = as_panel(weeks().assign(**{"price.a": weeks()["price.a"] + 0.5}))
    with pytest.warns(dc.DataWarning, match="keep the fit's beliefs"):
        fitted().simulate(dearer)


def test_a_column_of_trip_groups_outranks_a_reused_id():
    fit, df = messy_fit(initial="stationary")[0], messy_weeks()
    renamed = df.assign(id=df["id"] + 1)  # each now has the id of one in the other group
    p = fit.predict(as_panel(renamed, gaps="break"))
    np.testing.assert_allclose(p, fit.predict(), atol=1e-12)


def test_one_trip_probability_counts_periods_and_not_trips():
    rng, trip = np.random.default_rng(5), np.tile([0.2, 1.0], 200)
    df = normal_buyers(400, 0.0, rng, trip=trip).record(50, rng).query("shops == 1")
    keywords = {"trips": pd.Series(trip), "trip_groups": 1, "discount": 0.5}
    fit = dc.ForwardLookingLogit(as_panel(df, gaps="bridge"), "price", **keywords).fit()
    np.testing.assert_allclose(fit.trip_probabilities, 0.6, atol=0.02)
    with pytest.raises(dc.DataError, match="gaps='bridge'"):
        fit.predict(as_panel(df, gaps="break"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"trips": "chance"}, "looks like their probability"),
        ({"trip_groups": 3}, "trip_groups needs trips"),
        ({"random": True}, "list of names"),
    ],
)
def test_arguments_that_would_be_misread_are_refused(keywords, message):
    with pytest.raises(dc.DynchoiceError, match=message):
        dc.ForwardLookingLogit(as_panel(weeks(200, 20).assign(chance=0.8)), "price", **keywords)

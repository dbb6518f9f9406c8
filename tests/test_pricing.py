"""Prices against reference values, a peer, brute force, and bad economics."""

import json
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import dynchoice as dc
from dynchoice.cli import main

CONDUCTS = ["markov", "commitment", "myopic"]
TWO_TYPES = ([[3, 1], [1, 2.5]], [-1.5, -2.5], [0.8, 1.2], [0.6, 0.4])
COSTS = {"a": 0.6, "b": 0.4}


def demand_of(*tastes, **options):
    return dc.Demand.from_types(list("abcde"[: np.shape(tastes[0])[-1]]), *tastes, **options)


def two_types(**options):
    return dc.Pricing(demand_of(*TWO_TYPES), **({"costs": COSTS, "discount": 0.98} | options))


def play(calendar, state=None):
    """Each period's sales of the two types, and the last state, by plain arithmetic."""
    intercepts, slopes, loyalty, weights = map(np.array, TWO_TYPES)
    state, sales = np.full((2, 2), 0.5) if state is None else state, []
    for prices in calendar:
        utility = intercepts + np.outer(slopes, prices)
        odds = np.exp(utility[:, None] + loyalty[:, None, None] * np.eye(2))
        flows = state[..., None] * odds / (1 + odds.sum(axis=2, keepdims=True))
        sales.append(weights @ flows.sum(axis=1))
        state = state + flows.sum(axis=1) - flows.sum(axis=2)
    return np.array(sales), state


def gain_of(calendar, regular):
    state, usual = play([regular] * 300)[1], np.tile(regular, (len(calendar) + 60, 1))
    changed = np.vstack([calendar, usual[len(calendar) :]])
    profits = [(each - [0.6, 0.4]) * play(each, state)[0] for each in (changed, usual)]
    return 0.98 ** np.arange(len(usual)) @ (profits[0] - profits[1])


@pytest.mark.parametrize(
    ("tastes", "costs", "discount", "expected"),
    [
        (([1, 1], -1, 0), 0.5, 0.95, [1.80826, 1.80826, 1.80826, 2.13978]),
        (([1, 1], -1, 0.5), 0.5, 0.95, [1.74717, 1.71263, 1.88319, 2.25505]),
        (([1, 1], -1, 1), 0.5, 0.95, [1.76029, 1.65870, 2.02942, 2.40884]),
        (([1, 1], -1, 0.5), 1.0, 0.998, [2.15301]),
        (([1, 1], -1, 1), 1.0, 0.998, [2.1453]),
        (
            ([2, 1.2], -1.5, 1),
            COSTS,
            0.98,
            [[1.5713, 1.1978], [1.48142, 1.10738], [1.77330, 1.39993], [1.97134, 1.92799]],
        ),
        (
            TWO_TYPES,
            COSTS,
            0.98,
            [[1.93334, 1.28756], [1.91959, 1.26978], [2.06392, 1.32690], [2.16442, 1.51228]],
        ),
    ],
)
def test_reference_prices(tastes, costs, discount, expected):
    rivals = dc.Pricing(demand_of(*tastes), costs, discount=discount)
    merged = dc.Pricing(demand_of(*tastes), costs, {"b": "a"}, discount)
    found = [*map(rivals.solve, CONDUCTS), merged.solve("markov", method="global")]
    for result, prices in zip(found, expected, strict=False):
        np.testing.assert_allclose(result.prices, prices, atol=2e-4, rtol=0)
        assert result.stable
        assert result.deviation_gain < 1e-6
        assert not result.others
        parts = result.markups
        np.testing.assert_allclose(parts.iloc[:, 1:].sum(axis=1), parts["markup"], atol=1e-8)
    np.testing.assert_allclose(merged.solve("commitment").prices, found[3].prices, atol=1e-5)


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_prices_without_loyalty_match_pyblp(conduct, monkeypatch):
    pyblp = pytest.importorskip("pyblp")
    monkeypatch.setattr(pyblp.options, "verbose", False)
    nodes, weights = np.array([-1.0, 0.2, 1.1]), np.array([0.3, 0.5, 0.2])
    quality, costs, firms = np.array([1.0, 2.0, 0.5]), np.array([0.3, 0.7, 0.2]), [1, 2, 1]
    simulation = pyblp.Simulation(
        (pyblp.Formulation("0 + prices"), pyblp.Formulation("0 + prices")),
        pd.DataFrame({"market_ids": 0, "firm_ids": firms}),
        beta=[-2],
        sigma=[[0.6]],
        agent_data=pd.DataFrame({"market_ids": 0, "weights": weights, "nodes0": nodes}),
        xi=quality,
    )
    exact = pyblp.Iteration("simple", {"atol": 1e-13})
    peer = simulation.replace_endogenous(costs, iteration=exact).product_data
    demand = demand_of(np.tile(quality, (3, 1)), -2 + 0.6 * nodes, 0, weights)
    costs, owners = (dict(zip("abc", each, strict=True)) for each in (costs, firms))
    found = dc.Pricing(demand, costs, owners).solve(conduct)
    np.testing.assert_allclose(found.prices, peer.prices.ravel(), atol=1e-8, rtol=0)
    np.testing.assert_allclose(found.shares, peer.shares.ravel(), atol=1e-8, rtol=0)


@pytest.mark.parametrize("loyalty", [-0.5, 0.6, 1.2])
@pytest.mark.parametrize(
    ("intercepts", "outside"),
    [([1, 1], None), ([5, 2], "none"), ([2, 1, 1.5], "none"), ([[3, 1], [1, 2.5]], "none")],
)
def test_the_expansion_is_near_the_global_solution(intercepts, outside, loyalty):
    pricing = dc.Pricing(demand_of(intercepts, -1.5, loyalty, outside=outside), 0.5)
    local, exact = (pricing.solve(method=method) for method in ("expansion", "global"))
    np.testing.assert_allclose(local.prices, exact.prices, rtol=2e-3)


def test_copies_of_a_type_have_the_prices_of_one():
    many = dc.Pricing(demand_of([[2, 1.2]] * 150, -1.5, 1), COSTS, discount=0.98).solve()
    assert many.facts["Method"] == "second-order expansion"
    np.testing.assert_allclose(many.prices, [1.5713, 1.1978], rtol=2e-3)


def test_strong_loyalty_gets_a_warning_or_no_answer():
    with pytest.warns(dc.ConvergenceWarning) as caught:
        dc.Pricing(demand_of([1, 1], -1, 1.8), 0.5, discount=0.95).solve(method="expansion")
    assert any("too strong" in str(each.message) for each in caught)
    with pytest.raises(dc.IdentificationError, match="No markov equilibrium"):
        dc.Pricing(demand_of([1, 1], -1, 4), 0.5, discount=0.95).solve(method="global")


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize(("slope", "weight"), [(-0.01, 0.02), (-0.1, 0.1), (-0.1, 0.01)])
def test_a_sole_seller_finds_the_higher_of_two_peaks(conduct, slope, weight):
    slopes, weights, grid = [-2, slope], [1 - weight, weight], np.geomspace(0.6, 600, 100_000)
    profits = (grid - 0.5) * ((1 - 1 / (1 + 2 * np.exp(1 + np.outer(grid, slopes)))) @ weights)
    found = dc.Pricing(demand_of([1, 1], slopes, 0, weights), 0.5, {"b": "a"}).solve(conduct)
    np.testing.assert_allclose(found.prices, grid[profits.argmax()], rtol=1e-4)


def test_far_from_the_steady_state_the_expansion_stays_near_the_global_rule():
    pricing = dc.Pricing(demand_of([3, 2.5, -1], -1, 1.2), 0.5, discount=0.95)
    with pytest.warns(dc.ConvergenceWarning, match="too far"):
        local = pricing.solve(method="expansion").rule("c")
    np.testing.assert_allclose(local, pricing.solve(method="global").rule("c"), rtol=0.1)


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_one_brand(conduct):
    found = dc.Pricing(demand_of([1], -1, 1), 0.5).solve(conduct)
    assert found.markups["markup"]["a"] == pytest.approx(1 / (1 - found.shares["a"]))


def test_surplus_has_no_level_where_everybody_buys():
    pricing = dc.Pricing(demand_of([1, 1], -1, 0.5, outside=None), 0.5)
    assert np.isnan(pricing.solve().consumer_surplus)
    table = pricing.counterfactuals(costs={"a": 0.7, "b": 0.7}).to_frame()
    np.testing.assert_allclose(table["surplus_change"], [0, 0, -0.2, -0.2], atol=1e-5)


def test_a_sole_sellers_path_is_the_best_that_an_optimiser_finds():
    loyal_to_b, weights = np.array([[0.0, 1], [0, 1]]), 0.98 ** np.arange(22)

    def loss(flat):
        calendar = flat.reshape(-1, 2)
        return -weights @ ((calendar - [0.6, 0.4]) * play(calendar, loyal_to_b)[0]).sum(axis=1)

    best = minimize(loss, np.full(44, 1.8), method="L-BFGS-B", tol=1e-13).x.reshape(-1, 2)[:4]
    for conduct in ("markov", "commitment"):
        found = two_types(owners={"b": "a"}).solve(conduct)
        path = found.path("b", 4)
        np.testing.assert_allclose(path["price"], best, atol=1e-3)
        np.testing.assert_allclose(path["share"], play(path["price"].to_numpy(), loyal_to_b)[0])
        np.testing.assert_allclose(found.rule("b"), path["price"].iloc[0], atol=1e-6)


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_cents_and_implied_costs(conduct):
    intercepts, slopes, *rest = TWO_TYPES
    cents = demand_of(intercepts, np.divide(slopes, 100), *rest)
    dollars = two_types().solve(conduct)
    found = dc.Pricing(cents, {"a": 60, "b": 40}, discount=0.98).solve(conduct)
    np.testing.assert_allclose(found.customer_values, 100 * dollars.customer_values, rtol=1e-5)
    assert found.consumer_surplus == pytest.approx(100 * dollars.consumer_surplus, rel=1e-5)
    implied = dc.Pricing(cents, discount=0.98).implied_costs(conduct, found.prices)
    np.testing.assert_allclose(implied.to_frame()["cost"], [60, 40], atol=0.02)


def test_counterfactuals_are_the_equilibria_of_the_other_worlds():
    static = demand_of(*TWO_TYPES[:2], 0, TWO_TYPES[3])
    table = two_types().counterfactuals(
        loyalty=0, costs={"a": 0.9}, owners={"b": "a"}, beliefs={"static": static}, seller="a"
    )
    worlds = {
        "baseline": two_types(),
        "no loyalty": dc.Pricing(static, COSTS),
        "new costs": two_types(costs=COSTS | {"a": 0.9}),
        "new owners": two_types(owners={"b": "a"}),
    }
    table = table.to_frame()
    for name, world in worlds.items():
        np.testing.assert_allclose(table.loc[name, "price"], world.solve().prices, atol=1e-6)
    assert table.loc[("a prices as static", "a"), "profit_lost"] > 0


def test_calendars_against_brute_force():
    regular = {"a": 2.6, "b": 1.3}
    usual, pricing = np.array([2.6, 1.3]), two_types()
    found = pricing.calendar({"a": [2.0, 2.6, 2.2]}, regular=regular)
    np.testing.assert_allclose(found.to_frame()["gain"], gain_of(found.prices, usual), atol=1e-9)

    depths = pricing.break_even("a", regular=regular).to_frame()["break_even_depth"]
    assert depths.iloc[0] > depths.iloc[1] > 0
    assert gain_of([usual * [1 - depths.iloc[0], 1]], usual)[0] == pytest.approx(0, abs=1e-9)

    def loss(prices, when):
        calendar = np.tile(usual, (4, 1))
        calendar[list(when), 0] = prices
        return -gain_of(calendar, usual)[0]

    tries = [
        minimize(loss, [2, 2], (w,), bounds=[(1.8, 2.6)] * 2) for w in combinations(range(4), 2)
    ]
    best = pricing.best_calendar("a", periods=4, deals=2, lowest={"a": 1.8}, regular=regular)
    assert best.to_frame().loc["a", "gain"] == pytest.approx(-min(t.fun for t in tries), rel=1e-6)
    assert (best.prices["a"] < 2.6).sum() == 2


@cache
def simulated_panel():
    """The second reference row: like brands, a price coefficient of -1, and loyalty of 0.5."""
    rng = np.random.default_rng(0)
    prices, choices = rng.uniform(1, 2.6, (30, 600, 2)), [rng.integers(2, size=600)]
    last = choices[0]
    for now in prices[1:]:
        utility = np.column_stack([1 - now + 0.5 * np.eye(2)[last], np.zeros(600)])
        choices.append((utility + rng.gumbel(size=(600, 3))).argmax(axis=1))
        last = np.where(choices[-1] < 2, choices[-1], last)
    frame = pd.DataFrame(prices.swapaxes(0, 1).reshape(-1, 2), columns=["price.a", "price.b"])
    chosen = np.array(["a", "b", "none"])[np.transpose(choices).ravel()]
    return dc.Panel.from_wide(frame.assign(id=frame.index // 30, choice=chosen), outside="none")


def test_intervals_from_a_fit_hold_the_truth_on_any_number_of_workers():
    demand = dc.Logit(simulated_panel(), "price").fit().demand()
    found = dc.Pricing(demand, 0.5, discount=0.95).solve()
    intervals = found.conf_int(draws=60, progress=False)
    prices = intervals.xs("price", level=-1)
    assert ((prices["lower"] < 1.74717) & (prices["upper"] > 1.74717)).all()
    assert (prices["upper"] - prices["lower"]).max() < 0.3
    pd.testing.assert_frame_equal(found.conf_int(draws=60, n_jobs=2, progress=False), intervals)


def test_the_command_gives_prices_near_the_truth(tmp_path, capsys):
    simulated_panel().to_wide().to_csv(data := tmp_path / "bought.csv", index=False)
    answer = tmp_path / "answer.json"
    command = ["price", str(data), "--out", str(tmp_path / "page.html"), "--json", str(answer)]
    for flags, message in [([], "Give --costs"), (["--costs", "a=1"], "no value for 'b'")]:
        assert main([*command, *flags]) == 1
        assert message in capsys.readouterr().err
    flags = ["--costs", "a=0.5,b=0.5", "--discount-factor", "0.95", "--conduct", "myopic"]
    assert main([*command, *flags, "--outside", "none", "--draws", "100"]) == 0
    assert "best price" in capsys.readouterr().out
    report = json.loads(answer.read_text())
    prices = pd.DataFrame(report["tables"]["prices"]).query("quantity == 'price'")
    assert ((prices["lower"] < 1.88319) & (prices["upper"] > 1.88319)).tolist() == [True, True]
    assert "for each unit of margin" in report["text"]["promotion"]


def test_a_price_in_logs_gives_the_lerner_rule():
    fit = dc.Logit(simulated_panel(), "log(price)").fit()
    assert fit.params["log(price)"] < -1
    found = dc.Pricing(fit.demand(), 0.6).counterfactuals(loyalty=0).to_frame().loc["no loyalty"]
    elasticity = -fit.params["log(price)"] * (1 - found["share"])
    np.testing.assert_allclose(1 - 0.6 / found["price"], 1 / elasticity, rtol=1e-6)


def test_prices_far_from_the_data_get_a_warning():
    demand = dc.Logit(simulated_panel(), "price").fit().demand()
    dc.Pricing(demand.at({"a": 4}), 0.5).solve()
    for each in (demand, demand.at({"a": 5, "b": 5})):
        with pytest.warns(dc.DataWarning, match="far outside"):
            dc.Pricing(each, 4).solve()


def test_market_shares_give_dynamic_markups():
    index = pd.MultiIndex.from_product([range(120), ["a", "b"]], names=["time", "product"])
    frame = index.to_frame(index=False)
    frame = frame.assign(share=0.2, price=np.random.default_rng(0).uniform(1, 2, len(frame)))
    empty = dc.Markets.from_long(frame, market=None)
    markets = dc.simulate_markets(empty, 2 - 2 * empty.values("price"), habit=1, shock_sd=0.02)
    pricing = dc.Pricing(dc.HabitLogit(markets, "price").fit().demand(), discount=0.95)
    markups = {c: pricing.implied_costs(c).to_frame()["markup"] for c in CONDUCTS}
    assert (markups["commitment"] < markups["markov"]).all()
    assert (markups["markov"] < markups["myopic"]).all()


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (
            lambda: dc.Pricing(demand_of([1, 1], -1, outside=None), 0.5, {"b": "a"}).solve(),
            "owns every alternative",
        ),
        (
            lambda: dc.Pricing(demand_of([[1, 1]] * 2, [-1, 0.1]), 0.5).solve(),
            "do not mind a higher price",
        ),
        (lambda: two_types().implied_costs(prices={"a": 0.4, "b": 0.3}), "negative cost"),
    ],
)
def test_bad_economics_gives_no_number(job, message):
    with pytest.raises(dc.IdentificationError, match=message):
        job()


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: two_types(costs={"a": 1}), "no value for 'b'"),
        (lambda: two_types(costs=-1), "negative"),
        (lambda: two_types().counterfactuals(costs={"a": -1}), "negative"),
        (lambda: two_types(owners={"a": "X", "b": "a"}), "which is 'X'"),
        (lambda: two_types(owners={"a": "X"}).counterfactuals(owners={"b": "a"}), "which is 'X'"),
        (lambda: two_types(owners=pd.Series({"a": np.nan, "b": np.nan})), "blank"),
        (lambda: two_types(owners={"a": "", "b": ""}), "blank"),
        (lambda: two_types().counterfactuals(beliefs="myopic", seller="a"), "named"),
        (lambda: two_types().calendar({"a": [-1]}, regular=2), "negative"),
        (
            lambda: two_types().best_calendar("a", periods=2, deals=1, lowest={"b": 1}, regular=2),
            "no cut",
        ),
        (lambda: two_types(margin=0.3), "not both"),
        (lambda: two_types(costs=None, margin=30), "share of the price"),
        (lambda: two_types(costs=None).solve(), "costs or margin"),
        (lambda: two_types(discount=1), "discount"),
        (lambda: two_types().solve("cartel"), "conduct"),
        (lambda: two_types().solve("myopic", method="global"), "method"),
        (lambda: two_types().solve().conf_int(), "no standard errors"),
        (lambda: two_types().solve().path({"a": 0.4}), "add up to 1"),
        (lambda: two_types().counterfactuals(seller="a"), "together"),
        (lambda: dc.Pricing(dc.Logit(simulated_panel(), "price").fit(), 1), r"demand\(\)"),
    ],
)
def test_bad_options_are_refused(job, message):
    with pytest.raises(dc.OptionError, match=message):
        job()


@pytest.mark.filterwarnings("ignore::dynchoice.DynchoiceWarning")
@pytest.mark.parametrize(
    "fit",
    [
        lambda panel: dc.Logit(panel, "price", loyalty="smoothed").fit(),
        lambda panel: dc.ForwardLookingLogit(panel, "price", discount=0.9).fit(),
        lambda panel: dc.Logit(panel, "price + I(price ** 2)").fit(),
    ],
)
def test_models_that_cannot_be_honoured_are_refused(fit):
    demand = fit(simulated_panel().head(8)).demand()
    with pytest.raises(dc.OptionError, match=r"[Pp]ric"):
        dc.Pricing(demand, 0.5)

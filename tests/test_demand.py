"""Every effect of `Demand` against a long simulation that shares no code with the package."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from simulated import purchases
from simulated_planners import Planners

import dynchoice as dc

PERIODS, COPIES = 16, 400
BRANDS = list("abc")


@cache
def messy(outside):
    """Simulated purchases with weights and stock-outs."""
    df = purchases(150, PERIODS, loyalty=1.0, outside=outside, seed=1)
    df["w"] = 1 + df.id % 3
    df["on.c"] = 1 * ((df.choice == "c") | (np.random.default_rng(0).random(len(df)) < 0.8))
    return dc.Panel.from_wide(
        df, time="t", weights="w", available="on", outside="none" if outside else None
    )


@dataclass
class Crowd:
    """Many copies of a panel's households, who choose by adding up utilities and shocks."""

    panel: dc.Panel
    params: pd.Series
    loyal: float = 1.0

    def __post_init__(self):
        panel, b, self.rng = self.panel, self.params, np.random.default_rng(0)
        self.width, n = len(panel.alternatives), COPIES * panel.n_households

        def copies(values):
            by_household = values.reshape(panel.n_households, PERIODS, *values.shape[1:])
            return np.repeat(by_household, COPIES, axis=0)

        self.price, self.on = copies(np.nan_to_num(panel.values("price"))), copies(panel.available)
        self.first = copies(panel.last_brand < 0).sum(axis=1)
        self.opening = copies(panel.choice)[np.arange(n), np.minimum(self.first, PERIODS) - 1]
        self.weight, self.each = np.repeat(panel.weights, COPIES), np.arange(n)
        second = self.rng.random(n) < b.get("share[class 2]", 0)

        def coefficient(name):
            if f"{name}[class 1]" in b:
                return np.where(second, b[f"{name}[class 2]"], b[f"{name}[class 1]"])
            normal, sd = self.rng.normal(size=n), b.get(f"sd[log[{name}]]", 0)
            mean = b.get(name, 0) * np.exp(sd * normal - sd**2 / 2)
            return mean + b.get(f"sd[{name}]", 0) * normal

        self.taste = np.column_stack([coefficient(f"intercept[{j}]") for j in panel.alternatives])
        self.slope, self.loyalty = coefficient("price"), self.loyal * coefficient("loyalty")
        self.memory = np.eye(self.width)[self.opening]

    def utility(self, t, factor=1.0, absent=()):
        """Utilities on each household's row t, without the last purchase."""
        shock = self.rng.gumbel(size=self.taste.shape)
        u = self.taste + self.slope[:, None] * self.price[self.each, t] * factor + shock
        u[:, list(absent)] = -np.inf
        return np.where(self.on[self.each, t], u, -np.inf)

    def buy(self, u, who=True):
        u = u + self.loyalty[:, None] * self.memory
        choice = u.argmax(axis=1)
        moved = self.params.get("decay", 0) * self.memory + np.eye(self.width)[choice]
        self.memory = np.where((who & (choice < 3))[:, None], moved, self.memory)
        return choice, u

    def live(self, plan):
        """Shares and surplus in each period of a plan that starts on a random occasion."""
        length = np.maximum(PERIODS - self.first, 1)
        weight = self.weight * (PERIODS - self.first)
        start, rows = self.first + self.rng.integers(length), []
        for t in range(PERIODS):
            self.buy(self.utility(t), (self.first <= t) & (t < start))
        for h, change in enumerate(plan):
            t = np.minimum(self.first + (start - self.first + h) % length, PERIODS - 1)
            choice, u = self.buy(self.utility(t, *change))
            surplus = (u.max(axis=1) - (u[:, 3] if self.width > 3 else 0)) / -self.slope
            rows.append([*np.bincount(choice, weight, self.width), weight @ surplus])
        return np.array(rows) / weight.sum()

    def settle(self, *change):
        return replace(self).live([change] * 50)[18:].mean(axis=0)


MODELS = {
    "pooled": lambda panel: dc.Logit(panel, "price").fit(),
    "classes": lambda panel: dc.LatentClassLogit(
        panel, "price", random=["intercepts", "price"]
    ).fit(),
    "mixed": lambda panel: dc.MixedLogit(
        panel, "price", random=["intercepts", "loyalty"], lognormal="price"
    ).fit(draws=128),
    "smoothed": lambda panel: dc.MixedLogit(panel, "price", loyalty="smoothed").fit(draws=128),
}
CASES = [
    ("pooled", False),
    ("classes", True),
    ("mixed", False),
    ("mixed", True),
    ("smoothed", True),
]


@cache
def fitted(name, outside):
    return MODELS[name](messy(outside))


def cut(panel, factor):
    return np.where(np.arange(len(panel.alternatives)) == 1, factor, 1.0)


@pytest.mark.parametrize(("name", "outside"), CASES)
def test_steady_states_match_a_long_simulation(name, outside):
    fit, panel = fitted(name, outside), messy(outside)
    demand, crowd = fit.demand(std_errors=False), Crowd(panel, fit.params)
    usual, dearer, withdrawn = crowd.settle(), crowd.settle(cut(panel, 1.3)), crowd.settle(1.0, [0])
    no_loyalty = replace(crowd, loyal=0.0).settle()

    np.testing.assert_allclose(demand.steady_state().estimate, usual[:-1], atol=0.005)
    np.testing.assert_allclose(demand.at(factors={"b": 1.3}).shares(), dearer[:3], atol=0.005)
    for effect, after in [
        (demand.without_brand("a"), withdrawn),
        (demand.without_loyalty(), no_loyalty),
    ]:
        np.testing.assert_allclose(effect.estimate["change"], (after - usual)[:-1], atol=0.004)
    elasticities = demand.elasticities(horizon="long", change=0.3).estimate["b"]
    np.testing.assert_allclose(elasticities, (dearer / usual - 1)[:-1] / 0.3, atol=0.025)
    surplus = demand.consumer_surplus(factors={"b": 1.3}).estimate
    assert surplus["change"] == pytest.approx((dearer - usual)[-1], rel=0.025)
    if outside:
        assert surplus["baseline"] == pytest.approx(usual[-1], rel=0.015)


@pytest.mark.parametrize(("name", "outside"), CASES)
def test_paths_match_a_long_simulation(name, outside):
    fit, panel, factors = fitted(name, outside), messy(outside), [1, 0.3, 0.6, 1, 1]
    crowd = Crowd(panel, fit.params)
    before, after = (
        replace(crowd).live([(cut(panel, f),) for f in plan])[:, :-1] for plan in ([1] * 5, factors)
    )
    path = fit.demand(std_errors=False, shoppers=50_000).path(factors={"b": factors[:3]}, periods=5)
    np.testing.assert_allclose(path.to_frame(), after, atol=0.01)
    np.testing.assert_allclose(path.to_frame(relative=True), after / before - 1, atol=0.04)
    assert path.to_frame(relative=True).loc[3, "b"] > 0.02


@pytest.mark.parametrize(("name", "outside"), CASES[:4])
def test_caused_purchases_match_a_count(name, outside):
    fit = fitted(name, outside)
    crowd, counts, own = Crowd(messy(outside), fit.params), np.zeros(3), np.eye(3)
    second = np.full(len(crowd.each), -1)

    def best_rival(u, brand):
        return np.where(own[np.minimum(brand, 2)] == 1, -np.inf, u).argmax(axis=1)

    for t in range(1, PERIODS):
        last, bonus = crowd.memory.argmax(axis=1), crowd.loyalty[:, None]
        second = np.where(crowd.first == t, best_rival(crowd.utility(t)[:, :3], last), second)
        buys = (crowd.first <= t) & ((crowd.utility(t) + bonus * crowd.memory).argmax(axis=1) < 3)
        u = crowd.utility(t)[:, :3]
        choice, otherwise = (
            (u + bonus * own[np.minimum(k, 2)]).argmax(axis=1) for k in (last, second)
        )
        repeats = buys & (choice == last)
        counts += [crowd.weight @ marks for marks in (repeats & (otherwise != last), buys, repeats)]
        second = np.where(buys, best_rival(u, choice), second)
        crowd.memory[buys] = np.eye(crowd.width)[choice[buys]]
    found = fit.demand(std_errors=False).caused_share().estimate
    np.testing.assert_allclose(found, counts[0] / counts[1:], atol=0.005)


def test_heckmans_first_purchase_starts_the_chain():
    fit = dc.MixedLogit(messy(False), "price", initial="heckman").fit(draws=128)
    simulated = [fit.simulate(seed=seed) for seed in range(150)]
    shares = np.mean(
        [np.bincount(p.choice, p.weights[p.household] * ~p.starts) for p in simulated], axis=0
    )
    path = fit.demand(std_errors=False).path(factors={"a": [1.0]}, periods=1)
    np.testing.assert_allclose(path.to_frame().iloc[0], shares / shares.sum(), atol=0.008)


def test_planners_are_evaluated_at_the_offers_that_they_met():
    df = purchases(400, 25, "abcd", slope=-5, spread=0, outside=True)
    panel = dc.Panel.from_wide(df, time="t", outside="none")
    planners = dc.ForwardLookingLogit(panel, "log(price)", discount=0).fit()
    assert not planners.price_states.exact
    ours, logit = planners.demand(), dc.Logit(panel, "log(price)").fit().demand()
    for horizon in ("short", "long"):
        found = [np.diag(each.elasticities(horizon=horizon).estimate) for each in (ours, logit)]
        np.testing.assert_allclose(*found, rtol=0.03)
    np.testing.assert_allclose(ours.shares(), logit.shares(), rtol=0.03)


def test_the_surplus_of_planners_is_their_mean_utility():
    panel = dc.Panel.from_wide(Planners(trip=0.7).frame(300, 30), time="t", outside="none")
    fit = dc.ForwardLookingLogit(panel, "price", discount=0.9, trips="shops").fit()
    b, rng, n = fit.params, np.random.default_rng(0), 20_000
    buyers = Planners(0.9, 0.7, b["loyalty"], b["price"], b.filter(like="intercept").to_numpy())
    values, z, last = (
        buyers.values(buyers.settled()),
        rng.integers(8, size=n),
        rng.integers(3, size=n),
    )
    total = np.zeros(2)
    for t in range(120):
        shock = rng.gumbel(size=(n, 4)) - np.euler_gamma
        shops, choice = rng.random(n) < 0.7, (values[z, last] + shock).argmax(axis=1)
        flow = buyers.tastes + buyers.slope * buyers.prices[z] + buyers.loyalty * np.eye(3)[last]
        enjoyed = (np.pad(flow, [(0, 0), (0, 1)]) + shock)[np.arange(n), choice]
        total += (t >= 50) * np.array([enjoyed @ shops, shops.sum()])
        last = np.where(shops & (choice < 3), choice, last)
        z = (buyers.moves.cumsum(axis=1)[z, :-1] < rng.random((n, 1))).sum(axis=1)
    surplus = fit.demand().consumer_surplus().estimate["baseline"]
    assert surplus == pytest.approx(total[0] / total[1] / -b["price"], rel=0.02)


TYPES = {"intercepts": [[3, 1, 0.5], [1, 2.5, 2]], "price": [-1.5, -2.5], "loyalty": [0.8, 1.2]}
PRICES = {"a": 2.0, "b": 1.3, "c": 1.1}


@pytest.mark.parametrize("outside", ["none", None])
def test_given_types_match_a_long_simulation(outside):
    demand = dc.Demand.from_types(BRANDS, **TYPES, weights=[3, 2], outside=outside)
    rng, n, own = np.random.default_rng(0), 20_000, np.eye(3)
    kind = 1 * (np.arange(n) >= 0.6 * n)
    v = (TYPES["intercepts"] + np.outer(TYPES["price"], [*PRICES.values()]))[kind]
    bonus, last, second = np.array(TYPES["loyalty"])[kind, None], kind, 2 + 0 * kind
    sales, counts = np.zeros(3), np.zeros(2)
    for t in range(130):
        best = (v + rng.gumbel(size=v.shape) + bonus * own[last]).max(axis=1)
        buys, u = (best > rng.gumbel(size=n)) | (outside is None), v + rng.gumbel(size=v.shape)
        choice, otherwise = ((u + bonus * own[k]).argmax(axis=1) for k in (last, second))
        sales += (t >= 50) * np.bincount(choice, buys) / (80 * n)
        counts += (t >= 50) * np.array(
            [buys @ (1.0 * (choice == last) * (otherwise != last)), buys.sum()]
        )
        second = np.where(buys, np.where(own[choice] == 1, -np.inf, u).argmax(axis=1), second)
        last = np.where(buys, choice, last)
    np.testing.assert_allclose(demand.shares(PRICES), sales, atol=0.003)
    assert demand.shares(pd.Series(PRICES)).index.tolist() == BRANDS
    caused = demand.at(PRICES).caused_share().estimate["purchases"]
    assert caused == pytest.approx(counts[0] / counts[1], abs=0.002)
    np.testing.assert_allclose(demand.at(PRICES).diversion(horizon="long").estimate.sum(), 1)


def test_a_price_threshold_gives_no_spike():
    df = purchases(300).round(1)
    fit = dc.Logit(dc.Panel.from_wide(df), "price + I(price <= 1)").fit()
    for horizon in ("short", "long"):
        assert np.abs(fit.elasticities(horizon=horizon)).max(axis=None) < 2


def test_every_effect_has_an_interval_and_a_plot():
    demand = fitted("classes", True).demand()
    effects = [
        demand.steady_state({"a": 1.0}),
        demand.elasticities(horizon=3),
        demand.diversion(),
        demand.path({"a": [0.6, None, 0.7]}),
        demand.promotion("a"),
        demand.caused_share(),
        demand.loyalty_share("repeat"),
        demand.consumer_surplus(without="c"),
        demand.counterfactual(params={"loyalty": 0.2}, without=["a", "b"]),
    ]
    for effect in effects:
        interval = effect.conf_int()
        assert (interval["lower"] <= interval["upper"]).all()
        assert (interval["lower"] < interval["upper"]).any()
        assert effect.plot().has_data()
        assert effect._repr_html_()


def test_standard_errors_match_the_spread_over_simulated_panels():
    def effects(fit):
        demand = fit.demand(shoppers=2000)
        found = [demand.elasticities(horizon="long"), demand.consumer_surplus(without="a")]
        found += [demand.without_loyalty(), demand.caused_share(), demand.diversion(horizon=1)]
        return pd.concat(
            [effect.to_frame().iloc[[-3 if effect.estimate.ndim == 2 else -1]] for effect in found]
        )

    panels = (
        dc.Panel.from_wide(purchases(200, spread=0, seed=s, outside=True), outside="none")
        for s in range(100)
    )
    tables = np.array([effects(dc.Logit(panel, "price").fit()) for panel in panels])
    np.testing.assert_allclose(tables[..., 1].mean(axis=0), tables[..., 0].std(axis=0), rtol=0.22)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda d: d.shares({"a": 1.0}), "no price for 'b', 'c'"),
        (lambda d: d.shares([1, 2, 3]), "must name its brands"),
        (lambda d: d.shares(PRICES | {"z": 1}), "'z' is not among"),
        (lambda d: d.shares(PRICES | {"a": np.nan}), "must be a number"),
        (lambda d: d.at(PRICES).elasticities("feat"), "not among the model's attributes"),
        (lambda d: d.at(PRICES).elasticities(horizon=0), "horizon"),
        (lambda d: d.at(PRICES).path({"a": [1, 2], "b": [1]}), "same number of periods"),
        (lambda d: d.at(PRICES, factors={"a": 0.9}), "twice"),
        (lambda d: dc.Demand.from_types(BRANDS, [1, 2], -1), "each of the 3 brands"),
        (lambda d: dc.Demand.from_types(BRANDS, **TYPES, weights=[1, 2, 3]), "2 types"),
        (lambda d: dc.Demand.from_types(BRANDS, [1, 2, 3], 0.1).consumer_surplus(PRICES), "price"),
        (
            lambda d: (
                dc.MixedLogit(messy(True), "price", random="price")
                .fit(draws=64)
                .demand()
                .consumer_surplus()
            ),
            "lognormal",
        ),
        (lambda d: dc.Logit(messy(True), "log(price)").fit().demand().consumer_surplus(), "plain"),
        (lambda d: fitted("pooled", False).demand().consumer_surplus(), "only a change"),
        (lambda d: fitted("pooled", False).demand().counterfactual(without=["a", "b"]), "left"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(dc.OptionError, match=message):
        ask(dc.Demand.from_types(BRANDS, **TYPES))


def test_short_records_do_not_make_a_deal_permanent():
    panel = dc.Panel.from_wide(purchases(4000, 3, loyalty=2.0, slope=-4, spread=0))
    fit = dc.Logit(panel, "price").fit()
    b, price = fit.params, np.random.default_rng(0).uniform(0.5, 1.5, (200_000, 3))
    intercepts = [b.get(f"intercept[{brand}]", 0) for brand in BRANDS]

    def steady(factor):
        v = intercepts + b["price"] * price * [factor, 1, 1]
        moves = softmax(v[:, None] + b["loyalty"] * np.eye(3), axis=2).mean(axis=0)
        return np.linalg.matrix_power(moves, 200)[0]

    found = fit.elasticities(horizon="long")["a"]
    np.testing.assert_allclose(found, np.log(steady(1.001) / steady(0.999)) / 0.002, rtol=0.03)


@pytest.mark.parametrize("name", ["pooled", "smoothed"])
def test_at_other_prices_effects_start_from_their_steady_state(name):
    fit, panel = fitted(name, True), messy(True)
    plans = ([(cut(panel, 1.6),)] * 30 + [(cut(panel, 1.6 * rise),)] for rise in (1, 1.3))
    before, after = (Crowd(panel, fit.params).live(plan)[-1, :-1] for plan in plans)
    found = fit.demand(std_errors=False).at(factors={"b": 1.6}).elasticities(change=0.3)
    np.testing.assert_allclose(
        found.estimate["b"], (after / before - 1) / 0.3, atol=0.02, rtol=0.08
    )
    assert found.std_errors.isna().all(axis=None)
    assert "after their first purchase" in found.summary()


@pytest.mark.parametrize("term", ["reference(price, 0.8)", "stock(price, 0.7)"])
def test_a_memory_has_always_known_the_prices_of_at(term):
    df = purchases(200, 15, "ab")
    gap = df["price.b"] - df["price.a"]
    odds = -3 * gap + 2 * gap.groupby(df.id).shift(fill_value=0)
    choices = np.where(odds > np.random.default_rng(0).logistic(size=len(df)), "b", "a")
    demand = (
        dc.Logit(dc.Panel.from_wide(df.assign(choice=choices)), f"price + {term}").fit().demand()
    )
    np.testing.assert_allclose(
        demand.at({"a": 1.5}).shares(), demand.shares({"a": 1.5}), atol=0.006
    )


def test_labels_of_types_and_periods_are_honoured():
    table = pd.DataFrame(TYPES["intercepts"], ["x", "y"], BRANDS)[["c", "a", "b"]]
    labelled = dc.Demand.from_types(BRANDS, table, pd.Series({"y": -2.5, "x": -1.5}), [0.8, 1.2])
    demand = dc.Demand.from_types(BRANDS, **TYPES).at(PRICES)
    np.testing.assert_allclose(labelled.shares(PRICES), demand.shares())
    late = demand.path(pd.DataFrame({"a": [1.0]}, [2])).to_frame()
    np.testing.assert_allclose(late, demand.path({"a": [None, None, 1.0]}).to_frame())
    with pytest.raises(dc.OptionError, match="not for each brand"):
        dc.Demand.from_types(BRANDS, [1, 1, 1], pd.Series(PRICES))


def test_a_steady_state_holds_however_rare_switching_is():
    demand = dc.Demand.from_types("ab", [1, 0], -1, loyalty=40, outside=None)
    assert demand.shares({"a": 1, "b": 1})["a"] == pytest.approx(1 / (1 + np.exp(-2)))

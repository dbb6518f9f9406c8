"""Durations, pairs and covariates, on populations whose probabilities come from plain NumPy.

A population has one household for each history, weighted by its exact probability. A correct
conditional likelihood then returns the true parameters to rounding, with no sampling error.
"""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax, logsumexp
from simulated import purchases
from statsmodels.discrete.conditional_models import ConditionalLogit

import dynchoice as dc

TYPES = [([0.0, 0.9, -0.5], 0.95), ([0.0, -0.8, 0.6], 0.6)]


def population(n, periods, start, step, utility, price_paths, *, regimes=None, forward=True):
    """`utility(state, y, price, tastes)` and `step(state, y)` define the model."""
    regimes = regimes or [[np.zeros(n)]]  # each a list of equally likely price vectors
    stay = np.eye(len(regimes)) * 0.7 + 0.3 / len(regimes)
    states = list(dict.fromkeys(start))
    for state in states:
        states += [s for s in dict.fromkeys(step(state, y) for y in range(n)) if s not in states]
    after = np.array([[states.index(step(s, y)) for y in range(n)] for s in states])
    solved = []
    for tastes, discount in TYPES:
        u = np.array(
            [
                [[[utility(s, y, p, tastes) for y in range(n)] for s in states] for p in r]
                for r in regimes
            ]
        )
        value = np.zeros((len(regimes), len(states)))
        for _ in range(700):
            w = u + forward * discount * (stay @ value)[:, None, after]
            value = logsumexp(w, axis=3).mean(axis=1)
        solved.append(log_softmax(w, axis=3))
    frames = []
    for k, path in product(range(len(start)), price_paths or [[(0, 0)] * periods]):
        y = np.array(list(product(range(n), repeat=periods)))
        state, log_p = np.full(len(y), k), np.log([[1 + k], [3]]) + np.zeros(len(y))
        for t, (z, e) in enumerate(path):
            log_p += np.array(solved)[:, z, e, state, y[:, t]]
            state = after[state, y[:, t]]
        shown = [path[0], *path]
        frames.append(
            pd.DataFrame(
                {
                    "id": len(frames) * len(y) + np.repeat(range(len(y)), periods + 1),
                    "choice": np.insert(y, 0, start[k][0], axis=1).ravel(),
                    "w": np.repeat(np.exp(log_p).sum(axis=0), periods + 1),
                    **{
                        f"price.{j}": [regimes[z][e][j] for z, e in shown] * len(y)
                        for j in range(n)
                    },
                    **{
                        f"level.{j}": [regimes[z][0][j] for z, _ in shown] * len(y)
                        for j in range(n)
                    },
                }
            )
        )
    return pd.concat(frames, ignore_index=True)


STEP = {(1, 2): -0.6, (1, 3): 0.5, (2, 2): 0.3, (2, 3): -0.4}
PAIR = {(0, 1): 0.9, (0, 2): 0.2, (1, 2): 0.5}
OFFERS = [[np.array([1.0, 1.5, 1.2]), np.array([1.0, 0.8, 1.6])]]
OFFER_PATHS = [
    [(0, e) for e in path] for path in ([0, 1, 1, 1, 1, 1], [1, 0, 0, 1, 0, 0], [0, 0, 0, 0, 0, 0])
]


def runs(
    cap,
    periods,
    *,
    forward,
    switch=lambda k, j: 0.7 * (k == j),
    priced=False,
    start=((0, 1), (1, 1), (2, 1)),
):
    def utility(s, y, price, tastes):
        held = sum(STEP.get((y, d), 0) for d in range(2, s[1] + 1)) if y == s[0] else 0
        return tastes[y] + switch(s[0], y) + held - 1.3 * price[y]

    def step(s, y):
        return (y, min(s[1] + 1, cap) if y == s[0] != 0 else 1)

    paths, regimes = ([p[:periods] for p in OFFER_PATHS], OFFERS) if priced else (None, None)
    df = population(3, periods, start, step, utility, paths, regimes=regimes, forward=forward)
    return dc.Panel.from_wide(df, weights="w")


def assert_true(fit, truth):
    assert fit.params.to_dict() == pytest.approx(truth, abs=1e-8)


def steps(*ds):
    return {f"duration[{j},{d}]": value for (j, d), value in STEP.items() if d in ds}


@pytest.mark.parametrize("max_length", [None, 5])
@pytest.mark.parametrize("forward", [False, True])
def test_duration_with_an_unknown_initial_duration(forward, max_length):
    panel = runs(3, 7, forward=forward, start=((0, 1), (1, 1), (1, 3), (2, 2)))
    fit = dc.FixedEffectsLogit(panel, max_duration=3, base=0, forward_looking=forward).fit(
        max_length=max_length
    )
    assert_true(fit, {"loyalty": 0.7} | (steps(3) if forward else steps(2, 3)))
    assert ("sub-histories" in fit.summary()) == (max_length is not None)


def test_the_myopic_estimator_is_wrong_for_forward_looking_buyers():
    fit = dc.FixedEffectsLogit(runs(3, 6, forward=True), max_duration=3, base=0).fit()
    assert (fit.params - pd.Series({"loyalty": 0.7} | steps(2, 3))).abs().max() > 0.02


@pytest.mark.parametrize("priced", [False, True])
def test_pairs(priced):
    panel = runs(
        1,
        4,
        forward=not priced,
        switch=lambda k, j: -PAIR.get((min(k, j), max(k, j)), 0),
        priced=priced,
    )
    fit = dc.FixedEffectsLogit(panel, "price" * priced, loyalty="pairs").fit(
        bandwidth=0 if priced else None
    )
    assert_true(
        fit,
        {f"loyalty[{a},{b}]": v for (a, b), v in PAIR.items()}
        | ({"price": -1.3} if priced else {}),
    )


def test_user_parameterised_switching_costs():
    panel = runs(1, 3, forward=True, switch=lambda k, j: -0.8 * abs(j - k) + 0.2 * (j - k) ** 2)
    costs = {"linear": lambda k, j: abs(j - k), "square": lambda k, j: (j - k) ** 2}
    assert_true(dc.FixedEffectsLogit(panel, loyalty=costs).fit(), {"linear": -0.8, "square": 0.2})


@pytest.mark.parametrize("forward", [False, True])
def test_duration_with_prices(forward):
    model = dc.FixedEffectsLogit(
        runs(2, 6, forward=forward, priced=True),
        "price",
        max_duration=2,
        base=0,
        forward_looking=forward,
    )
    assert_true(
        model.fit(bandwidth=0), {"loyalty": 0.7} | steps(2) | ({} if forward else {"price": -1.3})
    )


def test_static_choice_among_three():
    panel = runs(1, 3, forward=False, switch=lambda k, j: 0, priced=True)
    first = np.isin(np.arange(len(panel)), panel.offsets)  # not drawn from the model
    assert_true(
        dc.FixedEffectsLogit(panel.drop(first), "price", loyalty=None).fit(), {"price": -1.3}
    )


def pantry(
    caps, cost=lambda p: p, loyalty=0.7, forward=True, wait=lambda brand, d: (0.4, 0.2)[brand] * d
):
    def utility(s, y, price, tastes):
        if y == 2:
            return tastes[s[0]] - wait(*s) - 0.5 + tastes[2]
        return tastes[y] - 1.3 * cost(price[y]) + loyalty * (y == s[0])

    def step(s, y):
        return (s[0], min(s[1] + 1, caps[s[0]])) if y == 2 else (y, 1)

    regimes = [
        [np.array([*p, 0]) for p in offers]
        for offers in ([(2, 2.2), (1.2, 2.2)], [(2.6, 2), (2.6, 1.1)])
    ]
    paths = [
        [(0, 1)] + [(0, 0)] * 5,
        [(1, 0), (1, 1), (1, 0), (0, 0), (0, 0), (0, 1)],
        [(1, 0)] * 6,
    ]
    return population(
        3, 6, [(0, 1), (1, 1)], step, utility, paths, regimes=regimes, forward=forward
    )


def demand(df, **keywords):
    panel = dc.Panel.from_wide(df, weights="w", outside=2)
    return dc.FixedEffectsDemand(panel, regular="level", **keywords).fit(bandwidth=0)


DEMAND = {"price": -1.3, "loyalty": 0.7, "depletion[0]": 0.4, "depletion[1]": 0.2}


@pytest.mark.parametrize("forward", [False, True])
def test_demand_with_a_cap_for_each_brand(forward):
    assert_true(
        demand(pantry((3, 2), forward=forward), max_duration={0: 3, 1: 2}, forward_looking=forward),
        DEMAND,
    )


def test_demand_without_a_cap_allows_any_duration_dependence():
    df = pantry((7, 7), wait=lambda brand, d: np.sin(d + brand))
    assert_true(demand(df), {"price": -1.3, "loyalty": 0.7})
    assert abs(demand(df, max_duration=1).params["price"] + 1.3) > 0.02


def test_demand_with_log_income_and_characteristics():
    frames = [
        pantry((2, 2), lambda p, mu=mu: -np.log(1 - p / mu), 0.7 + 0.1 * mu).assign(
            mu=mu, id=lambda d, mu=mu: d.id + mu / 10
        )
        for mu in (4, 7)
    ]
    fit = demand(pd.concat(frames), max_duration=2, income="mu", characteristics={"loyalty": "mu"})
    assert_true(fit, DEMAND | {"loyalty:mu": 0.1})


def test_swaps_respect_availability():
    df = runs(1, 5, forward=False, priced=True).to_wide()
    # Take brand 2 away in two periods, and reweigh by hand for myopic buyers of one type.
    off = df.occasion.isin([3, 6]).to_numpy()
    v = (
        np.array(TYPES[0][0])
        - 1.3 * df.filter(like="price").to_numpy()
        + 0.7 * np.eye(3)[np.roll(df.choice, 1)]
    )
    v[off, 2] = -np.inf
    log_p = pd.Series(log_softmax(v, axis=1)[df.index, df.choice]).where(df.occasion > 1, 0)
    df = df.assign(w=np.exp(log_p.groupby(df.id).transform("sum")), **{"on.2": ~off}).query("w > 0")
    fit = dc.FixedEffectsLogit(dc.Panel.from_wide(df, weights="w", available="on"), "price").fit(
        bandwidth=0
    )
    assert_true(fit, {"price": -1.3, "loyalty": 0.7})


def test_average_effects_of_a_population():
    effects = dc.FixedEffectsLogit(runs(1, 4, forward=False)).fit().average_effects().params
    pi = np.exp([log_softmax(np.add(tastes, 0.7 * np.eye(3)), axis=1) for tastes, _ in TYPES])
    np.testing.assert_allclose(
        effects.filter(like="repeat"), np.diag(0.4 * pi[0] + 0.6 * pi[1]), atol=1e-9
    )


def test_one_type_without_dynamics_is_the_pooled_logit_at_the_fixed_slopes():
    panel = dc.Panel.from_wide(purchases(3000, spread=0))
    second = dc.FixedEffectsLogit(panel, "price").fit().fit_types(1, regimes=1)
    pooled = dc.Logit(panel, "price").fit()
    np.testing.assert_allclose(
        second.counterfactual()["baseline"], pooled.predict().mean(), atol=0.015
    )
    np.testing.assert_allclose(second.elasticities(), pooled.elasticities(), rtol=0.2)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_static_binary_matches_statsmodels():
    df = dc.datasets.union().to_wide()
    peer = ConditionalLogit(df["union"], df[["married", "lwage"]], groups=df["nr"]).fit(
        method="newton"
    )
    fit = dc.FixedEffectsLogit(dc.datasets.union(), "married:alt + lwage:alt", loyalty=None).fit(
        cov="hessian"
    )
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-7)
    np.testing.assert_allclose(fit.std_errors, peer.bse, rtol=1e-4)
    assert fit.loglik == pytest.approx(peer.llf)


@pytest.mark.parametrize(("cap", "reference"), [(4, [-0.2048, 0.358]), (3, [-1.3218, 0.596])])
def test_bus_references(cap, reference):
    model = dc.FixedEffectsLogit(
        dc.datasets.bus_histories(), forward_looking=True, max_duration=cap, base=0
    )
    fit = model.fit(cov="hessian")
    assert [round(fit.params.item(), 4), round(fit.std_errors.item(), 3)] == reference


def test_the_two_exact_likelihoods_agree():
    panel = dc.datasets.catsup().head(9)
    general = dc.FixedEffectsLogit(panel, loyalty={"half": lambda k, j: 2.0 * (k == j)}).fit()
    np.testing.assert_allclose(2 * general.params, dc.FixedEffectsLogit(panel).fit().params)


def test_a_patient_solution_is_continuous_in_the_discount_factor():
    model = dc.DynamicModel.last_purchase("ab", {"loyalty": 1, "depletion[a]": 0.3}, max_duration=4)
    values = [
        model.solve([0, 1, 2], d).log_probability(["a", "none", "b"]) for d in (1 - 1e-7, 1 - 1e-12)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-4)


def soda_demand(**keywords):
    return dc.FixedEffectsDemand(dc.datasets.soda(), **keywords)


def simple(*formula, **keywords):
    return dc.FixedEffectsLogit(dc.Panel.from_wide(purchases()), *formula, **keywords)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: simple("price").fit(cov="hessian"), dc.OptionError, "composite"),
        (lambda: simple().fit(bandwidth=1), dc.OptionError, "bandwidth applies"),
        (lambda: simple("price").fit(bandwidth=-1), dc.OptionError, "bandwidth must"),
        (lambda: simple("price").fit(bandwidth=0), dc.IdentificationError, "widen the bandwidth"),
        (lambda: simple("price + income:alt").fit(), dc.IdentificationError, "income.*absorbed"),
        (lambda: simple("price + I(2 * price)").fit(), dc.IdentificationError, "collinear"),
        (lambda: simple(max_duration=0), dc.OptionError, "max_duration"),
        (lambda: simple(base="z"), dc.OptionError, "base"),
        (lambda: simple(loyalty="lag"), dc.OptionError, "loyalty"),
        (lambda: simple(loyalty=None), dc.OptionError, "no parameters"),
        (lambda: simple(loyalty={"far": lambda k, j: j - k}), dc.OptionError, "far"),
        (
            lambda: simple(loyalty={"a": lambda k, j: j == "a"}).fit(),
            dc.IdentificationError,
            "any length",
        ),
        (lambda: simple().myopia_test(), dc.IdentificationError, "cannot be tested"),
        (
            lambda: simple("price").fit().effect_bounds("effect"),
            dc.OptionError,
            "without covariates",
        ),
        (lambda: simple().fit().effect_bounds("effect", "a"), dc.OptionError, "last"),
        (
            lambda: simple().fit().effect_bounds("effect", "a", last="b", periods=20),
            dc.TooLargeError,
            "periods",
        ),
        (lambda: simple().fit().fit_types(discount=0.9), dc.OptionError, "myopic"),
        (
            lambda: dc.FixedEffectsLogit(dc.datasets.soda(), max_duration=2),
            dc.OptionError,
            "two meanings",
        ),
        (lambda: dc.FixedEffectsDemand(dc.datasets.cracker()), dc.DataError, "no-purchase"),
        (lambda: soda_demand(income="n_trips"), dc.DataError, "one number for each household"),
        (lambda: soda_demand(max_duration={"private": 2}), dc.OptionError, "no cap for"),
        (lambda: soda_demand(characteristics={"prize": ["n_trips"]}), dc.OptionError, "prize"),
        (lambda: soda_demand().fit().fit_types(discount=0.9), dc.OptionError, "max_duration"),
        (lambda: soda_demand(max_duration=1).fit().fit_types(), dc.OptionError, "discount"),
        (lambda: dc.identify(5, 20), dc.TooLargeError, "too many"),
        (lambda: dc.DynamicModel.last_choice("ab", {"loyalti": 1}), dc.OptionError, "loyalti"),
        (
            lambda: dc.DynamicModel.last_choice("ab", {}).solve([0, 0], 1.0),
            dc.OptionError,
            "discount",
        ),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_step_that_the_panel_is_too_short_for_is_named():
    with pytest.warns(dc.DataWarning, match=r"duration\[1,3\]"):
        fit = dc.FixedEffectsLogit(
            runs(3, 4, forward=True), max_duration=3, base=0, forward_looking=True
        ).fit()
    assert_true(fit, {"loyalty": 0.7})

"""Forward-looking choice.

The first races fit a million simulated trips, with six brands, 100 price states and a discount
factor of 0.9. The baseline is the textbook method in NumPy: value iteration inside SciPy's L-BFGS-B
with numerical gradients, each solution starting from the last. A tuned baseline iterates on
relative values, which converge far sooner. All are timed from the same cell counts to the
estimates. The package scans the whole range of the discount factor; the baselines climb from 0.5.

The last fits Rust's model at a discount factor of 0.9999 to one simulated fleet of 104 buses over
80 months, from a data frame to standard errors. econirl is given the estimated transition. Both are
run once beforehand, so compilation is left out.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from harness import Race, peak_gigabytes, require, timed
from scipy.optimize import minimize
from scipy.special import log_softmax

import dynchoice as dc
from dynchoice.forward.profile import nested_fixed_point


def planners(brands: int, states: int, households: int, discount: float) -> dc.Panel:
    rng = np.random.default_rng(0)
    moves = 0.6 * np.eye(states) + 0.4 * rng.dirichlet(np.ones(states), states)
    prices = dc.PriceProcess(moves, rng.uniform(1, 2.5, (states, 1, brands)), np.ones((states, 1)))
    params = {"price": -1.5, "loyalty": 1.8}
    model = dc.DynamicModel.last_purchase(range(brands), params, prices=prices)
    return model.simulate(np.zeros((households, brands + 1)), discount, periods=50)


def value_iteration(
    counts: np.ndarray, prices: np.ndarray, moves: np.ndarray, relative: bool
) -> np.ndarray:
    brands, value = prices.shape[1], np.zeros(counts.shape[:2])

    def loss(theta: np.ndarray) -> float:
        nonlocal value
        flow = theta[2:-1] + theta[0] * prices[:, None] + theta[1] * np.eye(brands)
        change = np.inf
        while change > 1e-11:
            ahead = theta[-1] * moves @ value
            v = np.dstack([flow + ahead[:, None], ahead])
            new = np.logaddexp.reduce(v, axis=2)
            new -= relative * new[0, 0]
            change, value = np.abs(new - value).max(), new
        return -float((counts * log_softmax(v, axis=2)).sum() / counts.sum())

    limits = [(None, None)] * (brands + 2) + [(0, 0.99)]  # nearer 1 the baseline takes hours
    options = {"ftol": 1e-13, "gtol": 1e-7}
    start = np.append(np.zeros(brands + 2), 0.5)
    return minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=limits, options=options).x


def nested_races() -> Iterator[Race | str]:
    dc.ForwardLookingLogit(planners(4, 16, 500, 0.9), "price", discount=0.9).fit()
    panel = planners(6, 100, 20_000, 0.9)
    model, preparing = timed(lambda: dc.ForwardLookingLogit(panel, "price"))
    fit, fitting = timed(model.fit, 3)
    _, seconds = timed(lambda: nested_fixed_point(fit.trips, panel.weights, None, 500), 3)
    peak, (lower, upper) = peak_gigabytes(), fit.conf_int().loc["discount"]
    require(fit.wald_test("loyalty = 1.8, discount = 0.9").pval > 0.001, "the truth is rejected")
    require(peak < 2, f"memory reached {peak:.1f} GB")
    yield (
        f"Finding the {len(fit.price_states.steps)} price states and the cell counts took "
        f"{preparing:.1f} s, and `fit`, with standard errors and the profile interval, "
        f"{fitting:.1f} s. The discount factor of 0.9 came out as {fit.params['discount']:.3f} "
        f"({lower:.3f} to {upper:.3f}). Peak memory, with the making of the data, was {peak:.1f} "
        "GB against a limit of 2."
    )
    states, known, counts = fit.price_states, panel.last_brand >= 0, np.zeros((100, 6, 7))
    np.add.at(counts, (states.state[known], panel.last_brand[known], panel.choice[known]), 1)
    baseline = partial(value_iteration, counts, states.centres[:, :6, 0], states.transition)
    for name, target in (("value iteration", 20), ("relative value iteration", None)):
        theta, peer_seconds = timed(partial(baseline, relative=target is None))
        gap = np.abs((theta - fit.params) / fit.std_errors).max()
        require(gap < 0.02, f"{name} ends {gap} standard errors away")
        agreement = f"{name.capitalize()} ends within {gap:.0e} standard errors of the package."
        yield Race("Nested fixed point", name, seconds, peer_seconds, target, agreement)


def fleet() -> pd.DataFrame:
    rng, months = np.random.default_rng(0), []
    state, step = rng.integers(30, size=104), np.zeros(104, int)
    for _ in range(80):
        new = rng.random(104) < 2e-5 * state**2
        months.append({"bus": range(104), "state": state, "decision": 1 * new, "usage": step})
        step = rng.choice(3, 104, p=[0.35, 0.64, 0.01])
        state = np.minimum(state * ~new + step, 89)
    return pd.concat(map(pd.DataFrame, months)).sort_values("bus", kind="stable", ignore_index=True)


def rust_race() -> Race:
    from econirl import NFXP
    from econirl.datasets import rust_bus_reward_spec

    df = fleet()
    dc.ReplacementModel(df).fit()
    fit, seconds = timed(lambda: dc.ReplacementModel(df).fit(), 5)
    keep, later = np.zeros((90, 90)), df[df.duplicated("bus")]
    for step, chance in fit.increments.items():
        keep[range(90), np.minimum(np.arange(90) + step, 89)] += chance

    def peer() -> NFXP:
        model = NFXP(90, discount=0.9999, utility=rust_bus_reward_spec(90))
        with warnings.catch_warnings(action="ignore"):
            return model.fit(later, state="state", action="decision", id="bus", transitions=keep)

    peer()
    theirs, peer_seconds = timed(peer)
    values = [theirs.params_["replacement_cost"], 1000 * theirs.params_["operating_cost"]]
    gap = np.abs((values - fit.params) / fit.std_errors).max()
    require(gap < 0.02, f"econirl ends {gap} standard errors away")
    agreement = f"econirl's estimates are within {gap:.0e} standard errors of the package's."
    return Race("Rust's model", "econirl NFXP", seconds, peer_seconds, 10, agreement)


def run() -> Iterator[Race | str]:
    yield from nested_races()
    yield rust_race()

"""Forward-looking choice.

The first race fits simulated buyers of four brands, with 16 price states and a discount factor of
0.95, to 100,000 trips. The baseline is the textbook method in NumPy: value iteration inside SciPy's
L-BFGS-B with numerical gradients. It is given the same cell counts, starts each iteration from the
last solution, and computes no standard errors. The package is timed from the panel to the
standard errors and the profile interval.

The second fits Rust's model at a discount factor of 0.9999 to one simulated fleet of 104 buses over
80 months, from a data frame to standard errors. econirl is given the estimated transition. Both are
run once beforehand, so compilation is left out.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Race, peak_gigabytes, require, timed
from scipy.optimize import minimize
from scipy.special import log_softmax

import dynchoice as dc


def planners(brands: int, states: int, households: int, discount: float) -> dc.Panel:
    rng = np.random.default_rng(0)
    moves = 0.6 * np.eye(states) + 0.4 * rng.dirichlet(np.ones(states), states)
    prices = dc.PriceProcess(moves, rng.uniform(1, 2.5, (states, 1, brands)), np.ones((states, 1)))
    params = {"price": -1.5, "loyalty": 1.8}
    model = dc.DynamicModel.last_purchase(range(brands), params, prices=prices)
    return model.simulate(np.zeros((households, brands + 1)), discount, periods=50)


def value_iteration(counts: np.ndarray, prices: np.ndarray, moves: np.ndarray) -> np.ndarray:
    brands, value = prices.shape[1], np.zeros(counts.shape[:2])

    def loss(theta: np.ndarray) -> float:
        nonlocal value
        flow = theta[2:-1] + theta[0] * prices[:, None] + theta[1] * np.eye(brands)
        change = np.inf
        while change > 1e-11:
            ahead = theta[-1] * moves @ value
            v = np.dstack([flow + ahead[:, None], ahead])
            new = np.logaddexp.reduce(v, axis=2)
            new -= new[0, 0]  # relative values converge far sooner
            change, value = np.abs(new - value).max(), new
        return -float((counts * log_softmax(v, axis=2)).sum() / counts.sum())

    limits = [(None, None)] * (brands + 2) + [(0, 0.9999)]
    options = {"ftol": 1e-13, "gtol": 1e-7}
    start = np.append(np.zeros(brands + 2), 0.5)
    return minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=limits, options=options).x


def nested_race() -> Race:
    panel = planners(4, 16, 2000, 0.95)
    dc.ForwardLookingLogit(panel, "price").fit()
    fit, seconds = timed(lambda: dc.ForwardLookingLogit(panel, "price").fit(), 3)
    states, known, counts = fit.price_states, panel.last_brand >= 0, np.zeros((16, 4, 5))
    np.add.at(counts, (states.state[known], panel.last_brand[known], panel.choice[known]), 1)
    theta, peer_seconds = timed(
        lambda: value_iteration(counts, states.centres[:, :4, 0], states.transition)
    )
    gap = np.abs((theta - fit.params) / fit.std_errors).max()
    require(gap < 0.02, f"value iteration ends {gap} standard errors away")
    agreement = f"Value iteration ends within {gap:.0e} standard errors of the same estimates."
    return Race("Nested fixed point", "value iteration", seconds, peer_seconds, 20, agreement)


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
    theirs, peer_seconds = timed(peer, 3)
    values = [theirs.params_["replacement_cost"], 1000 * theirs.params_["operating_cost"]]
    gap = np.abs((values - fit.params) / fit.std_errors).max()
    require(gap < 0.02, f"econirl ends {gap} standard errors away")
    agreement = f"econirl's estimates are within {gap:.0e} standard errors of the package's."
    return Race("Rust's model", "econirl NFXP", seconds, peer_seconds, 10, agreement)


def run() -> Iterator[Race | str]:
    yield nested_race()
    panel = planners(6, 100, 20_000, 0.9)
    fit, seconds = timed(lambda: dc.ForwardLookingLogit(panel, "price").fit())
    peak, (lower, upper) = peak_gigabytes(), fit.conf_int().loc["discount"]
    require(fit.wald_test("loyalty = 1.8, discount = 0.9").pval > 0.001, "the truth is rejected")
    require(peak < 2, f"memory reached {peak:.1f} GB")
    yield (
        f"A million simulated trips, with six brands and {len(fit.price_states.steps)} price "
        f"states, took {seconds:.1f} s. The discount factor of 0.9 came out as "
        f"{fit.params['discount']:.3f} ({lower:.3f} to {upper:.3f}). Peak memory, with the making "
        f"of the data, was {peak:.1f} GB against a limit of 2."
    )
    yield rust_race()

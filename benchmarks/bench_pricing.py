"""Equilibrium prices.

We know of no package that solves these games, so the baseline is backward induction on a grid of
states. It is vectorised, interpolates by cubic splines, and uses the coarsest grid that comes
within 0.0002 of the reference prices. Linear interpolation is no baseline, as its kinks keep the
prices from settling. With two types the splines need few points, so they are quicker still. They
cannot go much further, as each type multiplies the points. The time of dynchoice includes its
several starts and its verification, which the baseline lacks. All demands are made up.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from harness import Race, isolated, require, table, timed
from scipy.interpolate import RectBivariateSpline

import dynchoice as dc

INTERCEPTS, SLOPES = np.array([[3, 1], [1, 2.5]]), np.array([-1.5, -2.5])
LOYALTY, WEIGHTS = np.array([0.8, 1.2]), np.array([0.6, 0.4])
COSTS, DISCOUNT, REFERENCE = np.array([0.6, 0.4]), 0.98, np.array([1.93334, 1.28756])
Surface = Callable[[np.ndarray], np.ndarray]


def period(prices: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Profits and the next state, by grid point. A state is each type's share loyal to brand 0."""
    plain = np.exp(INTERCEPTS[..., None] + SLOPES[:, None, None] * prices)
    sales, following = 0.0, 0.0
    for last, mass in enumerate([state, 1 - state]):
        odds = plain * np.exp(np.outer(LOYALTY, np.eye(2)[last]))[..., None]
        scale = mass / (1 + odds.sum(axis=1))
        sales = sales + np.tensordot(WEIGHTS, odds * scale[:, None], 1)
        following = following + (odds[:, 0] + (last == 0)) * scale
    return (prices - COSTS[:, None]) * sales, following


def surface(values: np.ndarray) -> Surface:
    axis = np.linspace(0, 1, size := round(len(values) ** 0.5))
    spline = RectBivariateSpline(axis, axis, values.reshape(size, size))
    return lambda state: spline.ev(*state)


def newton_step(payoff: Surface, centre: np.ndarray, width: float) -> np.ndarray:
    below, at, above = (payoff(centre + step) for step in (-1e-3, 0, 1e-3))
    return centre - np.clip(1e-3 * (above - below) / 2 / (above + below - 2 * at), -width, width)


def backward_induction(size: int) -> np.ndarray:
    """The steady-state prices, from a grid of so many points along each side."""
    grid = np.reshape(np.meshgrid(*[np.linspace(0, 1, size)] * 2, indexing="ij"), (2, -1))
    prices, values = np.tile(COSTS[:, None] + 1, size**2), np.zeros((2, size**2))

    def payoff(firm: int, ahead: Surface, own: np.ndarray) -> np.ndarray:
        profits, following = period(np.where(np.eye(2)[firm, :, None], own, prices), grid)
        return profits[firm] + DISCOUNT * ahead(following)

    change = 1.0
    for _ in range(100):
        before = prices.copy()
        payoffs = [partial(payoff, firm, surface(values[firm])) for firm in (0, 1)]
        for firm in (0, 1) * 3:
            prices[firm] = newton_step(payoffs[firm], prices[firm], min(3 * change, 0.5))
        values = np.array([payoffs[firm](prices[firm]) for firm in (0, 1)])
        if (change := np.abs(prices - before).max()) < 5e-5:
            break
    rules, state = [surface(each) for each in prices], np.full((2, 1), 0.5)
    for _ in range(60):
        steady = np.array([rule(state) for rule in rules])
        state = period(steady, state)[1]
    return steady[:, 0]


def race() -> Race:
    demand = dc.Demand.from_types(["a", "b"], INTERCEPTS, SLOPES, LOYALTY, WEIGHTS)
    pricing = dc.Pricing(demand, dict(zip("ab", COSTS, strict=True)), discount=DISCOUNT)
    found, seconds = timed(pricing.solve, 5)
    require(np.abs(found.prices - REFERENCE).max() < 2e-4, "the prices are wrong")
    for size in (4, 5, 6, 8, 11):
        prices, peer_seconds = timed(partial(backward_induction, size), 5)
        if (error := np.abs(prices - REFERENCE).max()) < 2e-4:
            break
    require(error < 2e-4, "no grid is accurate enough")
    job, peer = "Markov prices, 2 types and 2 firms", f"backward induction, {size} by {size} points"
    return Race(job, peer, seconds, peer_seconds, 50, "Both are within 0.0002 of the reference.")


def five_firms(conduct: str, types: int) -> float:
    rng = np.random.default_rng(0)
    tastes = rng.normal(1, 1, (types, 5)), -rng.uniform(1.5, 2.5, types), rng.uniform(0.3, 1, types)
    pricing = dc.Pricing(dc.Demand.from_types(list("abcde"), *tastes), 0.5)
    found, seconds = timed(partial(pricing.solve, conduct), 3)
    require(found.stable and found.deviation_gain < 1e-4, "the prices are no equilibrium")
    return seconds


def run() -> Iterator[Race | str]:
    yield race()
    seconds, gigabytes = isolated(five_firms, "markov", 200)
    yield (
        f"The Markov equilibrium of 200 types and 5 firms takes {seconds:.2g} s, and its process "
        f"peaks at {gigabytes:.2f} GB. The aim is under 2 GB{', missed' * (gigabytes > 2)}."
    )
    times = {types: five_firms("commitment", types) for types in (1_000, 4_000, 16_000)}
    power = np.polyfit(np.log([*times]), np.log([*times.values()]), 1)[0]
    yield f"Commitment prices for 5 firms take a time that grows as types to the power {power:.2f}."
    yield table(["Types", "Time"], [[f"{n:,}", f"{each:.3g} s"] for n, each in times.items()])

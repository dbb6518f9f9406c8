"""Forward-looking buyers from plain NumPy, sharing no code with the package."""

from dataclasses import dataclass, field
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

PRICES = np.array(list(product([1.0, 2.0], [1.2, 2.2], [1.5, 2.0])))


@dataclass
class Planners:
    """Three brands with two prices each. The last choice is no purchase."""

    discount: float = 0.9
    trip: float = 1.0
    loyalty: float = 1.8
    slope: float = -1.5
    tastes: tuple = (0.3, 0.1, 0.0)
    stay: float = 0.7  # a brand's chance of keeping its price
    outside: float = 0.0  # minus infinity forces a purchase
    prices: np.ndarray = field(default_factory=PRICES.copy)

    @property
    def moves(self):
        return reduce(np.kron, [[[self.stay, 1 - self.stay], [1 - self.stay, self.stay]]] * 3)

    @property
    def met(self):
        """The moves that prices make, which are those expected."""
        return self.moves

    def values(self, later):
        """Choice values by price state and last brand, given next period's values."""
        ahead = self.discount * self.moves @ later
        flow = self.tastes + self.slope * self.prices[:, None] + self.loyalty * np.eye(3)
        return np.dstack([flow + ahead[:, None], self.outside + ahead])

    def period_before(self, later):
        waiting = self.discount * self.moves @ later
        now = self.trip * logsumexp(self.values(later), axis=2) + (1 - self.trip) * waiting
        return now - now[0, 0]

    def settled(self):
        value = np.zeros((8, 3))
        while np.abs((new := self.period_before(value)) - value).max() > 1e-13:
            value = new
        return new

    def step(self, states, values):
        """Demand on a trip, and next period's distribution of states."""
        flows = states[..., None] * softmax(values, axis=2)
        after = self.trip * (flows[..., :3].sum(axis=1) + flows[..., 3]) + (1 - self.trip) * states
        return flows.sum(axis=(0, 1)), self.met.T @ after

    def steady(self):
        states, values = np.full((8, 3), 1 / 24), self.values(self.settled())
        for _ in range(2000):
            demand, states = self.step(states, values)
        return demand, states

    def frame(self, households, periods, seed=0):
        rng, values, frames = np.random.default_rng(seed), self.values(self.settled()), []
        z, last = rng.integers(8, size=households), rng.integers(3, size=households)
        for t in range(periods):
            shops = rng.random(households) < self.trip
            best = (values[z, last] + rng.gumbel(size=(households, 4))).argmax(axis=1)
            choice = np.where(shops, best, 3)
            row = {"id": range(households), "t": t, "choice": np.take([*"abc", "none"], choice)}
            row |= {f"price.{b}": self.prices[z, j] for j, b in enumerate("abc")}
            frames.append(pd.DataFrame(row | {"shops": 1 * shops}))
            last = np.where(choice < 3, choice, last)
            z = (self.moves.cumsum(axis=1)[z, :-1] < rng.random((households, 1))).sum(axis=1)
        return pd.concat(frames).sort_values(["id", "t"], ignore_index=True)

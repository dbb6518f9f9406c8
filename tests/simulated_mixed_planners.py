"""Forward-looking buyers with continuous tastes, sharing no code with the package."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax


@dataclass(frozen=True, eq=False)
class Shop:
    """A Markov chain of regimes, each with equally likely offers."""

    brands: tuple
    attributes: tuple
    x: np.ndarray  # regimes, offers, brands, attributes; NaN if the brand is not on the shelf
    moves: np.ndarray

    def walk(self, households, periods, rng):
        """Each household's own regimes and offers, as periods by households."""
        regimes = [rng.integers(len(self.moves), size=households)]
        for _ in range(periods - 1):
            running = self.moves.cumsum(axis=1)[regimes[-1], :-1]
            regimes.append((running < rng.random((households, 1))).sum(axis=1))
        return np.array(regimes), rng.integers(self.x.shape[1], size=(periods, households))


def two_price_shop(stay=0.9, brands=3):
    """Each brand has a high and a low price, and keeps it with some chance."""
    levels = [(1.0 + 0.2 * j, 2.0 + 0.1 * j) for j in range(brands)]
    moves = reduce(np.kron, [[[stay, 1 - stay], [1 - stay, stay]]] * brands)
    x = np.array(list(product(*levels)))[:, None, :, None]
    return Shop(tuple("abcdefgh"[:brands]), ("price",), x, moves)


@dataclass(eq=False)
class Buyers:
    """Every array has the households first."""

    shop: Shop
    tastes: np.ndarray
    slopes: np.ndarray
    loyalty: np.ndarray
    trip: np.ndarray
    discount: float
    outside: float = 0.0  # minus infinity forces a purchase

    def choice_values(self, later):
        """By household, regime, offer, last brand and choice, with no purchase last."""
        flow = np.einsum("zejk,ik->izej", self.shop.x, self.slopes) + self.tastes[:, None, None]
        flow = np.nan_to_num(flow, nan=-np.inf) + later[:, :, None]
        loyal = self.loyalty[:, None, None, None, None] * np.eye(later.shape[2])
        waits = np.broadcast_to(later[:, :, None, :, None], (*flow.shape, 1)) + self.outside
        return np.concatenate([flow[:, :, :, None] + loyal, waits], axis=4)

    def chain(self, later):
        """Choice probabilities on a trip, and a period's moves of regime and last brand."""
        (n, regimes, brands), trip = later.shape, self.trip[:, None, None, None]
        p = softmax(self.choice_values(later), axis=4).mean(axis=2)
        own = trip * p[..., :-1] + (1 - trip + trip * p[..., -1:]) * np.eye(brands)
        return p, np.einsum("izlj,zy->izlyj", own, self.shop.moves).reshape(n, regimes * brands, -1)

    def later(self):
        """The discounted value of ending a period in each regime, loyal to each brand."""
        value = np.zeros((len(self.tastes), len(self.shop.moves), self.tastes.shape[1]))
        trip, eye = self.trip[:, None, None], np.eye(value[0].size)
        for _ in range(50):  # policy iteration
            later = self.discount * self.shop.moves @ value
            best = logsumexp(self.choice_values(later), axis=4).mean(axis=2)
            gap = (trip * best + (1 - trip) * later - value).reshape(len(value), -1, 1)
            if not self.discount or np.abs(gap).max() < 1e-10:
                return later - later[:, :, :1]
            step = np.linalg.solve(eye - self.discount * self.chain(later)[1], gap)
            value = value + step.reshape(value.shape)
        raise RuntimeError("The values did not settle.")

    def choices(self, regimes, offers, trips, rng, drift=0.0):
        """Periods by households. With `drift`, myopic buyers' tastes follow an AR(1) process."""
        (n, brands), later, chosen = self.tastes.shape, self.later(), []
        each, last, tastes = np.arange(n), rng.integers(brands, size=n), self.tastes
        mean, root = tastes.mean(axis=0), np.linalg.cholesky(np.cov(tastes.T)) if drift else None
        for z, offer, shops in zip(regimes, offers, trips, strict=True):
            u = np.einsum("ijk,ik->ij", self.shop.x[z, offer], self.slopes) + later[each, z]
            u = np.nan_to_num(u + tastes, nan=-np.inf)
            u[each, last] += self.loyalty
            u = np.column_stack([u, later[each, z, last] + self.outside])
            chosen.append(np.where(shops, (u + rng.gumbel(size=u.shape)).argmax(axis=1), brands))
            last = np.where(chosen[-1] < brands, chosen[-1], last)
            if drift:
                news = np.sqrt(1 - (1 - drift) ** 2) * rng.normal(size=tastes.shape) @ root.T
                tastes = mean + (1 - drift) * (tastes - mean) + news
        return np.array(chosen)

    def frame(self, regimes, offers, trips, chosen):
        """One row for each household and period."""
        periods, n = chosen.shape
        x, brands = self.shop.x[regimes.T.ravel(), offers.T.ravel()], self.shop.brands
        columns = {
            "id": np.repeat(np.arange(n), periods),
            "t": np.tile(np.arange(periods), n),
            "choice": np.take([*brands, "none"], chosen.T.ravel()),
            "shops": 1 * trips.T.ravel(),
        }
        for (j, brand), (k, name) in product(enumerate(brands), enumerate(self.shop.attributes)):
            columns[f"{name}.{brand}"] = x[:, j, k]
        if np.isnan(x).any():
            columns |= {f"stocked.{b}": 1 * ~np.isnan(x[:, j, 0]) for j, b in enumerate(brands)}
        return pd.DataFrame(columns)

    def record(self, periods, rng, before=200):
        """A frame of so many periods, after the buyers have long been shopping."""
        path = self.shop.walk(len(self.tastes), before + periods, rng)
        path = *path, rng.random(path[0].shape) < self.trip
        return self.frame(*(part[before:] for part in (*path, self.choices(*path, rng))))


def normal_buyers(households, discount, rng, shop=None, loyalty=1.0, trip=0.8, mean=0.0, **rest):
    """Buyers whose tastes have a spread of 1 and correlations of 0.3, and a price slope of -1.5."""
    shop, ones = shop or two_price_shop(), np.ones(households)
    covariance = 0.3 + 0.7 * np.eye(len(shop.brands))
    tastes = rng.multivariate_normal(np.full(len(shop.brands), mean), covariance, households)
    slopes = np.full((households, 1), -1.5)
    return Buyers(shop, tastes, slopes, loyalty * ones, trip * ones, discount, **rest)

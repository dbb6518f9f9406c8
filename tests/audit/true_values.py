"""The true value of everything that an analysis prints, from a very large simulated panel."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from audit.buyers import simulate


class Occasions(NamedTuple):
    """Occasions with a known last brand, household by household."""

    household: np.ndarray
    odds: np.ndarray  # the exponential of each brand's value
    response: np.ndarray  # of each brand's value to the log of its price
    price: np.ndarray
    last: np.ndarray
    choice: np.ndarray
    caused: np.ndarray
    weights: np.ndarray
    following: np.ndarray  # the household's next occasion, or its first again
    waiting: float  # the odds of no purchase: 1, or 0 where only purchases count


def _occasions(records, purchases_only):
    design = records.design
    bought = records.choice < len(design.brands)
    last = pd.DataFrame(np.where(bought, records.choice, np.nan)).ffill(axis=1).shift(axis=1)
    recorded = np.arange(bought.shape[1]) < design.lengths[:, None]
    kept = recorded & last.notna().to_numpy() & (bought if purchases_only else design.trips)
    household, price = np.nonzero(kept)[0], design.x[..., 0][kept]
    following = np.arange(1, len(household) + 1)
    ends = np.append(np.diff(household) > 0, True)
    following[ends] = np.searchsorted(household, household[ends])
    return Occasions(
        household=household,
        odds=np.exp(records.value[kept]),
        response=records.slope[household, None] * price,
        price=price,
        last=last.to_numpy()[kept].astype(int),
        choice=records.choice[kept],
        caused=records.caused[kept],
        weights=records.weights[household],
        following=following,
        waiting=0.0 if purchases_only else 1.0,
    )


def _sales(seen, loyalty, brand, factor, lasting, periods):
    """A brand's share in each period, after its price is multiplied for so many periods."""
    rows = np.arange(0, len(seen.last), len(seen.last) // 40_000 + 1)
    state, weights = np.eye(seen.odds.shape[1])[seen.last[rows]], seen.weights[rows]
    shares, extra = [], np.expm1(loyalty)
    for t in range(periods):
        odds = seen.odds[rows]
        if t < lasting:
            odds[:, brand] *= np.exp((factor - 1) * seen.response[rows, brand])
        state = state / (seen.waiting + odds.sum(axis=1, keepdims=True) + extra * odds)
        buys = odds * (state.sum(axis=1, keepdims=True) + extra * state)
        shares.append(np.average(buys[:, brand], weights=weights))
        state, rows = buys + seen.waiting * state, seen.following[rows]
    return np.array(shares)


def _elasticity(seen, loyalty, brand, periods, step):
    up, down = (
        _sales(seen, loyalty, brand, np.exp(size), periods, periods)[periods // 2 :].mean()
        for size in (step, -step)
    )
    return np.log(up / down) / (2 * step)


def _mean_repeat(seen, loyalty, brand):
    """The chance of buying a brand after itself, averaged within and then over households."""
    later = np.append(False, np.diff(seen.household) == 0)
    odds = seen.odds[later]
    stays = np.exp(loyalty) * odds[:, brand]
    chance = pd.Series(stays / (odds.sum(axis=1) - odds[:, brand] + stays))
    return chance.groupby(seen.household[later]).mean().mean()


@cache
def true_values(design, truth, mess=None):
    """By name. What belongs to one brand is under (name, brand)."""
    copies = 800_000 // design.lengths.sum() * (1 if design.trips is None else 2)
    records = simulate(design, truth, np.random.default_rng(1), mess, copies)
    seen, loyalty = _occasions(records, purchases_only=True), records.loyalty
    repeats, weights = seen.choice == seen.last, seen.weights
    cut = loyalty / -design.slopes["price"]
    paid = np.average(seen.price[np.arange(len(weights)), seen.choice], weights=weights)
    values = {
        "loyalty": loyalty,
        **design.slopes,
        "price equivalent": cut,
        "share of price": cut / paid,
        "discount": truth.discount,
        "purchases": weights @ seen.caused / weights.sum(),
        "repeat purchases": weights @ seen.caused / (weights @ repeats),
    }
    trips = None if design.trips is None else _occasions(records, purchases_only=False)
    for j, brand in enumerate(design.brands):
        own = weights * (seen.choice == j)
        values["repeat purchases", brand] = own @ seen.caused / (own @ repeats)
        values["repeat probability", brand] = _mean_repeat(seen, loyalty, j)
        values["short", brand] = _elasticity(seen, loyalty, j, 1, 1e-4)
        values["long", brand] = _elasticity(seen, loyalty, j, 24, 0.05)
        usual, promoted = (_sales(seen, loyalty, j, factor, 1, 9) for factor in (1, 0.8))
        change = promoted - usual
        values["rise", brand] = change[0] / usual[0]
        values["later", brand] = change[1:].sum() / change[0]
        if trips is not None:
            values["short per trip", brand] = _elasticity(trips, loyalty, j, 1, 1e-4)
            values["long per trip", brand] = _elasticity(trips, loyalty, j, 80, 0.01)
    return values

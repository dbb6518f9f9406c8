"""Simulated receipts with a known price coefficient and loyalty, in plain NumPy."""

import numpy as np
import pandas as pd

PRICE, LOYALTY = -2.0, 1.0
BRANDS, LITRES = ["cola", "lime", "root"], np.array([1.0, 2.0])


def receipts(households=600, weeks=30, stores=6, local=False, spread=0.0, seed=0):
    """Lines, products and shelf prices. Utility is linear in a brand's price per litre.

    Stores have price levels. A brand is on deal in a fifth of the weeks, in the whole chain or, if
    `local`, store by store. It comes in two sizes, and the large one is cheaper by the litre.
    Every trip also buys bread, and half buy soda.
    """
    rng = np.random.default_rng(seed)
    level = np.exp(rng.normal(0, 0.08, (stores, 1, 1)) + rng.normal(0, 0.04, (stores, 1, 3)))
    shape = (stores if local else 1, weeks, 3)
    cut = (rng.random(shape) < 0.2) * rng.uniform(0.15, 0.4, shape)
    per_litre = np.array([2.0, 1.8, 1.5]) * level * (1 - cut)
    package = (per_litre[..., None] * LITRES * [1.1, 0.9]).round(2)
    store, last = rng.integers(stores, size=households), rng.integers(3, size=households)
    taste = np.array([0.8, 0.5, 0]) + rng.normal(0, spread, (households, 3))
    frames = []
    for week in range(weeks):
        utility = taste + PRICE * per_litre[store, week] + LOYALTY * np.eye(3)[last]
        brand = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
        buys, size = rng.random(households) < 0.5, rng.integers(2, size=households)
        last, units = np.where(buys, brand, last), rng.integers(1, 4, size=households)
        day = pd.Timestamp("2024-01-03") + pd.to_timedelta(
            7 * week + rng.integers(7, size=households), "D"
        )
        trip = pd.DataFrame({"hh": range(households), "date": day, "store": store})
        paid = (units * package[store, week, brand, size]).round(2)
        frames.append(trip.assign(upc=100 + 10 * brand + size, units=units, dollars=paid)[buys])
        frames.append(trip.assign(upc=900, units=1, dollars=2.5))
    s, w, b, k = np.indices(package.shape).reshape(4, -1)
    dates = pd.Timestamp("2024-01-03") + pd.to_timedelta(7 * w, "D")
    shelf = pd.DataFrame(
        {"store": s, "date": dates, "upc": 100 + 10 * b + k, "price": package.ravel()}
    )
    products = pd.DataFrame(
        [
            (100 + 10 * j + k, name, f"{k + 1} L", "soda")
            for j, name in enumerate(BRANDS)
            for k in (0, 1)
        ]
        + [(900, "bakery", "20 OZ", "bread")],
        columns=["upc", "brand", "size", "type"],
    )
    return pd.concat(frames, ignore_index=True), products, shelf

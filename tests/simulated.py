"""Simulated purchases from plain NumPy, sharing no code with the package."""

import numpy as np
import pandas as pd


def purchases(
    households=150,
    periods=8,
    brands="abc",
    *,
    loyalty=0.6,
    slope=-1.5,
    spread=1.0,
    outside=False,
    seed=0,
):
    """A wide frame of choices that follow ten unrecorded periods."""
    rng = np.random.default_rng(seed)
    labels, n = [*brands, "none"] if outside else [*brands], len(brands)
    taste = 1.5 - 0.3 * np.arange(n) + spread * rng.normal(size=(households, n))
    last, income, frames = rng.integers(n, size=households), rng.normal(size=households), []
    for t in range(-10, periods):
        price = rng.uniform(0.5, 1.5, (households, n))
        v = taste + slope * price + loyalty * (last[:, None] == np.arange(n))
        v = np.pad(v, [(0, 0), (0, len(labels) - n)])
        choice = (v + rng.gumbel(size=v.shape)).argmax(axis=1)
        last = np.where(choice < n, choice, last)
        row = {
            "id": range(households),
            "t": t + 1,
            "choice": np.take(labels, choice),
            "income": income,
        }
        frames.append(pd.DataFrame(row | {f"price.{b}": price[:, j] for j, b in enumerate(brands)}))
    return pd.concat(frames[10:]).sort_values(["id", "t"], ignore_index=True)

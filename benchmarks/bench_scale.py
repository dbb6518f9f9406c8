"""Growth and large panels.

All data are simulated: households with normal tastes and loyalty to the last brand shop in stores
whose prices follow a Hi-Lo pattern. Each time runs from a panel in memory to standard errors, with
the kernels compiled. In the first table, memory is what the fit allocates, traced in a second run.
In the second, each model has a new process, whose peak includes the panel and its making.
"""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bench_forward import fleet
from harness import isolated, require, table, timed

import dynchoice as dc


def shoppers(households: int, trips: int, brands: int, outside: bool = False) -> dc.Panel:
    rng, stores = np.random.default_rng(0), 200
    regular, on_sale = np.linspace(1, 2, brands), np.zeros((stores, brands), bool)
    taste = rng.normal(1.5 * regular - 1, 0.8, (households, brands))
    last, store = rng.integers(brands, size=households), np.arange(households) % stores
    prices, choices = np.empty((households, trips, brands)), np.empty((households, trips), np.int8)
    for t in range(trips):
        on_sale = rng.random(on_sale.shape) < np.where(on_sale, 0.5, 0.1)
        prices[:, t] = (regular * (1 - 0.3 * on_sale))[store]
        v = np.pad(taste - 1.5 * prices[:, t] + 0.6 * np.eye(brands)[last], [(0, 0), (0, +outside)])
        choices[:, t] = (v + rng.gumbel(size=v.shape)).argmax(axis=1)
        last = np.where(choices[:, t] < brands, choices[:, t], last)
    frame = pd.DataFrame(prices.reshape(-1, brands), copy=False).add_prefix("price.")
    frame = frame.assign(id=np.arange(households).repeat(trips), choice=choices.ravel())
    return dc.Panel.from_wide(frame, outside=brands if outside else None)


def buses(n: int) -> pd.DataFrame:
    one = fleet()
    return pd.concat(
        [one.assign(bus=one.bus + 104 * k) for k in range(n // 100)], ignore_index=True
    )


def markets(n: int) -> dc.Markets:
    market, time, product = np.indices((n // 10, 100, 4)).reshape(3, -1)
    price = np.random.default_rng(0).uniform(0.5, 1.5, len(time))
    frame = pd.DataFrame({"market": market, "time": time, "product": product, "price": price})
    empty = dc.Markets.from_long(frame.assign(share=0.1))
    return dc.simulate_markets(empty, -1.5 * price, 2, shock_sd=0.2)


PURCHASES = partial(shoppers, trips=12, brands=3)
WEEKS = partial(shoppers, trips=24, brands=3, outside=True)
GROWING: dict[str, tuple[int, Callable[[int], Any], Callable[[Any], Any]]] = {
    "Logit": (5000, PURCHASES, lambda p: dc.Logit(p, "price").fit()),
    "MixedLogit": (1000, PURCHASES, lambda p: dc.MixedLogit(p, "price").fit()),
    "LatentClassLogit": (1000, PURCHASES, lambda p: dc.LatentClassLogit(p, "price").fit(starts=2)),
    "PanelProbit": (400, PURCHASES, lambda p: dc.PanelProbit(p, "price", ar1=True).fit(draws=128)),
    "LearningLogit": (400, PURCHASES, lambda p: dc.LearningLogit(p, "price").fit(draws=128)),
    "FixedEffectsLogit": (5000, PURCHASES, lambda p: dc.FixedEffectsLogit(p).fit()),
    "The same, with prices": (5000, PURCHASES, lambda p: dc.FixedEffectsLogit(p, "price").fit()),
    "FixedEffectsDemand": (2000, WEEKS, lambda p: dc.FixedEffectsDemand(p).fit()),
    "ForwardLookingLogit": (2000, WEEKS, lambda p: dc.ForwardLookingLogit(p, "price").fit()),
    "LoyaltyBounds": (5000, PURCHASES, lambda p: dc.LoyaltyBounds(p, periods=4).fit(0)),
    "ReplacementModel": (1000, buses, lambda df: dc.ReplacementModel(df).fit()),
    "HabitLogit": (1000, markets, lambda m: dc.HabitLogit(m, "price").fit()),
}


def cost(fit: Callable[[Any], Any], data: Any) -> tuple[float, float]:
    """Seconds and megabytes."""
    tracemalloc.start()
    result = fit(data)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    require(getattr(result, "converged", True), f"no convergence:\n{result}")
    seconds = timed(lambda: fit(data))[1]
    return timed(lambda: fit(data), 3)[1] if seconds < 1 else seconds, megabytes


def growth() -> Iterator[list[str]]:
    for name, (size, make, fit) in GROWING.items():
        with warnings.catch_warnings(action="ignore"):  # most of these models are wrong here
            fit(small := make(size))
            (t, m), (t10, m10) = cost(fit, small), cost(fit, make(10 * size))
        yield [
            name,
            f"{10 * size:,}",
            f"{t10:.2f} s",
            f"{t10 / t:.1f}x",
            f"{m10:,.0f} MB",
            f"{m10 / m:.1f}x",
        ]


LARGE = {
    "Logit": lambda p: dc.Logit(p, "price").fit(),
    "MixedLogit, 128 draws": lambda p: dc.MixedLogit(p, "price").fit(draws=128),
    "FixedEffectsLogit, with prices": lambda p: dc.FixedEffectsLogit(p, "price").fit(),
    "ForwardLookingLogit": lambda p: dc.ForwardLookingLogit(p, "price").fit(),
}


def large_fit(name: str) -> tuple[float, str]:
    panel = shoppers(60_000, 100, 10, outside=name.startswith("Forward"))
    with warnings.catch_warnings(action="ignore"):
        fit, seconds = timed(lambda: LARGE[name](panel))
    require(fit.converged, f"{name} did not converge")
    return seconds, f"{fit.params['loyalty']:.3f} ({fit.std_errors['loyalty']:.3f})"


def large() -> Iterator[list[str]]:
    for name in LARGE:
        (seconds, loyalty), gigabytes = isolated(large_fit, name)
        require(gigabytes < 8, f"{name} took {gigabytes:.1f} GB")
        yield [name, f"{seconds:.0f} s", f"{gigabytes:.1f} GB", loyalty]


def run() -> Iterator[str]:
    yield "## Ten times the households\n\nThe aim is about twelve times the cost, at most."
    yield table(["Estimator", "Households", "Time", "Growth", "Memory", "Growth"], growth())
    yield "For Rust's model the count is of buses, and for market shares of ten times the markets."
    yield "## 60,000 households, 100 trips, 10 brands\n\nThe aim is under 8 GB."
    yield table(["Estimator", "Time", "Peak memory", "Loyalty (true 0.6)"], large())
    yield (
        "Only fixed effects are the right model here. The pooled and forward-looking logits ignore "
        "tastes, and the mixed logit ignores that they are correlated through the base."
    )

"""Simulated buyers on a design, in plain NumPy. Nothing here comes from the package."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp


@dataclass(frozen=True)
class Truth:
    """How buyers behave."""

    loyalty: float = 1.0  # as a multiple of the design's
    tastes: str | None = "normal"  # or "skewed"
    slope_spread: float = 0.0  # of the log of the price coefficient
    persistence: float = 0.0  # of the shocks
    discount: float = 0.0  # of buyers who know their coming offers


TRUTHS = {
    "no loyalty": Truth(loyalty=0.0),
    "loyalty": Truth(),
    "variety seeking": Truth(loyalty=-0.8),
    "no tastes": Truth(tastes=None),
    "skewed tastes": Truth(tastes="skewed"),
    "random slopes": Truth(slope_spread=0.5),
    "rich tastes, no loyalty": Truth(loyalty=0.0, tastes="skewed", slope_spread=0.5),
    "AR(1) shocks": Truth(loyalty=0.0, persistence=0.6),
    "planning": Truth(discount=0.9),
}
MESSES = ("gaps", "stock-outs", "weights", "household covariates")


@dataclass(frozen=True, eq=False)
class Records:
    """What happened. Arrays are households by periods, and then by brands."""

    design: object
    loyalty: float
    slope: np.ndarray  # each household's price coefficient
    value: np.ndarray  # of each brand, apart from loyalty and the shock
    choice: np.ndarray  # the number of brands stands for no purchase
    caused: np.ndarray  # a repeat that would not have followed the second choice
    seen: np.ndarray
    weights: np.ndarray
    income: np.ndarray
    mess: str | None


def _tastes(design, truth, rng):
    shape = (len(design.lengths), len(design.brands))
    if truth.tastes is None:
        return np.zeros(shape)
    draws = rng.normal(size=shape) if truth.tastes == "normal" else rng.exponential(size=shape) - 1
    draws[:, 1] = 0.4 * draws[:, 0] + np.sqrt(1 - 0.4**2) * draws[:, 1]  # two brands are alike
    return design.spread * draws


def _with_future(design, value, loyalty, discount):
    """Add what each brand is worth later, over keeping the last one, by backward induction."""
    households, periods, brands = value.shape
    future, ahead = np.zeros_like(value), np.zeros((households, brands))
    for t in reversed(range(periods)):
        future[:, t] = discount * ahead
        best = logsumexp((value[:, t] + future[:, t])[:, None] + loyalty * np.eye(brands), axis=2)
        if design.trips is not None:
            best = np.where(
                design.trips[:, t, None], np.logaddexp(best, future[:, t]), future[:, t]
            )
        ahead = (best - best.mean(axis=1, keepdims=True)) * (t < design.lengths)[:, None]
    return future


def _shop(design, truth, value, future, loyalty, rng):
    """Choices after a long unrecorded past, in which each household met its own offers."""
    households, periods, brands = value.shape
    everyone, unit = np.arange(households), np.eye(brands)
    choice = np.zeros((households, periods), int)
    caused = np.zeros((households, periods))
    last = rng.integers(brands, size=households)
    second = (last + 1) % brands
    normal, rho = rng.normal(size=(households, brands + 1)), truth.persistence
    for t in range(-40 if design.trips is None else -104, periods):
        at = t % design.lengths
        normal = rho * normal + np.sqrt(1 - rho**2) * rng.normal(size=normal.shape)
        shock = -np.log(-log_ndtr(normal))  # extreme-value, however it persists
        u = value[everyone, at] + future[everyone, at] + shock[:, :brands]
        actual = u + loyalty * unit[last]
        brand = actual.argmax(axis=1)
        buys = np.ones(households, bool)
        if design.trips is not None:
            waiting = shock[:, brands] + future[everyone, at, last]
            buys = design.trips[everyone, at] & (actual.max(axis=1) > waiting)
        if t >= 0:
            otherwise = (u + loyalty * unit[second]).argmax(axis=1)
            choice[:, t] = np.where(buys, brand, brands)
            caused[:, t] = buys & (brand == last) & (otherwise != brand)
            if design.trips is not None:
                # The report counts the choice of brand given a purchase. A purchase selects on
                # the shocks, so here that is a difference of two conditional probabilities.
                odds = np.exp(value[:, t] + future[:, t] + loyalty * unit[[last, second]])
                stays, comes = odds[:, everyone, last] / odds.sum(axis=2)
                caused[:, t] = buys * np.maximum(stays - comes, 0)
        u[everyone, brand] = -np.inf  # the second choice is the best rival, loyalty aside
        second = np.where(buys, u.argmax(axis=1), second)
        last = np.where(buys, brand, last)
    return choice, caused


def _simulate(design, truth, mess, intercepts, rng):
    households, periods, brands, _ = design.x.shape
    slopes, income = np.array([*design.slopes.values()]), rng.normal(size=households)
    spread = truth.slope_spread
    slope = slopes[0] * np.exp(spread * rng.normal(size=households) - spread**2 / 2)
    seen = np.arange(periods) < design.lengths[:, None]
    x = design.x - design.x[seen].mean(axis=(0, 1))
    taste = intercepts + _tastes(design, truth, rng)
    if mess in ("household covariates", "weights"):
        taste[:, 0] += 0.8 * income
    value = taste[:, None] + slope[:, None, None] * x[..., 0] + x[..., 1:] @ slopes[1:]
    if mess == "stock-outs":  # two brands are always on the shelf
        value[..., 2:][rng.random((households, periods, brands - 2)) < 0.15] = -np.inf
    if mess == "gaps":
        seen &= rng.random(seen.shape) > 0.1
    loyalty, future = truth.loyalty * design.loyalty, np.zeros_like(value)
    if truth.discount:
        future = _with_future(design, value, loyalty, truth.discount)
    choice, caused = _shop(design, truth, value, future, loyalty, rng)
    weights = np.exp(0.6 * income) if mess == "weights" else np.ones(households)
    return Records(
        design, loyalty, slope, value + future, choice, caused, seen, weights, income, mess
    )


@cache
def _intercepts(design, truth):
    """Intercepts that give roughly the design's shares under this truth."""
    intercepts = np.log(design.shares)
    for _ in range(12):
        records = _simulate(design, truth, None, intercepts, np.random.default_rng(0))
        counted = records.seen if design.trips is None else design.trips
        counts = np.bincount(records.choice[counted], minlength=len(intercepts)) + 0.5
        intercepts = intercepts + np.log(design.shares * counts.sum() / counts[: len(intercepts)])
    return intercepts


def simulate(design, truth, rng, mess=None, copies=1):
    """Records for the design's households, or for so many copies of each."""
    intercepts = _intercepts(design, truth)
    if copies > 1:
        arrays = {name: getattr(design, name) for name in ("x", "lengths", "trips")}
        design = replace(
            design, **{k: v.repeat(copies, axis=0) for k, v in arrays.items() if v is not None}
        )
    return _simulate(design, truth, mess, intercepts, rng)


def as_frame(records):
    """A wide frame, and the keywords that read it."""
    design, (household, period) = records.design, np.nonzero(records.seen)
    labels = np.array([*design.brands, "none"])
    columns = {"id": household, "t": period, "choice": labels[records.choice[records.seen]]}
    for k, name in enumerate(design.slopes):
        for j, brand in enumerate(design.brands):
            columns[f"{name}.{brand}"] = design.x[household, period, j, k]
    keywords = {"time": "t"}
    if design.trips is not None:
        columns["trip"] = 1 * design.trips[records.seen]
        keywords["outside"] = "none"
    if records.mess == "gaps":
        keywords["gaps"] = "break"
    if records.mess == "stock-outs":
        stocked = np.isfinite(records.value[records.seen])
        columns |= {f"stocked.{b}": 1 * stocked[:, j] for j, b in enumerate(design.brands)}
        keywords["available"] = "stocked"
    if records.mess == "weights":
        columns["weight"] = records.weights[household]
        keywords["weights"] = "weight"
    if records.mess == "household covariates":
        columns["income"] = records.income[household]
    return pd.DataFrame(columns), keywords

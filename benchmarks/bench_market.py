"""Market shares.

The study simulates 4 products in 6 markets over 312 periods, for 100 habits by 100 draws of the
utilities, and fits the approximation and the lagged log odds to each, with seven regressors and
fixed effects for product-markets, months and years. dynchoice does all 10,000 runs. The loop it is
set beside simulates with NumPy and fits with statsmodels, on dummies built once; it is timed on
every hundredth run and scaled up. Its linear algebra may use every core. All data are simulated.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import Race, peak_gigabytes, require, timed
from scipy.special import softmax

import dynchoice as dc

TERMS = ["price", *(f"x{k}" for k in range(6))]


def frame(shape: tuple[int, int, int], rng: np.random.Generator) -> pd.DataFrame:
    market, time, product = np.indices(shape).reshape(3, -1)
    keys = {"market": market, "time": time, "product": product}
    return pd.DataFrame(keys).assign(share=0.5 / shape[2], price=rng.uniform(0.5, 1.5, len(time)))


def by_statsmodels(x: np.ndarray, utility: np.ndarray, habit: float, run: int) -> list[float]:
    shocks = np.random.default_rng([0, run]).normal(size=len(utility))
    delta = np.pad((utility + shocks).reshape(6, 312, 4), [(0, 0), (0, 0), (1, 0)])
    shares = np.tile([0.5, *[0.125] * 4], (6, 312, 1))
    for t in range(1, 312):
        choices = softmax(delta[:, t, None] + habit * np.eye(5), axis=2)
        shares[:, t] = np.einsum("mk,mkj->mj", shares[:, t - 1], choices)
    y, found = np.log(shares[..., 1:] / shares[..., :1]), []
    for lag in (shares[..., 1:] - shares[..., :1], y):
        fit = sm.OLS(y[:, 1:].ravel(), np.column_stack([lag[:, :-1].ravel(), x])).fit()
        found += [fit.params[0], fit.bse[0]]
    return found


def study(rng: np.random.Generator) -> Iterator[Race]:
    df = frame((6, 312, 4), rng).assign(month=lambda d: d.time % 12, year=lambda d: d.time // 12)
    df[TERMS[1:]] = 1.0 * (rng.random((len(df), 6)) < 0.2)
    utilities = 1 + rng.uniform(-0.5, 0.5, (100, 7)) @ df[TERMS].to_numpy().T
    habits = rng.uniform(-10, 10, 100)

    def ours(draws: np.ndarray, n_jobs: int = 1) -> pd.DataFrame:
        absorb, methods = ["product:market", "month", "year"], ["approx", "ar1"]
        model = dc.HabitLogit(dc.Markets.from_long(df), TERMS, absorb=absorb)
        return dc.habit_study(
            model,
            draws,
            habits,
            shock_sd=1,
            methods=methods,
            cov="unadjusted",
            n_jobs=n_jobs,
            progress=False,
        )

    ours(utilities[:1])  # compiles
    table, seconds = timed(lambda: ours(utilities))
    later = df[df.time > 0]
    groups = [later.market * 4 + later["product"], later.month, later.year]
    dummies = [pd.get_dummies(group, drop_first=k > 0) for k, group in enumerate(groups)]
    x, runs = np.hstack([later[TERMS], *dummies]).astype(float), range(0, 10_000, 101)
    theirs, peer_seconds = timed(
        lambda: [by_statsmodels(x, utilities[k // 100], habits[k % 100], k) for k in runs]
    )
    lags = table[table.run.isin(runs) & table.parameter.isin(["habit", "rho"])]
    gap = np.abs(lags[["estimate", "std_error"]].to_numpy().ravel() / np.ravel(theirs) - 1).max()
    require(gap < 1e-6, f"estimates differ from statsmodels' by {gap}")
    agreement = (
        f"In the sampled runs, the lag's estimates and errors agree to {gap:.0e}, relatively."
    )
    peer_seconds *= 10_000 / len(runs)
    yield Race("10,000 runs, one process", "statsmodels loop", seconds, peer_seconds, 50, agreement)
    spread, seconds = timed(lambda: ours(utilities, n_jobs=-1))
    require(np.allclose(spread.estimate, table.estimate), "the workers changed the answer")
    yield Race("10,000 runs, all cores", "statsmodels loop", seconds, peer_seconds, 50, agreement)


def million(rng: np.random.Generator) -> str:
    df = frame((500, 200, 10), rng)
    markets = dc.simulate_markets(dc.Markets.from_long(df), -1.5 * df.price, 3, shock_sd=0.2)
    model = dc.HabitLogit(markets, "price", absorb=["product:market", "time"])
    fit, seconds = timed(lambda: model.fit(method="exact", cov="cluster"))
    require((abs(fit.params - [-1.5, 3]) < 4 * fit.std_errors).all(), f"a wrong answer:\n{fit}")
    require(peak_gigabytes() < 2, f"the fit took {peak_gigabytes():.2f} GB")
    return (
        f"An exact fit of {len(markets):,} product-market-periods, with 5,000 product-market and "
        f"200 time effects, took {seconds:.1f} s. The process peaked at {peak_gigabytes():.2f} GB, "
        f"against a target of 2. It found a habit of {fit.params['habit']:.3f}; the truth is 3."
    )


def run() -> Iterator[Race | str]:
    rng = np.random.default_rng(0)
    yield million(rng)
    yield from study(rng)

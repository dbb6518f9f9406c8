"""Fixed effects.

All data are simulated. The race is a static binary logit with three covariates, on 2,000 households
with 10 periods each, from a data frame to standard errors. statsmodels is timed with its default
optimiser and with Newton's method, and the faster counts. The large panels have 20 periods, four
brands and continuous prices, and are fitted at the default bandwidth. Kernels are compiled first.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Race, peak_gigabytes, require, timed
from statsmodels.discrete.conditional_models import ConditionalLogit

import dynchoice as dc

NAMES = ["price", "feat", "disp"]


def static_race() -> Race:
    rng, household = np.random.default_rng(0), np.repeat(np.arange(2000), 10)
    taste = rng.normal(size=2000)[household]
    x = rng.normal(size=(len(household), 3)) + taste[:, None]
    y = (taste + x @ [-1, 0.5, 0.25] + rng.logistic(size=len(x)) > 0).astype(int)
    columns = {f"{name}.{j}": j * x[:, k] for k, name in enumerate(NAMES) for j in (0, 1)}
    frame = pd.DataFrame({"id": household, "choice": y, **columns})

    def ours() -> dc.Result:
        model = dc.FixedEffectsLogit(dc.Panel.from_wide(frame), NAMES, loyalty=None)
        return model.fit(cov="hessian")

    ours()
    fit, seconds = timed(ours, repeats=5)
    with warnings.catch_warnings(action="ignore"):  # it warns of households that never switch
        peers = [
            timed(lambda method=method: ConditionalLogit(y, x, groups=household).fit(method=method))
            for method in ("BFGS", "newton")
        ]
    exact = peers[1][0]
    gap = max(np.abs(fit.params - exact.params).max(), np.abs(fit.std_errors - exact.bse).max())
    require(gap < 1e-6, f"estimates differ from statsmodels' by {gap}")
    agreement = f"Estimates and standard errors agree with statsmodels' to {gap:.0e}."
    peer_seconds = min(time for _, time in peers)
    return Race("Static binary", "statsmodels", seconds, peer_seconds, 50, agreement)


def large_panel(households: int) -> dc.Panel:
    rng, frames = np.random.default_rng(0), []
    taste, y = rng.normal(size=(households, 4)), np.zeros(households, dtype=int)
    for _ in range(20):
        price = rng.uniform(1, 2, size=taste.shape)
        y = (taste - 1.5 * price + 0.6 * np.eye(4)[y] + rng.gumbel(size=taste.shape)).argmax(axis=1)
        frames.append(
            pd.DataFrame(price).add_prefix("price.").assign(id=range(households), choice=y)
        )
    return dc.Panel.from_wide(pd.concat(frames))


def run() -> Iterator[Race | str]:
    yield static_race()
    dc.FixedEffectsLogit(large_panel(500), "price").fit()
    rows, times = (
        ["| Households | Time | Comparisons | Loyalty (true 0.6) |", "|--:|--:|--:|--:|"],
        [],
    )
    for households in (10_000, 100_000):
        panel = large_panel(households)
        fit, seconds = timed(lambda panel=panel: dc.FixedEffectsLogit(panel, "price").fit(), 3)
        require(fit.wald_test("price = -1.5, loyalty = 0.6").pval > 0.001, "the truth is rejected")
        loyalty = f"{fit.params['loyalty']:.3f} ({fit.std_errors['loyalty']:.3f})"
        rows.append(f"| {households:,} | {seconds:.2f} s | {fit.comparisons:,} | {loyalty} |")
        times.append(seconds)
    yield "\n".join(rows)
    growth, peak = times[1] / times[0], peak_gigabytes()
    require(
        growth < 12 and peak < 4, f"time grew {growth:.1f} times, and memory reached {peak:.1f} GB"
    )
    yield (
        f"Ten times the households took {growth:.1f} times as long. Peak memory, with the making "
        f"of the data, was {peak:.1f} GB against a limit of 4."
    )

"""Forward-looking choice with continuous tastes.

The race fits soda with correlated normal intercepts, a stationary start and 1,024 draws. The
package's time includes the price states, standard errors, the whole profile of the discount factor
and the check of simulation error. Beside it is the package's own `MixedLogit`, with as many draws
and its quickest start, on the same trips. The aim is to take at most five times as long, which is
a ratio of 0.2.

The large panels are simulated: 52 weeks, six brands with correlated tastes, 16 price states and a
discount factor of 0.9. Each is made and fitted in a process of its own, with 512 draws. That
is a quarter of the default and too few for so many households, as the last column shows, so the
fits warn.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Race, isolated, require, table, timed

import dynchoice as dc

TERMS, TASTES = "price + feat + disp", {"random": "intercepts", "correlated": True}


def soda_race() -> Race:
    weeks, trips = dc.datasets.soda(), dc.datasets.soda(trips_only=True)

    def planners() -> dc.Result:
        model = dc.ForwardLookingLogit(weeks, TERMS, trips="n_trips", **TASTES)
        return model.fit(draws=1024, seed=1)

    def myopic(initial: str = "exogenous") -> dc.Result:
        return dc.MixedLogit(trips, TERMS, initial=initial, **TASTES).fit(draws=1024)

    planners(), myopic()
    (ours, seconds), peer_seconds = timed(planners, 3), timed(myopic, 3)[1]
    same = myopic("stationary")
    gap = abs(ours.params["loyalty"] - same.params["loyalty"]) / same.std_errors["loyalty"]
    require(gap < 1, f"loyalty is {gap} standard errors from the mixed logit's")
    agreement = (
        f"The discount factor comes out as {ours.params['discount']:.2f}, and loyalty is within "
        f"{gap:.1f} standard errors of a mixed logit's with the same start."
    )
    return Race("Soda, with the profile", "MixedLogit", seconds, peer_seconds, 0.2, agreement)


def simulated_planners(households: int) -> dc.Panel:
    rng = np.random.default_rng(0)
    moves, prices = (
        0.6 * np.eye(16) + 0.4 * rng.dirichlet(np.ones(16), 16),
        rng.uniform(1, 2.5, (16, 6)),
    )
    tastes = rng.multivariate_normal(np.full(6, -0.5), 0.3 + 0.7 * np.eye(6), households)
    odds, later = np.exp(tastes[:, None] - 1.5 * prices), np.zeros((households, 16, 6))
    for _ in range(100):
        worth = odds * np.exp(later)
        totals = worth.sum(axis=2, keepdims=True) + (np.e - 1) * worth + np.exp(later)
        later = 0.9 * moves @ np.log(totals / totals[..., :1])
    each, z, last, frames = np.arange(households), rng.integers(16, size=households), 0, []
    for week in range(-100, 52):
        u = np.column_stack([np.log(odds[each, z]) + later[each, z], later[each, z, last]])
        u[each, last] += 1.0
        choice = (u + rng.gumbel(size=u.shape)).argmax(axis=1)
        if week >= 0:
            offers = {f"price.{j}": prices[z, j] for j in range(6)}
            frames.append(pd.DataFrame({"id": each, "week": week, "choice": choice, **offers}))
        last = np.where(choice < 6, choice, last)
        z = (moves.cumsum(axis=1)[z, :-1] < rng.random((households, 1))).sum(axis=1)
    return dc.Panel.from_wide(pd.concat(frames), time="week", outside=6)


def large_fit(households: int) -> tuple[float, float, float, str]:
    panel = simulated_planners(households)
    dc.ForwardLookingLogit(dc.datasets.soda(), "price", initial="stationary", discount=0.5).fit()
    fit, seconds = timed(lambda: dc.ForwardLookingLogit(panel, "price", **TASTES).fit(draws=512))
    return seconds, fit.params["loyalty"], fit.params["discount"], fit.facts["Simulation error"]


def run() -> Iterator[Race | str]:
    yield soda_race()
    rows = []
    for households in (2_000, 20_000):
        (seconds, loyalty, discount, error), gigabytes = isolated(large_fit, households)
        require(abs(loyalty - 1) < 0.1 and abs(discount - 0.9) < 0.1, "the truth is not found")
        require(gigabytes < 4, f"memory reached {gigabytes:.1f} GB")
        times = f"{seconds:.0f} s", f"{1000 * seconds / households:.1f} s"
        estimates = f"{loyalty:.3f}", f"{discount:.3f}"
        rows.append([f"{households:,}", *times, f"{gigabytes:.1f} GB", *estimates, error])
    costs = ["Households", "Time", "Per 1,000", "Peak memory"]
    yield table([*costs, "Loyalty, of 1", "Discount factor", "Simulation error"], rows)

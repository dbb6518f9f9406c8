"""The forward-looking logit on simulated planners and myopic buyers with continuous tastes."""

import warnings
import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
from audit.designs import design
from simulated_mixed_planners import Buyers, Shop, normal_buyers

import dynchoice as dc

DRAWS = 1024
BEFORE = 520  # weeks of shopping before a record begins
SODA_MEANS, SODA_SLOPES = [-3.43, -2.88, -2.79, -3.38], [-0.47, 0.26, 1.29]
SODA_ROOT = [[2.03, 0, 0, 0], [0.38, 1.4, 0, 0], [-0.19, 0.39, 1.24, 0], [0.17, 0.37, 0.3, 1.18]]


class Trial(NamedTuple):
    design: str
    discount: float
    tastes: str = "normal"
    groups: int = 0  # of k-means, in place of continuous tastes


DISCOUNTS = (0.0, 0.5, 0.9, 0.99)
TRIALS = [Trial(name, discount) for name in ("soda", "persistent") for discount in DISCOUNTS]
STRAINS = [Trial("soda", 0.0, tastes) for tastes in ("skewed", "drifting", "selected")]
GROUPED = [Trial("soda", 0.0, groups=3)]


def planning_runs(times):
    """Trials and runs, in turns. Those outside the model's assumptions get half as many."""
    return [
        (trial, run)
        for run in range(times)
        for trial in TRIALS + (STRAINS + GROUPED if run % 2 == 0 else [])
    ]


@cache
def _soda_shop():
    """Buyers expect each week to be any of the year's 52, whatever the week before."""
    soda = design("soda")
    return Shop(soda.brands, tuple(soda.slopes), soda.x[:1], np.ones((1, 1)))


def _soda_records(trial, rng):
    trips, shop = design("soda").trips, _soda_shop()
    n, weeks = trips.shape
    normal = rng.normal(size=(n, 4))
    if trial.tastes == "skewed":
        normal = (rng.gamma(2, size=(n, 4)) - 2) / np.sqrt(2)
    tastes, slopes = SODA_MEANS + normal @ np.transpose(SODA_ROOT), np.tile(SODA_SLOPES, (n, 1))
    buyers = Buyers(shop, tastes, slopes, np.full(n, 0.4), trips.mean(axis=1), trial.discount)
    offers = np.repeat(np.append(rng.integers(weeks, size=BEFORE), range(weeks))[:, None], n, 1)
    path = 0 * offers, offers, np.vstack([rng.random((BEFORE, n)) < buyers.trip, trips.T])
    chosen = buyers.choices(*path, rng, drift=0.01 * (trial.tastes == "drifting"))
    frame = buyers.frame(*(part[BEFORE:] for part in (*path, chosen)))
    if trial.tastes == "selected":  # as the real panel was
        frame = frame[(frame["choice"] != "none").groupby(frame["id"]).transform("sum") >= 3]
    return buyers, frame


def planning_panel(trial, run):
    """The buyers and the panel of one run. The seed comes from the trial and the run alone."""
    rng = np.random.default_rng([zlib.crc32(repr(tuple(trial)[:3]).encode()), run])
    if trial.design == "soda":
        buyers, frame = _soda_records(trial, rng)
    else:
        buyers = normal_buyers(400, trial.discount, rng)
        frame = buyers.record(40, rng)
    return buyers, dc.Panel.from_wide(frame, id="id", time="t", outside="none")


def plan_once(trial, run):
    """Rows of parameter, estimate, interval and truth, and the test of myopia."""
    buyers, panel = planning_panel(trial, run)
    tastes = {"random": "intercepts", "correlated": True}
    tastes, draws = ({"groups": trial.groups}, None) if trial.groups else (tastes, DRAWS)
    model = dc.ForwardLookingLogit(panel, list(buyers.shop.attributes), trips="shops", **tastes)
    with warnings.catch_warnings(action="ignore", category=dc.DynchoiceWarning):
        try:
            fit = model.fit(draws=draws, seed=run)
        except dc.IdentificationError:
            return {"estimates": []}
    if not fit.converged:
        return {"estimates": []}
    true = {"loyalty": buyers.loyalty[0], "discount": trial.discount, "price": buyers.slopes[0, 0]}
    table = fit.to_frame()[["estimate", "lower", "upper"]]
    rows = [[name, *table.loc[name], float(value)] for name, value in true.items()]
    return {"estimates": rows, "myopia": fit.myopia_test().pval}

from functools import cache

import numpy as np
import pandas as pd
import pytest
from contract.case import Case, panel
from simulated_mixed_planners import normal_buyers
from simulated_planners import Planners

import dynchoice as dc


@cache
def _weeks():
    keen = Planners(0.7, trip=0.8, tastes=(1.2, 0.4, 0.2)).frame(500, 40, seed=1)
    cool = Planners(0.7, trip=0.8, tastes=(-0.3, 0.9, 0.2)).frame(350, 40, seed=2)
    return pd.concat([keen, cool.assign(id=cool.id + 500)], ignore_index=True)


def weeks():
    return _weeks().copy()


def continuous_prices():
    df = weeks()
    names = [c for c in df if c.startswith("price")]
    df[names] += np.random.default_rng(0).normal(0, 0.1, (len(df), 3))
    return df


def planners(**keywords):
    return lambda df, label: dc.ForwardLookingLogit(
        panel(df, label), "price", trips="shops", **keywords
    )


def by(method):
    return lambda model, label, seed: model.fit(method=method, seed=seed)


def with_groups(model, label, seed):
    with pytest.warns(dc.DataWarning, match="k-means groups"):
        return model.fit(seed=seed)


def mixed_weeks():
    rng = np.random.default_rng(0)
    return normal_buyers(200, 0.8, rng, loyalty=1.5).record(30, rng)


def with_draws(model, label, seed):
    return model.fit(draws=1024, seed=seed)


def fleet():
    rng, state, months = np.random.default_rng(0), np.zeros(40, int), []
    step = state.copy()
    for t in range(60):
        new = rng.random(40) < 0.004 * state
        months.append({"id": range(40), "t": t, "state": state, "new": 1 * new, "usage": step})
        step = rng.integers(3, size=40)
        state = np.minimum(state * ~new + step, 39)
    return pd.concat(map(pd.DataFrame, months), ignore_index=True).assign(choice="unused")


def replacement(df, label):
    return dc.ReplacementModel(df, id="id", replace="new", time="t", n_states=40)


CASES = [
    Case("forward", planners(), frame=weeks, fit=by("nfxp")),
    Case("forward, clustered", planners(discount=0.9, price_states=6), frame=continuous_prices),
    Case("forward, mpec", planners(), frame=weeks, fit=by("mpec"), rtol=1e-3),
    Case("forward, distance", planners(), frame=weeks, fit=by("distance")),
    Case("forward, groups", planners(discount=0.7, groups=2), frame=weeks, fit=with_groups),
    Case(
        "forward, random tastes",
        planners(random="intercepts"),
        frame=mixed_weeks,
        fit=with_draws,
        rtol=1e-4,
    ),
    Case("replacement", replacement, frame=fleet),
]

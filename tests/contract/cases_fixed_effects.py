import re
from functools import cache, partial

import numpy as np
import pandas as pd
from contract.case import Case, estimates, panel
from simulated import purchases

import dynchoice as dc


@cache
def _weeks():
    prices = dc.PriceProcess.hi_lo(
        [[2, 2.2], [2.6, 2]], [[1.2, 1.4], [1.8, 1.2]], 0.2, [[0.9, 0.1], [0.1, 0.9]]
    )
    params = {"price": -1.2, "loyalty": 0.7, "depletion[a]": 0.4, "depletion[b]": 0.2}
    model = dc.DynamicModel.last_purchase("ab", params, max_duration=2, prices=prices)
    tastes = np.repeat([[0, -0.4, -0.6], [0, 0.3, -1.5]], [200, 100], axis=0)
    return model.simulate(tastes, 0.9, periods=16).to_wide().assign(size=lambda d: d.id % 3)


def weeks():
    return _weeks().copy()


def both_orders(result):
    table = estimates(result)
    return pd.concat([table, table.rename(lambda name: re.sub(r"\[(.*),(.*)\]", r"[\2,\1]", name))])


def logit(*formula, **keywords):
    return lambda df, label: dc.FixedEffectsLogit(panel(df, label), *formula, **keywords)


def demand(**keywords):
    return lambda df, label: dc.FixedEffectsDemand(panel(df, label), regular="regular", **keywords)


def with_duration(df, label):
    return dc.FixedEffectsLogit(
        panel(df, label), forward_looking=True, max_duration=2, base=label("a")
    )


CASES = [
    Case("fixed effects", logit()),
    Case("fixed effects, pairs", logit(loyalty="pairs"), numbers=both_orders),
    Case(
        "fixed effects, prices", logit("price"), frame=partial(purchases, outside=True, periods=14)
    ),
    Case(
        "fixed effects, moments",
        logit("price"),
        fit=lambda model, label, seed: model.fit(method="moments"),
    ),
    Case(
        "fixed effects, static", logit("price", loyalty=None), frame=partial(purchases, brands="ab")
    ),
    Case("fixed effects, duration", with_duration, frame=partial(purchases, 300, 9)),
    Case("demand", demand(max_duration=2, characteristics={"price": ["size"]}), frame=weeks),
    Case(
        "demand, second step",
        demand(max_duration=2),
        frame=weeks,
        fit=lambda model, label, seed: model.fit().fit_types(2, discount=0.9, starts=1, seed=seed),
        rtol=1e-4,
    ),
]

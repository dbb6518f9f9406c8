"""What the contract test needs to know about one estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
from simulated import purchases

import dynchoice as dc


def estimates(result):
    return pd.concat([result.params, result.std_errors], axis=1)


def panel(df, label, **keywords):
    outside = label("none") if label("none") in set(df["choice"]) else None
    return dc.Panel.from_wide(df, time="t", outside=outside, **keywords)


@dataclass(frozen=True)
class Case:
    """Files named cases_*.py in this folder list their estimators in CASES."""

    name: str
    # From a frame, and a function that gives a brand's current label, to a model.
    model: Callable
    frame: Callable = purchases
    fit: Callable = lambda model, label, seed: model.fit()
    numbers: Callable = estimates  # a frame or series, labelled by parameter
    id: str = "id"
    brand: str = "choice"  # the column of labels; wide columns end in .<label>
    # Powers of the price's unit, for parameters that are not simply named after the price.
    price_powers: dict = field(default_factory=dict)
    rtol: float = 1e-5

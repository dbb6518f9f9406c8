"""Market shares from the model's definition, with no code from the package."""

import numpy as np
import pandas as pd
from scipy.special import softmax


def sales(
    habit,
    *,
    markets=6,
    periods=100,
    shock_sd=0.2,
    endogeneity=0,
    network=0,
    on_sale=1,
    common_sd=0,
    seed=0,
):
    """Price -1.5 and feat 0.4. habit may hold a value for the outside good and for a, b and c."""
    rng, shape = np.random.default_rng(seed), (periods, markets, 3)
    shock, cost = shock_sd * rng.normal(size=shape), rng.uniform(0.5, 1.5, shape)
    price = cost + endogeneity * shock + 0.05 * rng.normal(size=shape)
    feat, present = 1.0 * (rng.random(shape) < 0.3), rng.random(shape) < on_sale
    present[..., 0] = True
    delta = rng.normal(0.8, 0.4, shape[1:]) - 1.5 * price + 0.4 * feat + shock
    delta += common_sd * rng.normal(size=(periods, markets, 1))
    last, shares = np.full((markets, 4), 0.25), []
    for now, offered in zip(delta, present, strict=True):
        v = np.column_stack([np.zeros(markets), np.where(offered, now, -np.inf)])
        v += network * np.log(last) if network else 0
        choices = softmax(v[:, None, :] + np.diag(habit * np.ones(4)), axis=2)
        last = np.einsum("mk,mkj->mj", last, choices)
        shares.append(last[:, 1:])
    time, market, product = np.indices(shape)
    columns = {"market": market, "time": time, "product": np.array(list("abc"))[product]}
    columns |= {"share": np.array(shares), "price": price, "feat": feat, "cost": cost, "v": delta}
    return pd.DataFrame({name: values[present] for name, values in columns.items()})

"""Simulated brand choices with rich tastes and shocks, sharing no code with the package."""

import numpy as np
import pandas as pd


def _wide(t, choice, **attributes):
    cells = {f"{name}.{j}": x[:, j] for name, x in attributes.items() for j in range(x.shape[1])}
    return pd.DataFrame({"id": range(len(choice)), "t": t, "choice": choice} | cells)


def brand_choices(
    tastes,  # households by brands
    periods,
    rng,
    *,
    slope=-1.5,  # one, or one for each household
    loyalty=0.5,
    decay=0.0,
    shocks=None,  # the root of the normal shocks' covariance
    rho=0.0,
    logit=False,
    unseen=0,  # with none, the first purchase is unrelated to everything
):
    """A wide frame. Brands are numbered from 0."""
    n, brands = tastes.shape
    shocks = np.sqrt(0.5) * (not logit) * np.eye(brands) if shocks is None else shocks
    error, stock, frames = rng.normal(size=(n, shocks.shape[1])), np.zeros((n, brands)), []
    for t in range(-unseen, periods):
        price = rng.uniform(0.5, 1.5, (n, brands))
        error = rho * error + np.sqrt(1 - rho**2) * rng.normal(size=error.shape)
        u = tastes + np.reshape(slope, (-1, 1)) * price + loyalty * stock + error @ shocks.T
        choice = (u + logit * rng.gumbel(size=u.shape)).argmax(axis=1)
        choice = choice if frames else rng.integers(brands, size=n)
        stock = decay * stock + np.eye(brands)[choice]
        frames.append(_wide(t, choice, price=price))
    return pd.concat(frames[unseen:]).sort_values(["id", "t"], ignore_index=True)


def learners(n, periods, rng, *, quality=(0, -0.4, 0.5), prior=1.5, use=1.2, ad=2.0, risk=0.5):
    """Myopic Bayesian buyers, who update a mean and a variance after each signal."""
    quality, frames = np.array(quality), []
    mean, variance = np.full((n, 3), quality.mean()), np.full((n, 3), prior**2)

    def update(received, noise):
        gain = received * variance / (variance + noise**2)
        signal = quality + noise * rng.normal(size=mean.shape)
        return mean + gain * (signal - mean), (1 - gain) * variance

    for t in range(periods):
        price, ads = rng.uniform(0.5, 1.5, (n, 3)), 1.0 * (rng.random((n, 3)) < 0.15)
        mean, variance = update(ads, ad)
        choice = (mean - risk * variance - 2 * price + rng.gumbel(size=(n, 3))).argmax(axis=1)
        choice = choice if frames else rng.integers(3, size=n)
        mean, variance = update(np.eye(3)[choice], use)
        frames.append(_wide(t, choice, price=price, ad=ads))
    return pd.concat(frames).sort_values(["id", "t"], ignore_index=True)


def ketchup(rng, households=1150):
    """A problem of the size of Keane (1997), and its true parameters. The values are ours."""
    means = np.array([0, -0.3, -0.45, -0.6, -0.75, -0.9, -1.05])
    liking = np.array([0, 0.8, 0.5, -0.4, 0.3, -0.6, 0.6])
    passing = np.array([0, 0.7, -0.4, 0.5, -0.3, 0.4, 0.6])
    tastes = means + np.outer(rng.normal(size=households), liking)
    tastes += 0.5 * rng.normal(size=tastes.shape)
    shocks = np.column_stack([passing, np.sqrt(0.5) * np.eye(7)])
    df = brand_choices(tastes, 31, rng, slope=-2, loyalty=0.25, decay=0.8, shocks=shocks, rho=0.2)
    purchases = np.append(30, rng.integers(3, 31, households - 1))
    truth = {"price": -2, "loyalty": 0.25, "decay": 0.8, "rho": 0.2, "sd[unique]": 0.5}
    for j in range(1, 7):
        truth[f"intercept[{j}]"] = means[j]
        truth[f"loading[intercept[{j}],1]"], truth[f"loading[shock[{j}],1]"] = liking[j], passing[j]
    return df[df.t <= purchases[df.id]], pd.Series(truth)

"""Mixed logit.

The Cracker data, with price, display, feature, loyalty and independent normal intercepts against
`private`, at 1,000 draws. Both sides start from a data frame and end with standard errors. xlogit
runs on the CPU with its defaults. The time for dynchoice is the median of five compiled fits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xlogit
from harness import Race, require, timed

import dynchoice as dc
from dynchoice.core.estimation import climb
from dynchoice.random_effects.household_draws import normal_blocks

BRANDS = ["nabisco", "sunshine", "kleebler"]  # in dynchoice's order of random intercepts
SLOPES = ["price", "disp", "feat"]


def cracker_frames() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data in dollars: wide for dynchoice, and long with the lag made for xlogit."""
    panel = dc.datasets.cracker()
    panel = panel.assign(price=panel.values("price") / 100)
    long = panel.assign(loyalty=panel.last_brand[:, None] == np.arange(4)).to_long()
    long = long[long.occasion > 1].assign(row=lambda df: np.arange(len(df)) // 4)
    return panel.to_wide(), long.assign(**{brand: long.choice == brand for brand in BRANDS})


def fit_xlogit(long: pd.DataFrame) -> Any:
    names, model = [*SLOPES, "loyalty", *BRANDS], xlogit.MixedLogit()
    model.fit(
        long[names].astype(float), long.chosen, names, long.choice, long.row,
        randvars=dict.fromkeys(BRANDS, "n"), panels=long.id, n_draws=1000, verbose=0,
    )  # fmt: skip
    return model


def main_model(wide: pd.DataFrame) -> dc.MixedLogit:
    return dc.MixedLogit(dc.Panel.from_wide(wide), SLOPES, base="private")


def run() -> Iterator[Race | str]:
    wide, long = cracker_frames()
    _, first = timed(lambda: main_model(wide).fit(draws=1000))
    ours, seconds = timed(lambda: main_model(wide).fit(draws=1000), repeats=5)
    peer, peer_seconds = timed(lambda: fit_xlogit(long))
    require(ours.converged and peer.convergence, "a fit did not converge")
    intercepts = [f"intercept[{brand}]" for brand in BRANDS]
    names = [*SLOPES, "loyalty", *intercepts, *(f"sd[{name}]" for name in intercepts)]
    theirs = pd.Series(np.append(peer.coeff_[:7], np.abs(peer.coeff_[7:])), names)
    gaps = ((ours.params - theirs) / ours.std_errors).abs()
    require(gaps[names[:4]].max() < 0.25, f"the slopes differ from xlogit's:\n{gaps}")

    # On xlogit's own draws the two programs maximise the same function.
    halton = peer._generate_draws(136, 1000, halton=True, halton_opts=None)
    same_draws = normal_blocks(halton * np.sign(peer.coeff_[7:, None]), np.arange(136))
    start = theirs[ours.params.index].to_numpy()
    exact = climb(main_model(wide)._model.likelihood(same_draws, start))
    gap = np.abs((exact.theta - start) / ours.std_errors).max()
    require(gap < 0.02, f"on the same draws, estimates differ by {gap} standard errors")

    yield Race(
        "Cracker, random intercepts",
        "xlogit 0.2.7",
        seconds,
        peer_seconds,
        target=30,
        agreement=(
            f"Loyalty is {ours.params['loyalty']:.3f} against xlogit's {theirs['loyalty']:.3f}, "
            f"and price {ours.params['price']:.3f} against {theirs['price']:.3f}. Slopes differ by "
            f"at most {gaps[names[:4]].max():.2f} standard errors, and the other parameters by "
            f"{gaps.max():.2f}. That is simulation error: given xlogit's own draws, dynchoice's "
            f"maximum is within {gap:.4f} standard errors of xlogit's, with log-likelihood "
            f"{exact.value:.3f} against {peer.loglikelihood:.3f}."
        ),
    )
    yield f"The first fit after installation took {first:.1f} s, most of it to compile the kernels."

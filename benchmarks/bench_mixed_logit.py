"""Mixed logit.

The Cracker data, with price, display, feature and loyalty, at 1,000 draws. The first job has
independent normal intercepts against `private`. The second has correlated normal slopes on price,
display and feature, which xlogit cannot fit. All start from a data frame and end with standard
errors, each in a process of its own, on the CPU and in double precision. dynchoice's time is the
median of five fits after a first, and jaxlogit's that of its second fit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import Race, isolated, require, share_inside, table, timed

import dynchoice as dc
from dynchoice.core.estimation import climb
from dynchoice.random_effects.logits import mixed_logit
from dynchoice.tastes.household_draws import normal_blocks

BRANDS = ["nabisco", "sunshine", "kleebler"]  # in dynchoice's order of random intercepts
SLOPES = ["price", "disp", "feat"]
COLUMNS = [*SLOPES, "loyalty", *BRANDS]
MEANS = [*SLOPES, "loyalty", *(f"intercept[{brand}]" for brand in BRANDS)]
JOBS = {"Random intercepts": False, "Correlated slopes": True}


class Fit(NamedTuple):
    values: pd.Series  # the means first
    loglik: float
    first: float  # seconds, with any compilation
    seconds: float
    extra: Any = None


def cracker_frames() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data in dollars: wide for dynchoice, and long with the lag made for the peers."""
    panel = dc.datasets.cracker()
    panel = panel.assign(price=panel.values("price") / 100)
    long = panel.assign(loyalty=panel.last_brand[:, None] == np.arange(4)).to_long()
    long = long[long.occasion > 1].assign(row=lambda df: np.arange(len(df)) // 4)
    return panel.to_wide(), long.assign(**{brand: long.choice == brand for brand in BRANDS})


def our_model(wide: pd.DataFrame, slopes: bool) -> dc.MixedLogit:
    random = SLOPES if slopes else ["intercepts"]
    panel = dc.Panel.from_wide(wide)
    return dc.MixedLogit(panel, SLOPES, random=random, correlated=slopes, base="private")


def fit_ours(slopes: bool) -> Fit:
    wide = cracker_frames()[0]
    first = timed(lambda: our_model(wide, slopes).fit(draws=1000))[1]
    fit, seconds = timed(lambda: our_model(wide, slopes).fit(draws=1000), repeats=5)
    require(fit.converged, "dynchoice did not converge")
    return Fit(fit.params, fit.loglik, first, seconds, fit.std_errors)


def fit_xlogit(slopes: bool) -> Fit:
    import xlogit

    long, model = cracker_frames()[1], xlogit.MixedLogit()
    data = long[COLUMNS].astype(float), long.chosen, COLUMNS, long.choice, long.row
    options = {"randvars": dict.fromkeys(BRANDS, "n"), "panels": long.id, "n_draws": 1000}
    seconds = timed(lambda: model.fit(*data, **options, verbose=0))[1]
    require(model.convergence, "xlogit did not converge")
    spreads = [f"sd[{name}]" for name in MEANS[4:]]
    values = pd.Series(np.append(model.coeff_[:7], np.abs(model.coeff_[7:])), MEANS + spreads)
    halton = model._generate_draws(136, 1000, halton=True, halton_opts=None)
    return Fit(
        values, model.loglikelihood, seconds, seconds, halton * np.sign(model.coeff_[7:, None])
    )


def fit_jaxlogit(slopes: bool) -> Fit:
    import jax

    jax.config.update("jax_enable_x64", True)
    from jaxlogit.mixed_logit import ConfigData, MixedLogit

    long = cracker_frames()[1]

    def fit() -> MixedLogit:
        model, random = MixedLogit(), dict.fromkeys(SLOPES if slopes else BRANDS, "n")
        config = ConfigData(panels=long.id, n_draws=1000, include_correlations=slopes)
        data = long[COLUMNS].astype(float), long.chosen, COLUMNS, long.choice, long.row
        model.fit(*data, random, config, verbose=0)
        return model

    first, (model, seconds) = timed(fit)[1], timed(fit)
    values = pd.Series(np.asarray(model.coeff_), list(model.coeff_names))[COLUMNS].set_axis(MEANS)
    return Fit(values, float(model.loglikelihood), first, seconds)


def on_the_same_draws(ours: Fit, peer: Fit) -> str:
    """On xlogit's own draws the two programs maximise the same function."""
    start, draws = (
        peer.values[ours.values.index].to_numpy(),
        normal_blocks(peer.extra, np.arange(136)),
    )
    exact = climb(our_model(cracker_frames()[0], False)._model.likelihood(draws, start))
    gap = np.abs((exact.theta - start) / ours.extra).max()
    require(gap < 0.02, f"on the same draws, estimates differ by {gap} standard errors")
    return (
        f"Those differences are simulation error. Given xlogit's own draws, dynchoice's maximum is "
        f"within {gap:.4f} standard errors of xlogit's, with log-likelihood {exact.value:.3f}."
    )


def run() -> Iterator[Race | str]:
    peers = {"xlogit 0.2.7": (fit_xlogit, 100), "jaxlogit 1.0.0": (fit_jaxlogit, 1)}
    rows, notes = [], []
    for job, slopes in JOBS.items():
        ours, gigabytes = isolated(fit_ours, slopes)
        fits = {"dynchoice": (ours, gigabytes)}
        for name, (fit_peer, aim) in [*peers.items()][slopes:]:
            peer, _ = fits[name] = isolated(fit_peer, slopes)
            gap = ((ours.values - peer.values) / ours.extra)[MEANS[:4]].abs().max()
            require(gap < 0.25, f"{job}: slopes differ from {name}'s by {gap} standard errors")
            agreement = f"{job}: the mean slopes are within {gap:.2f} standard errors of {name}."
            yield Race(job, name, ours.seconds, peer.seconds, 15 if slopes else aim, agreement)
            notes += [] if peer.extra is None else [on_the_same_draws(ours, peer)]
        for name, (fit, peak) in fits.items():
            found = f"{fit.values['loyalty']:.3f}", f"{fit.loglik:.1f}"
            rows.append([job, name, f"{fit.first:.1f} s", f"{peak:.2f} GB", *found])
    yield from notes
    wide = cracker_frames()[0]
    our_model(wide, False).fit()
    share, calls = share_inside(mixed_logit, "mix_logits", lambda: our_model(wide, False).fit())
    yield (
        f"With random intercepts, {share:.0%} of dynchoice's time goes to {calls} evaluations of "
        "the likelihood, most of them on few draws. The rest builds the panel, makes and aims the "
        "draws, and checks the simulation error, which the peers do not report."
    )
    head = [
        "Job",
        "Program",
        "First fit, with compiling",
        "Peak memory",
        "Loyalty",
        "Log-likelihood",
    ]
    yield table(head, rows, left=2)

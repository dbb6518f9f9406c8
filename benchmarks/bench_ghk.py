"""GHK and the panel probit.

The probability is that of a simulated history of 30 choices among 7 brands, with random tastes and
AR(1) shocks: 180 dimensions. The NumPy baseline is GHK with a loop over dimensions and arrays over
draws. SciPy gets 250,000 points, and its error is the spread of its answers over seeds. `ghk`
then doubles its draws until the spread of its own answers is no larger. The last part fits a
simulated panel of the size of Keane (1997).
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy
from harness import Race, peak_gigabytes, require, timed
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import multivariate_normal

import dynchoice as dc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulated_brands import ketchup

DRAWS, SEEDS = 16_384, 6


def history() -> tuple[np.ndarray, np.ndarray]:
    """The chosen brands' mean leads over their rivals, and the covariance of those leads."""
    rng, t = np.random.default_rng(0), np.arange(30)
    cov = np.kron(0.8 + 0.5 * 0.3 ** np.abs(t[:, None] - t), np.eye(7))
    v = rng.normal(0, 0.6, (30, 7))
    choices = (v + (np.linalg.cholesky(cov) @ rng.normal(size=210)).reshape(30, 7)).argmax(axis=1)
    unit = np.eye(7)
    leads = scipy.linalg.block_diag(*(unit[y] - np.delete(unit, y, axis=0) for y in choices))
    return leads @ v.ravel(), leads @ cov @ leads.T


def numpy_ghk(upper: np.ndarray, cov: np.ndarray, draws: int) -> np.ndarray:
    """Each draw's log weight."""
    root, u = np.linalg.cholesky(cov), np.random.default_rng(0).random((len(upper), draws))
    n, log_weight = np.empty_like(u), np.zeros(draws)
    for k, bound in enumerate(upper):
        p = ndtr((bound - root[k, :k] @ n[:k]) / root[k, k])
        n[k], log_weight = ndtri(u[k] * p), log_weight + np.log(p)
    return log_weight


def per_draw(upper: np.ndarray, cov: np.ndarray, exact: float) -> Iterator[Race | str]:
    plain = partial(dc.ghk, upper, cov, draws=DRAWS, tilt=False)
    ours, seconds = timed(plain, repeats=7)
    log_weights, peer_seconds = timed(partial(numpy_ghk, upper, cov, DRAWS), repeats=7)
    theirs = logsumexp(log_weights) - np.log(DRAWS)
    # Plain GHK is too noisy at 180 dimensions to be checked there, so we check the first 24.
    short = upper[:24], cov[:24, :24]
    gap = logsumexp(numpy_ghk(*short, 2**18)) - np.log(2**18)
    gap = abs(gap - dc.ghk(*short, draws=2**18, tilt=False).log_prob)
    require(gap < 0.02, f"the two plain simulators differ by {gap}")
    agreement = (
        f"The log-probability is {exact:.3f}, from 262,144 tilted draws. Without tilting, "
        f"{DRAWS:,} draws give {ours.log_prob:.2f}, and {theirs:.2f} in NumPy: both are that "
        f"noisy. On the first 24 dimensions the two agree to {gap:.1%}."
    )
    yield Race(f"{DRAWS:,} plain draws", "NumPy", seconds, peer_seconds, 5, agreement)
    value = timed(partial(dc.ghk, upper, cov, draws=DRAWS), repeats=7)[1]
    both = timed(partial(dc.ghk, upper, cov, draws=DRAWS, gradient=True), repeats=7)[1]
    note = f"The value with all 16,470 derivatives costs {both / value:.1f} times the value alone."
    yield f"{note} The aim is at most 4."


def equal_error(upper: np.ndarray, cov: np.ndarray, exact: float) -> Race:
    peer = partial(multivariate_normal.cdf, upper, cov=cov, maxpts=250_000, abseps=0, releps=0)
    runs = [timed(partial(peer, rng=seed)) for seed in range(SEEDS)]
    answers, peer_seconds = np.log([run[0] for run in runs]), np.median([run[1] for run in runs])
    require(abs(answers.mean() - exact) < 0.01 + 3 * answers.std(ddof=1), "SciPy disagrees")
    for draws in 2 ** np.arange(7, 19):
        ours = [timed(partial(dc.ghk, upper, cov, draws=draws, seed=seed)) for seed in range(20)]
        if (error := np.std([run[0].log_prob for run in ours], ddof=1)) <= answers.std(ddof=1):
            break
    require(error <= answers.std(ddof=1), "ghk did not reach SciPy's error")
    agreement = (
        f"SciPy's relative error is {answers.std(ddof=1):.2%} over {SEEDS} seeds, and that of "
        f"`ghk` is {error:.2%} over 20 seeds, with {draws:,} draws."
    )
    seconds = np.median([run[1] for run in ours])
    return Race("Equal error", f"SciPy {scipy.__version__}", seconds, peer_seconds, 10, agreement)


def keanes_problem() -> str:
    frame, truth = ketchup(np.random.default_rng(0))
    structure = {"heterogeneity": "factor", "shocks": "factor", "ar1": True, "base": 0}
    model = dc.PanelProbit(dc.Panel.from_wide(frame), "price", loyalty="smoothed", **structure)
    fit, seconds = timed(lambda: model.fit(draws=256))
    require(fit.converged, "the probit did not converge")
    test, gaps = fit.wald_test(truth.to_dict()), ((fit.params - truth) / fit.std_errors).abs()
    require(test.pval > 0.001, f"the truth is rejected:\n{gaps}")
    require(peak_gigabytes() < 2, f"the fit took {peak_gigabytes():.1f} GB")
    shown = ", ".join(
        f"{name} {fit.params[name]:.3f} ({fit.std_errors[name]:.3f}) against {truth[name]:g}"
        for name in ("loyalty", "decay", "rho", "price")
    )
    return (
        f"The panel probit for 1,150 households, 7 brands and {fit.nobs:,} purchases, at most 30 "
        f"each, has one factor in tastes, one in shocks, AR(1) and smoothed loyalty. With 256 "
        f"draws it took {seconds:.0f} s, compilation included, and {peak_gigabytes():.2f} GB at "
        f"its peak. The estimates, with standard errors, are {shown}. The largest of all "
        f"{len(truth)} errors is {gaps.max():.1f} standard errors, and a joint test of the truth "
        f"has p = {test.pval:.2f}. The simulation error is {fit.facts['Simulation error']}."
    )


def run() -> Iterator[Race | str]:
    yield keanes_problem()  # first, so that the peak memory is its own
    upper, cov = history()
    dc.ghk(upper, cov, gradient=True)
    exact = dc.ghk(upper, cov, draws=2**18, seed=99).log_prob
    yield from per_draw(upper, cov, exact)
    yield equal_error(upper, cov, exact)

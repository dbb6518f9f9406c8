"""Normal probabilities against SciPy and one-dimensional integrals."""

import numba
import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp
from scipy.stats import multivariate_normal, norm

import dynchoice as dc


def one_factor_log_prob(upper, loading):
    f, step = np.linspace(-80, 10, 90_001, retstep=True)
    given = log_ndtr((upper[:, None] - loading * f) / np.sqrt(1 - loading**2)).sum(axis=0)
    return logsumexp(given + norm.logpdf(f), b=step)


@pytest.mark.parametrize("tilt", [False, True])
def test_a_rectangle_with_every_kind_of_side_matches_scipy(tilt):
    mix = np.random.default_rng(0).normal(size=(5, 7))
    lower, upper = [-np.inf, -1, 0.5, -np.inf, 2], [1, 2, np.inf, np.inf, 2.5]
    exact = multivariate_normal.cdf(upper, cov=mix @ mix.T, lower_limit=lower, abseps=1e-8, rng=0)
    found = dc.ghk(upper, mix @ mix.T, lower=lower, draws=5001, tilt=tilt)
    assert found.prob == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("size", "bound", "loading"), [(60, 0.5, 0.7), (50, 0, 0.95), (8, -45, 0.7)]
)
def test_the_reported_error_is_the_real_one(size, bound, loading):
    upper = bound + np.linspace(-0.5, 0.5, size)
    cov = loading**2 + (1 - loading**2) * np.eye(size)
    runs = [dc.ghk(upper, cov, seed=seed) for seed in range(40)]
    errors = np.array([run.log_prob for run in runs]) - one_factor_log_prob(upper, loading)
    claimed = np.sqrt(np.mean([run.log_std_error**2 for run in runs]))
    assert 0.6 < np.sqrt(np.mean(errors**2)) / claimed < 1.5
    assert claimed < 0.03


def test_tilted_derivatives_match_the_exact_ones():
    upper, loading, step = np.linspace(-3, 1, 12), 0.6, 1e-5

    def slope(d_upper, d_loading):
        up, down = (
            one_factor_log_prob(upper + s * d_upper, loading + s * d_loading) for s in (step, -step)
        )
        return (up - down) / (2 * step)

    found = dc.ghk(upper, 0.36 + 0.64 * np.eye(12), draws=50_000, gradient=True)
    np.testing.assert_allclose(found.d_upper, [slope(e, 0) for e in np.eye(12)], atol=0.004)
    assert 2 * loading * (found.d_cov.sum() - np.trace(found.d_cov)) == pytest.approx(
        slope(0, 1), rel=0.01
    )


def test_cases_with_no_simulation_error():
    assert dc.ghk(-300, 4).log_prob == pytest.approx(norm.logcdf(-150), rel=1e-12)
    assert dc.ghk([0, 1], np.diag([1, 4])).prob == pytest.approx(norm.cdf(0.5) / 2, rel=1e-9)
    assert dc.ghk(np.inf, np.eye(3)).prob == 1


def test_threads_change_nothing():
    cov, threads = 0.5 * (1 + np.eye(100)), numba.get_num_threads()
    expected = dc.ghk(0, cov, gradient=True)
    numba.set_num_threads(1)
    try:
        found = dc.ghk(0, cov, gradient=True)
    finally:
        numba.set_num_threads(threads)
    assert found.log_prob == expected.log_prob != dc.ghk(0, cov, seed=1).log_prob
    assert np.array_equal(found.d_cov, expected.d_cov)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"upper": [0, 0, 0]}, dc.DataError, "one for each row"),
        ({"upper": [0, np.nan]}, dc.DataError, "Position 1"),
        ({"lower": [-1, 2]}, dc.DataError, "Position 1"),
        ({"cov": np.ones((2, 2))}, dc.DataError, "positive definite"),
        ({"cov": [[1, 0], [0.5, 1]]}, dc.DataError, "not symmetric"),
        ({"cov": np.ones((2, 3))}, dc.DataError, "square"),
        ({"cov": np.eye(2001)}, dc.TooLargeError, "2,000 dimensions"),
        ({"draws": 10**10}, dc.TooLargeError, "draws"),
        ({"draws": 3}, dc.OptionError, "draws"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        dc.ghk(**{"upper": 0, "cov": np.eye(2)} | arguments)

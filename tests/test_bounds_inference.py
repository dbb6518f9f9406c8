"""Confidence regions for bounds, and the older tests."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency
from simulated import purchases

import dynchoice as dc
from dynchoice.bounds import inference

NONE = {"stationary": None, "mts": False, "mtr": False}


def panel_of(paths, weights=None):
    ids = np.arange(len(paths)).repeat(paths.shape[1])
    df = pd.DataFrame({"id": ids, "choice": paths.ravel()})
    if weights is None:
        return dc.Panel.from_wide(df)
    return dc.Panel.from_wide(df.assign(w=weights[ids]), weights="w")


@pytest.fixture(scope="module")
def bounds():
    return dc.LoyaltyBounds(dc.Panel.from_wide(purchases(400)), 3, ["a"]).fit("a", "current")


@pytest.mark.parametrize("method", ["cns", "subsampling"])
def test_region_ends_where_the_test_rejects(bounds, method):
    options = {"method": method, "resamples": 59}
    lower, upper = bounds.conf_int(**options)
    assert 0 <= lower <= bounds.lower <= bounds.upper < upper < 1
    assert bounds.test(upper, **options).pval <= 0.05 < bounds.test(upper - 0.003, **options).pval
    assert bounds.conf_int(0.8, **options).upper < upper


def test_region_depends_on_the_seed_and_not_on_workers_or_pickling(bounds):
    region = bounds.conf_int(resamples=45)
    assert pickle.loads(pickle.dumps(bounds)).conf_int(resamples=45, n_jobs=2) == region
    assert bounds.conf_int(resamples=45, seed=1) != region


def test_an_interrupted_region_resumes_from_its_checkpoint(bounds, tmp_path, monkeypatch):
    solve, blocks, limit = inference.solve_draws, [], 10**6

    def counted(*arguments):
        if len(blocks) == limit:
            raise KeyboardInterrupt
        blocks.append(arguments)
        return solve(*arguments)

    monkeypatch.setattr(inference, "solve_draws", counted)
    whole, needed, limit = bounds.conf_int(resamples=59), len(blocks), len(blocks) // 2
    blocks.clear()
    with pytest.raises(KeyboardInterrupt), dc.checkpoint(tmp_path):
        bounds.conf_int(resamples=59)
    limit = 10**6
    with dc.checkpoint(tmp_path):
        assert pickle.loads(pickle.dumps(bounds)).conf_int(resamples=59) == pytest.approx(whole)
    assert len(blocks) == needed  # over both attempts, none was solved twice
    other = dc.LoyaltyBounds(dc.Panel.from_wide(purchases(400)), 3, ["a"]).fit("a", "repeat")
    with pytest.raises(dc.OptionError, match="other data, settings"), dc.checkpoint(tmp_path):
        other.conf_int(resamples=59)


def test_an_estimated_denominator_and_weights_are_allowed_for():
    # Among current buyers the upper bound is a weighted share of them, with a textbook error.
    rng = np.random.default_rng(0)
    paths, weights = (rng.random((4000, 2)) < [0.8, 0.4]).astype(int), rng.exponential(size=4000)
    fit = dc.LoyaltyBounds(panel_of(paths, weights), 1, **NONE).fit(1, "current")
    w, stayed = weights[paths[:, 1] == 1], paths[paths[:, 1] == 1, 0] == 1
    share = np.average(stayed, weights=w)
    error = np.linalg.norm(w * (stayed - share)) / w.sum()
    assert fit.upper == pytest.approx(share)
    reach = fit.conf_int(resamples=999, tolerance=1e-4).upper - share
    assert reach / error == pytest.approx(1.645, abs=0.2)  # three errors of the quantile


def test_a_rare_condition_is_reported():
    paths = np.array([[0, 0]] + [[1, 0]] * 2 + [[1, 1]] * 60)
    fit = dc.LoyaltyBounds(panel_of(paths), 1, **NONE).fit(0, "current")
    with pytest.warns(dc.ConvergenceWarning, match="resampled programs failed"):
        assert fit.test(0.9, method="subsampling").pval > 0.2


def test_false_assumptions_are_rejected_and_flagged():
    model = dc.LoyaltyBounds(dc.Panel.from_wide(purchases(2000, 4, "ab", loyalty=-2)), 3)
    assert model.test_assumptions(resamples=99).pval == 0.01
    with pytest.warns(dc.DataWarning, match="may reject the assumptions"):
        model.fit("a").conf_int(resamples=39)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level"),
        ({"resamples": 10}, "resamples=19"),
        ({"method": "jackknife"}, "method"),
        ({"method": "subsampling", "search": 0.25}, "search"),
        ({"search": -1}, "search"),
        ({"tolerance": 0}, "tolerance"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options(bounds, options, message):
    with pytest.raises(dc.OptionError, match=message):
        bounds.conf_int(**options)


def test_exact_probabilities_have_no_region():
    with pytest.raises(dc.OptionError, match="no sampling error"):
        dc.LoyaltyBounds({"ab": 0.5, "aa": 0.5}, **NONE).fit("a").conf_int()


def test_runs_test_matches_statsmodels():
    from statsmodels.sandbox.stats.runs import Runs

    paths = np.random.default_rng(0).integers(3, size=(3, 60))
    each = dc.runs_test(panel_of(paths), brand=0).households
    expected = [Runs((path == 0).astype(int)).runs_test(correction=False) for path in paths]
    np.testing.assert_allclose(each[["z", "pval"]], expected)


def test_pooled_markov_test_matches_contingency_tables():
    paths = np.random.default_rng(0).integers(3, size=(200, 6))
    a, m, b = (paths[:, k : 4 + k].ravel() for k in range(3))
    parts = [
        chi2_contingency(pd.crosstab(a[m == j], b[m == j]), lambda_="log-likelihood")
        for j in range(3)
    ]
    test = dc.markov_order_test(panel_of(paths), 1, pooled=True)
    assert (test.stat, test.df) == pytest.approx((sum(p.statistic for p in parts), 12))


def test_older_tests_keep_their_size_under_taste_and_see_loyalty():
    def pvalues(seed, loyalty):
        panel = dc.Panel.from_wide(purchases(20, 25, loyalty=loyalty, seed=seed))
        orders = (dc.markov_order_test(panel, order, resamples=19).pval for order in (0, 1))
        return [dc.runs_test(panel).pval, *orders]

    taste, habit = (np.array([pvalues(seed, x) for seed in range(25)]) for x in (0, 1.5))
    true_nulls = np.column_stack([taste, habit[:, 2]])
    assert (np.abs(true_nulls.mean(axis=0) - 0.5) < 0.025 + 3 * np.sqrt(1 / 12 / 25)).all()
    assert ((habit[:, :2] <= 0.05).mean(axis=0) > 0.9).all()


@pytest.mark.parametrize("test", [dc.runs_test, dc.markov_order_test])
def test_older_tests_need_a_switch(test):
    with pytest.raises(dc.IdentificationError, match="No household"):
        test(panel_of(np.array([[0] * 4, [1] * 4])))


@pytest.mark.parametrize("test", [dc.runs_test, dc.markov_order_test])
def test_older_tests_refuse_changing_availability(test):
    df = pd.DataFrame({"id": 1, "choice": [*"abab"], "on.a": 1, "on.b": [0, 1, 1, 1]})
    with pytest.raises(dc.DataError, match="brands on offer change"):
        test(dc.Panel.from_wide(df, available="on"))

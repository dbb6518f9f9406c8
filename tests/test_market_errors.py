"""The habit model's default errors, and its warning of sampled shares."""

import numpy as np
import pytest
from simulated_markets import sales

import dynchoice as dc


@pytest.mark.parametrize(
    ("method", "habit", "old"), [("exact", 1.5, "robust"), ("static", 0, "hac")]
)
def test_default_errors_allow_for_a_common_shock(method, habit, old):
    z = {None: [], old: []}
    for seed in range(100):
        df = sales(habit, periods=50, shock_sd=0.05, common_sd=0.2, seed=seed)
        # A covariate without effect that the products share is where a common shock matters most.
        df["weather"] = np.random.default_rng([1, seed]).normal(size=len(df) // 3).repeat(3)
        model = dc.HabitLogit(dc.Markets.from_long(df), "price + feat + weather")
        for cov, found in z.items():
            found.append(model.fit(method=method, cov=cov).tstats["weather"])
    assert np.mean(np.abs(z[None]) < 1.96) > 0.88 > np.mean(np.abs(z[old]) < 1.96)


@pytest.mark.parametrize(("decimals", "varies"), [(16, 0), (4, 0), (6, 1)])
def test_sampled_shares_are_named_with_their_remedy(decimals, varies):
    df = sales(2, markets=30, shock_sd=0.1)
    shares = df["share"].to_numpy().reshape(-1, 3)
    sizes = 313 + varies * (np.arange(len(shares)) % 5 - 2)
    counts = np.random.default_rng(0).multinomial(
        sizes, np.column_stack([shares, 1 - shares.sum(1)])
    )
    df["share"] = (counts[:, :3] / sizes[:, None]).ravel().round(decimals)
    model = dc.HabitLogit(dc.Markets.from_long(df), "price + feat")
    with pytest.warns(dc.DataWarning, match="sample of about 31\\d.*lag_instruments='regressors'"):
        biased = model.fit()
    assert biased.wald_test("habit = 2").pval < 0.001
    assert model.fit(lag_instruments="regressors").wald_test("habit = 2").pval > 0.001

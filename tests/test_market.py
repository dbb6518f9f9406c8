"""The market-level estimators against peers, known truths and real files."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from simulated_markets import sales

import dynchoice as dc

EFFECTS = ["product:market", "time"]


def model(df, formula="price + feat", **keywords):
    return dc.HabitLogit(dc.Markets.from_long(df), formula, **keywords)


def with_lags(df):
    """Log odds, lags and dummies, made by pandas."""
    df = df.assign(outside=1 - df.groupby(["market", "time"]).share.transform("sum"))
    df = df.assign(y=np.log(df.share / df.outside), gap=df.share - df.outside)
    earlier = df.assign(time=df.time + 1)
    df = df.merge(earlier, "left", ["market", "time", "product"], suffixes=("", "_1"))
    return df.assign(series=df["product"] + df.market.astype(str))


def dummies(df):
    times = pd.get_dummies(df.time, prefix="t", drop_first=True)
    return pd.concat([pd.get_dummies(df.series), times], axis=1).astype(float)


def assert_near(fit, truth):
    gaps = (fit.params - pd.Series(truth))[list(truth)] / fit.std_errors[list(truth)]
    assert (gaps.abs() < 3).all(), fit


@pytest.mark.filterwarnings("ignore:The approximation is poor")
@pytest.mark.parametrize("instruments", [None, "cost"])
@pytest.mark.parametrize("cov", ["robust", "unadjusted", "cluster"])
@pytest.mark.parametrize(
    ("method", "lags"),
    [("static", []), ("ar1", ["y_1"]), ("approx", ["gap_1"]), ("lagged", ["price_1", "feat_1"])],
)
def test_linear_methods_match_linearmodels(method, lags, cov, instruments):
    df = sales(0, markets=12, periods=26, endogeneity=0.5).query("time != 9")
    fit = model(df, absorb=EFFECTS, instruments=instruments).fit(method=method, cov=cov)
    df = with_lags(df).dropna(subset=lags)
    exogenous = pd.concat([df[["feat", *lags]], dummies(df)], axis=1)
    peer = IV2SLS(df.y, exogenous, df.price, df[instruments or "price"].rename("z"))
    if cov == "cluster":
        n, k = len(df), exogenous.shape[1] + 1 - (df.series.nunique() - 1)  # series are nested
        peer = peer.fit(cov_type="clustered", clusters=df.market)
        factor = 12 / 11 * (n - 1) / (n - k)
    else:
        peer, factor = peer.fit(cov_type=cov, debiased=True), 1
    names = ["price", "feat", *lags]
    assert fit.nobs == len(df)
    assert_allclose(fit.params, peer.params[names], rtol=1e-8)
    assert_allclose(fit.std_errors, peer.std_errors[names] * factor**0.5, rtol=1e-8)


def test_newey_west_matches_linearmodels_across_gaps():
    df = sales(1, markets=2, periods=60).query("time not in (20, 21, 40)")
    fit = model(df, absorb=None).fit(method="static", cov="hac", bandwidth=5)
    # Rows of zeros stand for the gaps and keep the series apart, without adding to any sum.
    grid = pd.MultiIndex.from_product([with_lags(df).series.unique(), range(70)])
    table = with_lags(df).assign(one=1).set_index(["series", "time"])[["y", "one", "price", "feat"]]
    table = table.reindex(grid, fill_value=0).reset_index(drop=True)
    peer = IV2SLS(table.pop("y"), table, None, None).fit(cov_type="kernel", bandwidth=5)
    assert_allclose(fit.params, peer.params, rtol=1e-8)
    assert_allclose(fit.cov, peer.cov * len(df) / (len(df) - 3), rtol=1e-8)


def test_many_fixed_effects_match_two_way_demeaning():
    df = sales(0, markets=200, periods=8)
    fit = model(df, absorb=EFFECTS).fit(method="static", cov="unadjusted")
    df = with_lags(df)
    table = df[["y", "price", "feat"]]
    for group in (df.series, df.time):
        table = table - table.groupby(group).transform("mean")
    peer = IV2SLS(table.pop("y"), table, None, None).fit(cov_type="unadjusted")
    assert_allclose(fit.params, peer.params, rtol=1e-8)
    assert_allclose(fit.cov, peer.cov * len(df) / (len(df) - 607 - 2), rtol=1e-8)


def test_ar1_errors_are_nonlinear_least_squares():
    df = sales(1.5)
    fit = model(df, "price").fit(method="ar1_errors", cov="unadjusted")
    df = with_lags(df).dropna()
    table = df[["y", "y_1", "price", "price_1"]]
    y, y_1, x, x_1 = (table - table.groupby(df.series).transform("mean")).to_numpy().T
    peer = least_squares(lambda b: y - b[1] * y_1 - b[0] * (x - b[1] * x_1), [0, 0], ftol=1e-15)
    cov = 2 * peer.cost / (len(df) - 20) * np.linalg.inv(peer.jac.T @ peer.jac)
    assert_allclose(fit.params, peer.x, rtol=1e-6)
    assert_allclose(fit.cov, cov, rtol=1e-4)
    assert fit.overid_test().pval < 1e-6  # these shares come from habits


@pytest.mark.filterwarnings("ignore:The data cannot tell 'habit' = 8 from 15")
@pytest.mark.filterwarnings("ignore:The instruments for 'habit' are weak")  # at 8, with entry
@pytest.mark.parametrize("on_sale", [1, 0.85])
@pytest.mark.parametrize("habit", [-4, 0, 2, 8])
def test_exact_is_exact_without_shocks(habit, on_sale):
    with pytest.warns(dc.DataWarning, match="predicts the shares perfectly"):
        fit = model(sales(habit, shock_sd=0, on_sale=on_sale).query("time != 30")).fit()
    assert_allclose(fit.params, [-1.5, 0.4, habit], atol=2e-6)


def test_simulation_matches_the_definition_with_entry_and_exit():
    df = sales([1, -2, 3, 0.5], on_sale=0.7)
    blank = dc.Markets.from_long(df.assign(share=df.share.where(df.time == 0, 0.1)))
    simulated = dc.simulate_markets(blank, "v", {"outside": 1, "a": -2, "b": 3, "c": 0.5})
    assert_allclose(simulated.share, dc.Markets.from_long(df).share, rtol=1e-11)


def test_habit_by_product():
    fit = model(sales([1, 0, 3, 2], periods=300, shock_sd=0.05), habit="product").fit()
    truth = {"habit[outside]": 1, "habit[a]": 0, "habit[b]": 3, "habit[c]": 2, "price": -1.5}
    assert_near(fit, truth)
    assert fit.wald_test("habit[a] = habit[b]").pval < 1e-6
    assert fit.dynamics().transition().shape == (4, 4)


def test_instruments_remove_the_bias_in_price():
    df = sales(2, endogeneity=0.8)
    assert model(df).fit().params["price"] > -1.35
    for lags in ("shares", "regressors"):
        fit = model(df, instruments="cost").fit(lag_instruments=lags)
        assert_near(fit, {"price": -1.5, "habit": 2})
        assert list(fit.first_stage().index) == ["price", "habit"]


def test_short_series_bias_only_least_squares():
    short = model(sales(1, markets=400, periods=8, shock_sd=0.4))
    assert_near(short.fit(), {"price": -1.5, "habit": 1})
    with pytest.warns(dc.DataWarning, match="only 7 periods"):
        short.fit(method="ar1")


def test_second_order_is_closer_and_both_warn_far_from_zero():
    near = model(sales(0.4, shock_sd=0))
    with pytest.warns(dc.DataWarning, match="approximation is poor"):
        first, second = (near.fit(method=m).params["price"] + 1.5 for m in ("approx", "approx2"))
    assert abs(second) < abs(first) / 5
    model(sales(0.2)).fit(method="approx")  # no warning
    for habit in (-4, 8):
        with pytest.warns(dc.DataWarning, match="approximation is poor"):
            model(sales(habit)).fit(method="approx")


def test_it_says_when_it_cannot_tell():
    with pytest.raises(dc.IdentificationError, match="cannot tell 'habit'"):
        model(sales(-30, shock_sd=1e-4)).fit(search=(-6, 6))
    for habit in (-30, -12, 14, 20):
        with pytest.raises((dc.IdentificationError, dc.DataWarning), match="tell"):
            model(sales(habit)).fit()
    with pytest.warns(dc.DataWarning, match="tell"):
        fit = dc.HabitLogit(dc.datasets.cigarettes(), "price", absorb=["state", "year"]).fit()
    assert np.isinf(fit.habit_set()).any()
    assert "cannot tell" in " ".join(fit.notes)


def test_network_effect_is_told_from_habit():
    habit = model(sales(2, periods=300)).fit().network_test().p_value
    network = model(sales(0, network=0.4, periods=300)).fit().network_test().p_value
    assert habit["network effect alone"] < 0.001 < habit["habits alone"]
    assert network["habits alone"] < 0.001 < network["network effect alone"]


def test_static_elasticities_and_markups_have_their_closed_forms():
    df = sales(0)
    fit = model(df, "log(price) + feat").fit(method="static")
    cell, slope = df.query("market == 2 and time == 7"), fit.params["log(price)"]
    s, alpha = cell.share.to_numpy(), -slope / cell.price.to_numpy()
    assert_allclose(fit.elasticities(market=2, time=7)[1:], slope * (np.eye(3) - s), rtol=1e-8)
    error = fit.responses(market=2, time=7).loc[(0, "a", "a"), "std_error"]
    assert_allclose(error, fit.std_errors["log(price)"] * (1 - s[0]), rtol=1e-7)
    assert_allclose(fit.markups(market=2, time=7).estimate, 1 / (alpha * (1 - s)), rtol=1e-8)
    joint = fit.markups("joint", market=2, time=7).estimate.to_numpy()
    assert_allclose(joint, 1 / alpha + joint @ s, rtol=1e-8)
    owned = fit.markups({"a": "x", "b": "x", "c": "y"}, market=2, time=7).estimate
    assert_allclose(owned["c"], 1 / (alpha[2] * (1 - s[2])), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The model predicts the shares perfectly")
def test_effects_allow_for_the_customers_of_a_product_that_left():
    df = sales(2, on_sale=0.8, shock_sd=0)
    sizes = df.query("market == 0").groupby("time").size()
    time = sizes.index[(sizes == 2) & (sizes.shift() == 3)][0]
    markets = dc.Markets.from_long(df)
    rows = np.flatnonzero((markets.market == 0) & (markets.time == time))
    step = 1e-6 * (np.arange(len(df)) == rows[0])
    up, down = (dc.simulate_markets(markets, markets.values("v") + h, 2) for h in (step, -step))
    ours = model(df).fit().marginal_effects(market=0, time=time)["a"].iloc[1:]
    assert_allclose(ours, -1.5 * (up.share - down.share)[rows] / 2e-6, rtol=1e-5)


def test_delta_method_matches_refits_of_simulated_shares():
    def long_run(fit):
        return fit.responses(horizon=np.inf).loc[(np.inf, "a", "a")]

    fit = model(sales(1, shock_sd=0.3, periods=60), "price").fit()
    refits = [dc.HabitLogit(fit.simulate(seed), "price").fit() for seed in range(100)]
    spread = np.std([long_run(refit).estimate for refit in refits])
    assert 0.8 < spread / long_run(fit).std_error < 1.25  # three simulation errors


def test_study_is_the_same_on_any_number_of_workers():
    base = model(sales(0, periods=40))
    options = {"shock_sd": 0.2, "methods": ["approx", "static"], "progress": False}
    arguments = (base, base.markets.values("v"), [0, 1, 2])
    with parallel_config("threading"):
        two = dc.habit_study(*arguments, n_jobs=2, **options)
    pd.testing.assert_frame_equal(two, dc.habit_study(*arguments, **options))


def test_tuna(reference_file):
    wide = pd.read_csv(reference_file("tuna_dominicks.csv"))
    df = pd.wide_to_long(wide, ["MOVE", "NSALE", "LPRICE", "LWHPRIC"], "WEEK", "brand")
    df = df.reset_index().assign(price=lambda d: np.exp(d.LPRICE))
    markets = dc.Markets.from_long(
        df, market=None, time="WEEK", product="brand", quantity="MOVE", size="FULLCUST"
    )
    tuna = dc.HabitLogit(markets, "log(price) + NSALE", instruments="LWHPRIC")
    fit = tuna.fit(cov="hac")
    assert fit.nobs == 7 * (wide.WEEK.diff() == 1).sum()
    assert (np.diag(fit.elasticities()[1:]) < -1).all()
    y = np.log(df.MOVE / (df.FULLCUST - df.groupby("WEEK").MOVE.transform("sum")))
    peer = IV2SLS(y, df[["NSALE"]].join(pd.get_dummies(df.brand) * 1.0), df.LPRICE, df.LWHPRIC)
    assert_allclose(tuna.fit(method="static").params.iloc[0], peer.fit().params["LPRICE"], 1e-8)


def test_orange_juice(reference_file):
    df = pd.read_csv(reference_file("orange_juice.csv.gz"))
    prices = df.filter(regex=r"^price\d").to_numpy()
    df = df.assign(price=prices[np.arange(len(df)), df.brand - 1], ounces=np.exp(df.logmove))
    weekly = df.groupby(["store", "week"]).ounces.transform("sum")
    df["potential"] = 1.5 * weekly.groupby(df.store).transform("max")
    markets = dc.Markets.from_long(
        df, market="store", time="week", product="brand", quantity="ounces", size="potential"
    )
    juice = dc.HabitLogit(markets, "log(price) + deal + feat", absorb=["brand:store", "week"])
    fit = juice.fit(cov="cluster")
    steps = df.sort_values("week").groupby(["store", "brand"]).week.diff()
    assert fit.nobs == (steps == 1).sum()
    assert fit.conf_int().loc["log(price)", "upper"] < -1 < 0 < fit.params["feat"]
    assert (fit.markups(market=2).lerner.between(0, 1)).all()


def test_effects_that_split_a_series_do_not_bias_the_habit():
    df = sales(2, markets=30, periods=120).assign(year=lambda d: d.time // 6)
    assert_near(model(df, absorb="product:market:year").fit(), {"habit": 2, "price": -1.5})
    with pytest.warns(dc.DataWarning, match="two large sets"):
        model(df, absorb=["product:market", "market:year"]).fit()


def test_elasticities_are_at_the_mean_price_in_any_form_and_type():
    df = sales(0)
    fit = model(df, "log(price)").fit(method="static")
    shares = df.groupby("product").share.mean()
    assert_allclose(np.diag(fit.elasticities().iloc[1:]), fit.params.iloc[0] * (1 - shares))
    markets, cents = dc.Markets.from_long(df), (100 * df.price).round().to_numpy()
    tables = [
        dc.HabitLogit(markets.assign(price=price), "price + lag(price)").fit().elasticities()
        for price in (cents, cents.astype(int))
    ]
    assert_allclose(*tables)


def test_products_that_never_meet_are_not_silently_made_rivals():
    df = sales(0).assign(product=lambda d: d["product"] + d.market.astype(str))
    fit = model(df).fit(method="static")
    with pytest.warns(dc.DataWarning, match="all on sale together"):
        fit.elasticities()
    assert fit.elasticities(market=0).shape == (4, 3)

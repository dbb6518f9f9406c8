"""Market data from frames, panels, files and the command line, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated_markets import sales

import dynchoice as dc
from dynchoice.cli import main

DF = sales(1, markets=4, periods=60)


def changed(column, value, row=17):
    df = DF.astype({column: object})
    df.loc[row, column] = value
    return df


@pytest.mark.parametrize(
    ("df", "keywords", "message"),
    [
        (changed("share", 0), {}, "is 0 in rows 17"),
        (changed("share", -0.1), {}, "rows 17"),
        (changed("share", None), {}, "rows 17"),
        (changed("share", "12%"), {}, "'12%' in rows 17"),
        (changed("share", 0.99), {}, "sum to 1 or more in rows 15, 16, 17"),
        (DF.assign(share=1 / 3), {}, "sum to 1 or more"),
        (changed("product", "a"), {}, "Duplicates in rows 17"),
        (changed("market", None), {}, "'market' is empty in rows 17"),
        (DF, {"market": "store"}, "not a column"),
        (DF, {"market": None}, "named after a role"),
        (DF.rename(columns={"share": "q"}), {"quantity": "q", "size": "price"}, "size differs"),
        (DF.rename(columns={"share": "q"}), {"quantity": "q"}, "Give either"),
        (DF.rename(columns={"share": "q"}), {"quantity": "q", "size": -1}, "positive number"),
    ],
)
def test_bad_data(df, keywords, message):
    with pytest.raises(dc.DynchoiceError, match=message):
        dc.Markets.from_long(df, **keywords)


@pytest.mark.parametrize(
    ("df", "model", "fit", "message"),
    [
        (changed("price", None), {}, {}, "'price' is missing at market 1, time 1, product 'c'"),
        (changed("price", "free"), {}, {}, "mostly numbers but holds 'free'"),
        (changed("price", 0), {"formula": "log(price)"}, {}, "not finite at market 1"),
        (DF, {"formula": "prize"}, {}, "no column 'prize'"),
        (DF, {"formula": "lag(log(price))"}, {}, "lag takes a column"),
        (DF, {"absorb": "store"}, {}, "no column 'store'"),
        (DF, {"absorb": "product:market:time"}, {}, "too few"),
        (DF, {"formula": "price + time", "absorb": "time"}, {}, "'time' cannot be told apart"),
        (DF, {"instruments": "price"}, {}, "instrument for itself"),
        (DF, {"formula": "price + feat", "instruments": "feat"}, {}, "'feat' cannot be told apart"),
        (DF, {"formula": "feat", "instruments": "cost"}, {}, "not in the formula"),
        (DF, {"endogenous": "price"}, {}, "at least 1 instruments"),
        (DF, {"formula": None}, {"lag_instruments": "regressors"}, "No instrument is left"),
        (DF, {"habit": "product"}, {"method": "approx"}, "needs method='exact'"),
        (DF.assign(habit=DF.cost), {"formula": "habit"}, {}, "Two parameters"),
        (DF.assign(time=DF.time**2 + 4 * DF.time), {}, {}, "evenly spaced"),
        (DF, {}, {"method": "gmm"}, "not available"),
        (DF, {}, {"bandwidth": 3}, "only with cov='hac'"),
        (DF, {}, {"cluster": "time"}, "only with cov='cluster'"),
        (DF, {}, {"method": "ar1", "search": (0, 1)}, "search applies only"),
        (DF, {}, {"search": (3, 1)}, "rising pair"),
        (DF, {}, {"method": "static", "lag_instruments": "regressors"}, "does not apply"),
        (DF.query("market == 0"), {}, {"cov": "cluster"}, "single cluster"),
        (DF.assign(price=1.0), {}, {}, "'price' cannot be told apart"),
        (DF.assign(share=0.1), {}, {}, "'habit' cannot be told apart"),
        (DF.assign(share=0.1), {}, {"method": "static"}, "shares do not vary"),
        (DF.assign(share=0.1), {"absorb": None}, {"method": "lagged"}, "shares do not vary"),
        (sales(0, shock_sd=0), {"formula": "v"}, {"method": "ar1_errors"}, "perfectly"),
    ],
)
def test_bad_models(df, model, fit, message):
    with pytest.raises(dc.DynchoiceError, match=message):
        dc.HabitLogit(dc.Markets.from_long(df), **{"formula": "price", **model}).fit(**fit)


def test_bad_questions():
    markets = dc.Markets.from_long(DF)
    fit = dc.HabitLogit(markets, "price").fit()
    static = dc.HabitLogit(markets, "price").fit(method="static")
    upward = dc.HabitLogit(markets.assign(price=-markets.values("price")), "price").fit()
    for ask, message in [
        (lambda: fit.elasticities("cost"), "not a number in the terms"),
        (lambda: fit.elasticities(time=3), "Give market"),
        (lambda: fit.elasticities(market=0, time=99), "not a period"),
        (lambda: fit.elasticities(market=0, time=0), "only 0 periods"),
        (lambda: fit.elasticities(market=0, time=57, horizon=5), "only 3 periods"),
        (lambda: fit.elasticities(market=3, time=57, horizon=5), "only 3 periods"),
        (lambda: fit.markups(basis="long_run", market=0, time=3), "steady state"),
        (lambda: fit.markups({"a": 1}), "no owner for 'b', 'c'"),
        (upward.markups, "does not fall with price"),
        (static.overid_test, "no test"),
        (static.network_test, "needs method='exact'"),
        (static.habit_set, "needs method"),
    ]:
        with pytest.raises(dc.DynchoiceError, match=message):
            ask()


@pytest.mark.parametrize("frequency", ["W", "MS", "ME", "QS"])
def test_dates_count_like_periods(frequency):
    df = DF.query("time != 20")
    dates = pd.date_range("2020-01-01", periods=60, freq=frequency)
    dated = dc.Markets.from_long(df.assign(time=dates[df.time].astype(str)))
    fits = [dc.HabitLogit(m, "price").fit() for m in (dc.Markets.from_long(df), dated)]
    assert fits[1].nobs == 12 * 57
    assert fits[0].params.equals(fits[1].params)
    at = [fit.elasticities(market=1, time=t) for fit, t in zip(fits, (5, dates[5]), strict=True)]
    assert at[0].equals(at[1])


def test_frame_round_trip():
    markets = dc.Markets.from_long(
        DF.assign(units=DF.share * 50).drop(columns="share"), quantity="units", size=50
    )
    pd.testing.assert_frame_equal(
        dc.Markets.from_long(markets.to_long()).to_long(), markets.to_long()
    )
    assert_allclose(markets.share, dc.Markets.from_long(DF).share)


def test_panel_is_added_up_with_its_weights():
    df = pd.DataFrame(
        {"id": np.repeat(range(6), 2), "t": [1, 2] * 6, "choice": list("abbannabbann")}
    )
    df = df.assign(w=1.0 + (df.id == 0), town=df.id // 3, price_a=df.id + 1.0, price_b=2.0)
    panel = dc.Panel.from_wide(df, time="t", outside="n", weights="w")
    first = dc.Markets.from_panel(panel, market="town").to_long().iloc[0]
    assert_allclose(first[["share", "price"]].astype(float), [2 / 4, (2 * 1 + 2 + 3) / 4])
    assert_allclose(dc.Markets.from_panel(panel).share, [3 / 7, 2 / 7, 2 / 7, 3 / 7])
    with pytest.raises(dc.DataError, match=r"rows \(1, 'b'\)"):
        dc.Markets.from_panel(panel.drop((panel.time == 1) & (panel.choice == 1)))
    with pytest.raises(dc.DataError, match="no-purchase"):
        dc.Markets.from_panel(panel.purchases())


def test_command_writes_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    df = DF.assign(Units=DF.share * 1000, product=DF["product"].replace("a", "<b>$a$"))
    df = df.drop(columns="share").rename(columns={"market": "Store", "time": "Week"})
    df.to_csv("sales.csv", sep=";", decimal=",", index=False)
    assert main(["market", "sales.csv", "--size", "1000", "--instruments", "cost"]) == 0
    page, printed = (tmp_path / "report.html").read_text("utf-8"), capsys.readouterr().out
    expected = dc.HabitLogit(dc.Markets.from_long(DF), "price + feat", instruments="cost").fit()
    for text in (
        "Static logit",
        "Lagged log odds",
        "first order",
        f"{expected.params['habit']:.4f}",
    ):
        assert text in page
        assert text in printed
    assert page.count("<img") == 2
    assert "Lerner" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.csv"], "no file"),
        (["shares.csv", "--absorb", "shop"], "no column 'shop'"),
        (["shares.csv", "--cov", "boot"], "--cov 'boot'"),
        (["shares.csv", "--quantity", "cost"], "--size"),
        (["shares.csv", "--out", "shares.csv"], "is the data file"),
    ],
)
def test_command_refuses(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    DF.to_csv("shares.csv", index=False)
    assert main(["market", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "report.html").exists()


def test_report_survives_when_nothing_can_be_fitted():
    analysis = dc.analyze_markets(dc.Markets.from_long(DF.query("time == 0")))
    assert not analysis.results
    assert "could not be fitted" in analysis.to_html()


def test_formulas_with_interactions_lags_and_odd_names():
    df = DF.assign(month=DF.time % 3).rename(columns={"price": "shelf price"})
    markets = dc.Markets.from_long(df)
    formula = "`shelf price`:product + lag(`shelf price`, 2) + C(month)"
    model = dc.HabitLogit(markets, formula, instruments="cost:product", price="shelf price")
    fit = model.fit(method="static")
    assert fit.nobs == 12 * 58
    assert list(fit.first_stage().index) == [f"shelf price:product[{j}]" for j in "abc"]
    s = df.groupby("product").share.mean()["b"]
    expected = fit.params["shelf price:product[b]"] * s * (1 - s)
    assert_allclose(fit.marginal_effects().loc["b", "b"], expected, rtol=1e-8)
    plain = dc.HabitLogit(markets, ["shelf price"], price="shelf price").fit(method="static")
    assert plain.elasticities(market=0, time=0).shape == (4, 3)  # it needs no lag

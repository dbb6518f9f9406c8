"""Files as people keep them are read right, or refused by their true cause."""

import argparse
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from simulated import purchases
from simulated_receipts import receipts

import dynchoice as dc
from dynchoice.cli import main
from dynchoice.report.reading_flags import add_purchase_flags, read_purchases

BRANDS = ["cola", "lime", "root"]
WIDE = purchases(30, 8, BRANDS).drop(columns="income").round(2)
WIDE = WIDE.rename(columns=lambda name: name.replace(".", "_")).rename(columns={"t": "week"})
PANEL = dc.Panel.from_wide(WIDE, time="week")
CODES = {"cola": 1, "lime": 2, "root": 3}
NUMBERED = WIDE.assign(choice=WIDE["choice"].map(CODES)).rename(
    columns={f"price_{brand}": f"price_{code}" for brand, code in CODES.items()}
)
WEEK = WIDE["week"]
DATES = pd.Timestamp("2023-11-25") + pd.to_timedelta(7 * WEEK, "D")


@pytest.fixture
def saved(tmp_path):
    def save(df, name="a.csv"):
        df.sample(frac=1, random_state=0).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


def assert_same(panel, expected=PANEL):
    for name in ("choice", "last_brand", "available"):
        np.testing.assert_array_equal(getattr(panel, name), getattr(expected, name))
    np.testing.assert_allclose(panel.values("price"), expected.values("price"))


def by_flags(*flags):
    parser = argparse.ArgumentParser()
    parser.set_defaults(seed=0)
    add_purchase_flags(parser)
    return read_purchases(parser.parse_args([*map(str, flags)]))


MONTHS = pd.PeriodIndex([pd.Period("2023-08") + t for t in WEEK])
QUARTERS = pd.PeriodIndex([pd.Period("2020Q1") + t for t in WEEK])
TIMES = {
    "clock": {"trans_date": DATES, "time": 2300 - 100 * WEEK},
    "written clock": {"sold": DATES, "time": (20 - WEEK).astype(str) + ":05"},
    "one day": {"date": "2024-01-06", "time": (7 + WEEK).astype(str) + ":05"},
    "year and week": {"year": 2023 + (WEEK > 4), "week": (WEEK + 47) % 52 + 1},
    "53 weeks": {"year": 2020 + (WEEK > 4), "week": (WEEK + 48) % 53 + 1},
    "year and month": {"year": MONTHS.year, "month": MONTHS.strftime("%b")},
    "week and date": {
        "week": WEEK,
        "date": DATES + pd.to_timedelta(WIDE["id"] % 3 * (WEEK % 2), "D"),
    },
    "date of birth": {"week": WEEK, "birth_date": "1970-01-01"},
    "digits": {"date": DATES.dt.strftime("%Y%m%d")},
    "holiday": {"date": DATES + pd.to_timedelta(2 * (WEEK == 4), "D")},
    "iso": {"week": DATES.dt.strftime("%G-W%V")},
    "year-week": {"week": DATES.dt.strftime("%G%V")},
    "quarter": {"quarter": QUARTERS.astype(str)},
    "quarter first": {"quarter": QUARTERS.strftime("Q%q %Y")},
    "stata month": {"month": [f"{m.year}m{m.month}" for m in MONTHS]},
    "year-month": {"month": MONTHS.strftime("%Y%m")},
    "named month": {"month": MONTHS.strftime("%b-%y")},
}


@pytest.mark.parametrize("name", TIMES)
def test_times(saved, name):
    assert_same(dc.read_panel(saved(WIDE.drop(columns="week").assign(**TIMES[name]))))


def test_times_that_disagree_are_queried(saved):
    with pytest.raises(dc.DataError, match="different orders"):
        dc.read_panel(saved(WIDE.assign(week=9 - WEEK, bought_date=DATES)))


def test_an_id_that_numbers_the_rows(saved):
    assert_same(dc.read_panel(saved(WIDE.assign(hh=WIDE["id"], id=WIDE.index))))
    with pytest.raises(dc.DataError, match="No value of 'id' repeats"):
        dc.read_panel(saved(WIDE.assign(family=WIDE["id"], id=WIDE.index)))


@pytest.mark.parametrize(
    "form", ["{}_price", "{}.price", "price{}", "price ({})", "price-{}", "{} price"]
)
@pytest.mark.parametrize("df", [WIDE, NUMBERED], ids=["named", "numbered"])
def test_wide_names(saved, df, form):
    renamed = df.rename(columns=lambda c: form.format(c[6:].title()) if "price" in c else c)
    assert_same(dc.read_panel(saved(renamed)))
    assert_same(dc.Panel.from_wide(renamed, time="week"))


@pytest.mark.parametrize("form", ["chosen_{}", "{}_bought", "{}"])
def test_one_hot_choices(saved, form):
    marks = pd.get_dummies(WIDE["choice"], dtype=int).rename(columns=form.format)
    assert_same(dc.read_panel(saved(WIDE.drop(columns="choice").join(marks))))
    with pytest.raises(dc.DataError, match="More than one"):
        dc.read_panel(saved(WIDE.drop(columns="choice").join(marks | 1)))


def test_columns_named_av(saved):
    stocked = (WIDE["choice"] == "root") | (WEEK > 2)
    assert dc.read_panel(saved(WIDE.assign(av_root=1 * stocked))).available[:, 2].tolist() == [
        *stocked
    ]
    for doubtful in ({"av_income": WIDE["id"]}, {"av_cola": WEEK / 3, "av_lime": 2.5}):
        assert_same(dc.read_panel(saved(WIDE.assign(**doubtful))))
    with pytest.warns(dc.DataWarning, match="not taken as availability"):
        assert_same(dc.read_panel(saved(WIDE.assign(av_cola=WEEK % 2, av_lime=1))))


@pytest.mark.parametrize("code", [0, -99, 9999])
def test_codes_in_prices(saved, code):
    absent = (WIDE["choice"] != "root") & (WEEK < 4)
    path = saved(WIDE.assign(price_root=WIDE["price_root"].mask(absent, code)))
    with pytest.warns(dc.DataWarning, match=f"'price' is {code} in {absent.sum()} cells"):
        panel = dc.read_panel(path)
    assert panel.available[:, 2].tolist() == [*~absent]
    assert_same(by_flags(path, f"--missing={code}", "--blank-prices", "unavailable"), panel)
    with pytest.warns(dc.DataWarning, match="code for a missing price"):
        panel = dc.read_panel(
            saved(WIDE.assign(price_root=WIDE["price_root"].mask(WEEK == 4, code)))
        )
    assert len(panel.dropna("price")) == 30 * 7


def test_prices_known_only_for_the_brand_bought(saved):
    paid = {f"price_{b}": WIDE[f"price_{b}"].where(WIDE["choice"] == b) for b in BRANDS}
    with pytest.raises(dc.DataError, match="only for the brand bought"):
        dc.read_panel(saved(WIDE.assign(**paid)), blank_prices="unavailable")


@pytest.mark.parametrize("code", [0, -99, 9999])
def test_codes_in_choices(saved, code):
    path = saved(NUMBERED.assign(choice=NUMBERED["choice"].mask(WEEK == 4, code)))
    with pytest.raises(dc.DataError, match="missing="):
        dc.read_panel(path)
    with pytest.warns(dc.DataWarning, match="Dropped 30 rows"):
        assert dc.read_panel(path, missing=code).alternatives == (1, 2, 3)


def test_no_purchase_labels(saved):
    long = (
        dc.Panel.from_wide(purchases(30, outside=True), time="t", outside="none")
        .to_long()
        .fillna(0)
    )
    assert dc.read_panel(saved(long.replace("none", "Opt-out"))).brands == ("a", "b", "c")
    with pytest.raises(dc.DataError, match="'stay home' never has a 'price'"):
        dc.read_panel(saved(long.replace("none", "stay home")))
    with pytest.warns(dc.DataWarning, match="'no soda' is read as a brand"):
        dc.read_panel(saved(WIDE[["id", "week", "choice"]].replace("root", "no soda")))


@pytest.mark.parametrize("formula", ["price", "price + income:alt"])
def test_numbers_written_as_text_are_never_dummies(formula):
    column = "price_cola" if formula == "price" else "income"
    texts = WIDE["price_cola"].astype(str).str.replace(".", ",")
    df = WIDE.assign(
        **{name: texts for name in WIDE.filter(like="price")}
        if formula == "price"
        else {column: texts}
    )
    with pytest.raises(dc.DataError, match="written as text"):
        dc.Logit(dc.Panel.from_wide(df, time="week"), formula)


def zipped(df, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/a.csv", df.to_csv(index=False))
        archive.writestr("__MACOSX/._a.csv", "")


def with_commas(df, path):
    texts = df.filter(like="price").map(lambda x: str(x).replace(".", ","))
    df.assign(**texts.astype(object).mask(WEEK == 1, df)).to_excel(path, index=False)


LABELS = {
    "choice": {code: brand for brand, code in CODES.items()},
    "week": {t: f"wave {t}" for t in range(1, 9)},
    "id": {1: "twin", 2: "twin"},
    "price_1": {-9: "missing"},
}
FORMATS = {
    "a.feather": lambda path: WIDE.to_feather(path),
    "a.zip": lambda path: zipped(WIDE, path),
    "a.dat": lambda path: path.write_text(WIDE.to_string(index=False)),
    "table.txt": lambda path: WIDE.to_csv(path, sep=" ", index_label=False, quoting=2),
    "a.xlsx": lambda path: with_commas(WIDE, path),
    "a.dta": lambda path: pyreadstat.write_dta(NUMBERED, str(path), variable_value_labels=LABELS),
    "a.sav": lambda path: pyreadstat.write_sav(NUMBERED, str(path), variable_value_labels=LABELS),
    "a.xpt": lambda path: pyreadstat.write_xport(WIDE, str(path)),
    "a.rds": lambda path: rdata.write_rds(path, WIDE.astype({"choice": "category"})),
    "a.rda": lambda path: rdata.write_rda(
        path, {"panel": WIDE.astype({"choice": "category"}), "n": 3}
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(tmp_path, name):
    FORMATS[name](tmp_path / name)
    panel = dc.read_panel(tmp_path / name)
    assert_same(panel)
    assert panel.brands == tuple(BRANDS)


@pytest.mark.parametrize("name", ["a.sav", "a.sas7bdat", "a.xpt", "a.rds", "a.feather", "a.zip"])
def test_damaged_files(tmp_path, name):
    (tmp_path / name).write_text("id,choice\n1,a\n")
    with pytest.raises(dc.DataError, match="could not be read"):
        dc.read_panel(tmp_path / name)


@pytest.mark.parametrize(
    ("brand", "encoding"), [("Vaë Dîmâ-Reçté", "cp1252"), ("Напиток лимонный", "cp1251")]
)
def test_code_pages(tmp_path, brand, encoding):
    (tmp_path / "a.csv").write_bytes(("id,choice\n" + f"1,{brand}\n1,z\n" * 9).encode(encoding))
    with pytest.warns(dc.DataWarning, match="was read as") as caught:
        dc.read_panel(tmp_path / "a.csv")
    assert ("cp1252" in str(caught[0].message)) == (encoding == "cp1252")


def test_wide_markets_in_percent_with_stata_weeks(tmp_path):
    weeks = pd.to_datetime(["2023-12-10", "2023-12-17", "2023-12-24", "2024-01-01", "2024-01-08"])
    df = pd.DataFrame(
        {"week": weeks, "share_a": "8.43%", "share_b": "10%", "price_a": 1, "price_b": 2}
    )
    df.to_csv(tmp_path / "a.csv", index=False)
    df.assign(share_a=0.0843, share_b=0.1).to_stata(
        tmp_path / "a.dta", convert_dates={"week": "tw"}
    )
    for name in ("a.csv", "a.dta"):
        markets = dc.read_markets(tmp_path / name)
        assert markets.share.tolist() == [0.0843, 0.1] * 5
        assert markets.columns["price"].tolist() == [1, 2] * 5
        assert markets.follows.sum() == 4


def test_transactions_with_prices_that_were_paid_or_dated_by_the_week_s_end(saved):
    lines, products, shelf = receipts(100, 20, 10)
    lines = lines[lines["upc"] < 900].merge(products[["upc", "brand"]])
    shelf = shelf[shelf["upc"] % 10 == 0].merge(products[["upc", "brand"]]).drop(columns="upc")
    bought = saved(lines[["hh", "date", "store", "brand", "units"]], "lines.csv")
    ending = saved(shelf.assign(date=shelf["date"] + pd.Timedelta(days=6), units=99), "end.csv")
    panel = dc.read_transactions(bought, saved(shelf), gaps="bridge", price_dates="start")
    assert_same(
        again := dc.read_transactions(bought, ending, gaps="bridge", price_dates="end"), panel
    )
    assert again.columns["units"].sum() == lines["units"].sum()
    with pytest.raises(dc.DataError, match="price_dates='end'"):
        dc.read_transactions(bought, ending)
    week = lines["date"] - pd.to_timedelta((lines["date"].dt.weekday - 2) % 7, "D")
    seen = shelf.merge(lines.assign(date=week)[["store", "date", "brand"]].drop_duplicates())
    with pytest.raises(dc.DataError, match="only where the brand was bought"):
        dc.read_transactions(bought, saved(seen), price_dates="start")


def test_the_account_of_a_panel(saved):
    reading = dc.read_panel(saved(PANEL.to_long().assign(income=40))).reading
    assert reading.rows["rows"].tolist() == [240, 480]
    roles = ["household", "time", "brand", "mark of the choice", "attribute 'price'", "covariate"]
    assert reading.columns["role"].tolist() == roles


def test_flags_say_what_python_can(saved, capsys):
    path = saved(WIDE.rename(columns={"price_cola": "X", "price_lime": "Y", "price_root": "Z"}))
    assert_same(by_flags(path, "--attribute", "price=lime:Y,cola:X,root:Z"))
    with pytest.warns(dc.DataWarning, match="'X' for 'cola'"):
        assert_same(by_flags(path, "--attribute", "price=X,Y,Z"))
    assert_same(by_flags(saved(WIDE), "--pool", "cola", "--head", 5), PANEL.head(5).pool(["cola"]))
    path = saved(WIDE.assign(price_root=WIDE["price_root"].mask(WEEK == 4)))
    assert (
        len(by_flags(path, "--blank-prices", "drop"))
        == len(by_flags(path, "--dropna", "price"))
        == 210
    )
    assert main(["analyze", str(path), "--out", str(path.with_suffix(".html"))]) == 1
    assert "--blank-prices" in capsys.readouterr().err


@pytest.mark.parametrize("model", [dc.Logit, partial(dc.LatentClassLogit, classes=2)])
@pytest.mark.parametrize("week", [4, 8])
def test_an_unknown_choice_is_predicted(model, week, tmp_path):
    fit = model(dc.Panel.from_wide(purchases(200, 8, BRANDS), time="t"), "price").fit()
    with pytest.warns(dc.DataWarning, match="Dropped 30 rows"):
        blanked = dc.Panel.from_wide(
            WIDE.assign(choice=WIDE["choice"].mask(week == WEEK)), time="week"
        )
    blanked.save(tmp_path / "a.dynchoice")
    found = fit.predict(dc.load(tmp_path / "a.dynchoice")).xs(week, level=1)
    np.testing.assert_allclose(found, fit.predict(PANEL).xs(week, level=1))
    assert week not in fit.predict(blanked.drop(blanked.time == week - 1)).index.unique(1)
    with pytest.warns(dc.DataWarning, match="no prediction for 30"):
        fit.predict(blanked.assign(price=blanked.values("price") / 100))

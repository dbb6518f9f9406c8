"""Receipts that are easy to misread give the plain file's panel, or an error with the cause."""

import numpy as np
import pandas as pd
import pytest
from simulated_receipts import receipts
from test_receipts import LINES, PANEL, PRODUCTS, SHELF, assert_same, read

import dynchoice as dc

GROSS = (LINES["dollars"] / LINES["units"]).groupby([LINES["store"], LINES["upc"]]).transform("max")
GROSS = (GROSS * LINES["units"]).round(2)
OFF = (GROSS - LINES["dollars"]).round(2).where(lambda off: off > 0.05, 0)
GROSS = LINES["dollars"] + OFF


def test_a_file_for_each_year():
    lines = receipts(40, 70, 2)[0]
    lines = lines.join(lines.pop("date").dt.isocalendar()[["year", "week"]].astype(int))
    lines = lines.drop_duplicates(["hh", "year", "week", "upc"])
    assert_same(read([year for _, year in lines.groupby("year")]), read(lines))


@pytest.mark.parametrize(
    "sizes",
    [
        {"size": [1, 2, 1000, 2000, 1, 2, 20], "unit": ["L", "L", "ML", "ML", "L", "L", "OZ"]},
        {"size": ["1 L", "2 L", "4-250 ML", "2-1 L", "1,000 L", "2,000 ML", "20 OZ"]},
    ],
)
def test_sizes_in_other_spellings(sizes):
    panel = read(products=PRODUCTS.assign(**sizes))
    assert_same(panel, unit=panel.values("price")[0, 0] / PANEL.values("price")[0, 0])


@pytest.mark.parametrize("units", [0, 1])
def test_a_deal_on_its_own_line_is_no_return(units):
    deals = LINES[OFF > 0].assign(dollars=-OFF[OFF > 0], units=units)
    deals["units"] *= LINES["units"]
    with pytest.warns(dc.DataWarning, match="taken as a discount"):
        assert_same(read(pd.concat([LINES.assign(dollars=GROSS), deals])))


def test_a_discount_that_only_later_files_have():
    early = LINES["date"] < "2024-01-10"
    files = [LINES[early], LINES.assign(dollars=GROSS, discount=OFF)[~early]]
    assert_same(read([files[0].assign(discount=np.nan), files[1]]))
    with pytest.raises(dc.DataError, match="Only later lines have 'discount'"):
        read(files)


@pytest.mark.parametrize("discount", [OFF / GROSS, 100 * OFF / GROSS, OFF / LINES["units"]])
def test_a_discount_that_is_not_money_off_the_line_is_refused(discount):
    with pytest.raises(dc.DataError, match="may be a rate"):
        read(LINES.assign(dollars=GROSS, discount=discount))


@pytest.mark.parametrize(
    ("shelf", "cause"),
    [
        (SHELF.assign(price=100 * SHELF["price"]), "100 times"),
        (SHELF.assign(price=SHELF.groupby(["store", "upc"])["price"].transform("max")), "regular"),
        (SHELF[SHELF["date"].dt.isocalendar()["week"] % 4 == 1], "other days"),
    ],
)
def test_shelf_prices_that_nobody_paid_are_refused(shelf, cause):
    with pytest.raises(dc.DataError, match=cause):
        read(prices=shelf, price_dates="start")


def test_an_item_that_changes_category_keeps_the_trips():
    lines = LINES.merge(PRODUCTS)
    lines.loc[(lines["upc"] == 100) & (lines["date"] > "2024-04-01"), "type"] = "pop"
    assert_same(read(lines, None, "type=soda|pop"))


def test_a_code_for_no_household():
    with pytest.warns(dc.DataWarning, match="left out"):
        panel = read(LINES.assign(hh=LINES["hh"].mask(LINES["hh"] > 99, -99)), missing=-99)
    assert panel.n_households == 100
    assert "not counted as trips" in " ".join(panel.reading.notes)


def test_sparse_promotions_and_a_misspelt_category_get_a_warning():
    monthly = SHELF[SHELF["date"].dt.isocalendar()["week"] % 4 == 1].drop(columns="price")
    with pytest.warns(dc.DataWarning, match="28 days apart"):
        read(promotions=monthly.assign(feature=1), price_dates="start")
    with pytest.warns(dc.DataWarning, match="type=bred"):
        read(where={"type": ["soda", "bred"]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": ["type=soda", "units<=1"]}, "on an amount"),
        ({"where": 5}, "a column and a value"),
        ({"on": ["upc"]}, "pairs two names"),
    ],
)
def test_options_that_cannot_be_honoured(options, message):
    with pytest.raises(dc.OptionError, match=message):
        read(**options)


def test_prices_that_really_are_zero(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.choice([0, 1, 2.5], (600, 2)), columns=["price_a", "price_b"])
    first = frame["price_b"] - frame["price_a"] + rng.logistic(size=600) > 0
    frame = frame.assign(
        id=frame.index // 12, week=frame.index % 12, choice=np.where(first, "a", "b")
    )
    for rows, options in [(frame, {}), (frame.head(6), {"missing": []})]:
        rows.to_csv(path := tmp_path / "free.csv", index=False)
        found = dc.read_panel(path, **options).values("price")
        np.testing.assert_array_equal(found, rows[["price_a", "price_b"]])


def test_an_exchange_is_no_discount():
    first = LINES[LINES["upc"] < 900].drop_duplicates(["hh", "upc"])
    back = first.assign(dollars=-0.7 * first["dollars"], units=-first["units"])
    assert_same(read(pd.concat([LINES, back]), returns="ignore"))


def test_the_advice_of_each_refusal_works():
    fixed = LINES.assign(discount=0.2 * (LINES.index % 3 == 0))
    with pytest.raises(dc.DataError, match="deducted="):
        read(fixed)
    assert_same(read(fixed, deducted="discount"))

    cents = {"prices": SHELF.assign(price=100 * SHELF["price"]), "price_dates": "start"}
    alone = read(**cents, paid=None, unit_price=None)
    assert_same(alone, read(prices=SHELF, price_dates="start"), unit=100)

    lines, shelf = (
        each.drop(columns="date").assign(week=(each["date"] - SHELF["date"].min()).dt.days // 7 + 1)
        for each in (LINES, SHELF)
    )
    files = [half.assign(year=2024) for _, half in lines.groupby(lines["week"] > 10)]
    with pytest.raises(dc.DataError, match="time='week'"):
        read(files, prices=shelf)
    assert_same(read(files, prices=shelf, time="week"), read(lines, prices=shelf))


def test_weeks_of_two_years_with_no_year_get_a_warning():
    lines = receipts(40, 104, 2)[0].assign(basket=lambda f: f.groupby(["hh", "date"]).ngroup())
    lines["week"] = lines.pop("date").dt.isocalendar()["week"].astype(int)
    with pytest.warns(dc.DataWarning) as caught:
        read(lines)
    assert any("add the year" in str(each.message) for each in caught)

"""A file of purchases joined to a file of prices."""

import numpy as np
import pandas as pd
import pytest
from simulated import purchases

import dynchoice as dc

WIDE = purchases(30, outside=True).drop(columns="income")
ROLES = {"time": "t", "alt": "brand", "store": "store", "quantity": "units", "outside": "none"}


def tables():
    """Each household has its own store, so the two tables hold just what WIDE does."""
    lines = WIDE[["id", "t"]].assign(brand=WIDE["choice"], store=WIDE["id"] + 1, units=2)
    prices = pd.wide_to_long(WIDE.drop(columns="choice"), "price", ["id", "t"], "brand", ".", ".")
    prices = prices.reset_index()
    return lines, prices.assign(store=prices.pop("id") + 1)


def with_second_brand(units):
    lines, prices = tables()
    bought = lines[lines["brand"] != "none"]
    other = bought.assign(brand=bought["brand"].map({"a": "b", "b": "c", "c": "a"}), units=units)
    return pd.concat([lines, other], ignore_index=True), prices


def assert_is_wide(panel):
    expected = WIDE.rename(columns={"choice": panel.names["alt"]}).drop(columns="t")
    pd.testing.assert_frame_equal(panel.to_wide()[expected.columns], expected)


def test_the_join_restores_the_wide_frame():
    lines, prices = (table.sample(frac=1, random_state=0) for table in tables())
    assert_is_wide(dc.Panel.from_transactions(lines, prices, **ROLES))


def test_files_with_daily_purchases_weekly_prices_and_other_spellings(tmp_path):
    lines, prices = tables()
    monday = pd.Timestamp("2023-12-25")
    days = 7 * lines.pop("t") + lines["id"] % 7
    lines = lines.assign(date=monday + pd.to_timedelta(days, "D"), brand=lines["brand"].str.upper())
    lines.assign(store=lines["store"].map("{:03}".format)).to_csv(tmp_path / "a.csv", index=False)
    prices = prices.assign(Date=monday + pd.to_timedelta(7 * prices.pop("t"), "D"))
    prices.to_csv(tmp_path / "b.csv", index=False, sep=";", decimal=",")
    with pytest.warns(dc.DataWarning, match="first day"):
        panel = dc.read_transactions(tmp_path / "a.csv", tmp_path / "b.csv", outside="none")
    assert_is_wide(panel)


def test_the_largest_quantity_wins_and_the_rest_is_counted():
    with pytest.warns(dc.DataWarning, match="several brands"):
        panel = dc.Panel.from_transactions(*with_second_brand(1), **ROLES)
    assert_is_wide(panel)
    assert sum(panel.dropped.values()) == panel.bought.sum()


@pytest.mark.parametrize(("several", "units"), [("largest", 2), ("random", 1)])
def test_ties_and_random_picks_ignore_the_order_of_lines(several, units):
    lines, prices = with_second_brand(units)
    first, second = (
        dc.Panel.from_transactions(table, prices, several=several, **ROLES).to_wide()["brand"]
        for table in (lines, lines[::-1])
    )
    assert first.equals(second)
    assert 0.35 < (first == WIDE["choice"])[first != "none"].mean() < 0.65


def test_mixed_trips_can_be_dropped_or_refused():
    lines, prices = tables()
    row = int(np.flatnonzero((lines["brand"] == "a") & (lines["t"] == 4))[0])
    lines = pd.concat([lines, lines.loc[[row]].assign(brand="b")], ignore_index=True)
    panel = dc.Panel.from_transactions(lines, prices, several="drop", **ROLES)
    assert (panel.dropped, panel.last_brand[row]) == ({"with several brands": 1}, -1)
    with pytest.raises(dc.DataError, match=f"id {lines['id'][row]}, t 4"):
        dc.Panel.from_transactions(lines, prices, several="error", **ROLES)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a, b: (a, b[b["t"] != 3]), "no row for the brand, time and store.* rows 2, 10"),
        (lambda a, b: (a, b[b["brand"] != "c"]), "'c', which the prices lack"),
        (lambda a, b: (a, pd.concat([b, b[:1]])), "repeat a brand"),
        (lambda a, b: (a, b.drop(columns="store")), "In the prices: store='store'"),
        (lambda a, b: (a.assign(units=-1), b), "returns"),
        (lambda a, b: (a, b.assign(t=pd.to_datetime(b["t"], unit="D"))), "dates in one table"),
    ],
)
def test_tables_that_do_not_join(spoil, message):
    with pytest.raises(dc.DataError, match=message):
        dc.Panel.from_transactions(*spoil(*tables()), **ROLES)


def test_a_purchase_without_a_price_is_refused_when_the_index_repeats():
    lines = pd.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "alt": ["a", "b", "none"]}, [0, 0, 0])
    prices = pd.DataFrame({"time": [1, 1, 2], "alt": [*"aba"], "price": 1.0})
    with pytest.raises(dc.DataError, match="no row for the brand"):
        dc.Panel.from_transactions(lines, prices, outside="none")


def test_the_prices_can_mark_a_brand_as_unavailable(tmp_path):
    (tmp_path / "bought.csv").write_text("id,week,brand\n1,1,a\n1,2,b\n")
    offers = "week,brand,price,available\n1,a,1,1\n1,b,1,0\n2,a,1,1\n2,b,2,1\n"
    (tmp_path / "prices.csv").write_text(offers)
    panel = dc.read_transactions(tmp_path / "bought.csv", tmp_path / "prices.csv")
    assert panel.available.tolist() == [[True, False], [True, True]]

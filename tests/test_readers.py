"""However a file was saved, the readers give the clean file's result, or say why not."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import purchases

import dynchoice as dc

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
styles = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "date": st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", ""]),
        "money": st.sampled_from(["{}", "${}", "{} €", " {} "]),
        "title": st.booleans(),
        "blank_rows": st.booleans(),
        "shout": st.booleans(),
        "seed": st.integers(0, 99),
    }
)
WEEKS = pd.date_range("2024-01-06", periods=12, freq="7D")
BRANDS = ["Café", "Bolt, diet"]


def save(df, path, style):
    """Write a frame with the columns t, brand and price* as a person might."""
    rng, (separator, point) = np.random.default_rng(style["seed"]), style["marks"]
    df = df.sample(frac=1, random_state=rng).astype(object)
    df["t"] = [WEEKS[t - 1].strftime(style["date"]) or str(t) for t in df["t"]]
    for name in df.filter(regex="price|share"):
        money = style["money"] if "price" in name else "{}"
        df[name] = [money.format(repr(x).replace(".", point)) for x in df[name]]
    if style["shout"]:
        df.iloc[0, df.columns.get_loc("brand")] = f" {df['brand'].iloc[0].upper()} "
    rows = [["Our data"], []] * style["title"] + [list(df.columns)]
    for row in df.to_numpy().tolist():
        rows += [row] + [[""] * len(row)] * int(style["blank_rows"] and rng.random() < 0.2)
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=style["newline"]).writerows(rows)
    path.write_bytes(text.getvalue().encode(style["encoding"]))
    return path


def quietly(read, *arguments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was read as", dc.DataWarning)
        return read(*arguments)


@seeded
@given(styles)
def test_panels_survive_any_style(tmp_path_factory, style):
    df = purchases(4, 12, BRANDS, spread=0).drop(columns="income").round(2)
    df = df.assign(id=df["id"].map("{:03}".format)).rename(columns={"choice": "brand"})
    panel = quietly(dc.read_panel, save(df, tmp_path_factory.mktemp("p") / "a.csv", style))
    assert panel.to_wide().drop(columns="t").to_dict("list") == df.drop(columns="t").to_dict("list")
    assert panel.starts.sum() == 4


@seeded
@given(styles)
def test_markets_survive_any_style(tmp_path_factory, style):
    rng = np.random.default_rng(style["seed"])
    keys = [["01", "02"], range(1, 13), sorted(BRANDS)]
    df = pd.MultiIndex.from_product(keys, names=["store", "t", "brand"]).to_frame(index=False)
    df = df.assign(share=rng.uniform(0.1, 0.4, 48).round(4), price=rng.uniform(1, 3, 48).round(2))
    markets = quietly(dc.read_markets, save(df, tmp_path_factory.mktemp("m") / "a.csv", style))
    assert markets.to_long().drop(columns="t").to_dict("list") == df.drop(columns="t").to_dict(
        "list"
    )
    assert markets.follows.sum() == 22


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a.csv").write_bytes(("id,choice\n" + "1,Café\n" * 4).encode() + b"1,Caf\xe9\n")
    with pytest.raises(dc.DataError, match="line 6"):
        dc.read_panel(tmp_path / "a.csv")


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda df: pl.from_pandas(df).lazy()])
def test_polars_frames(convert):
    panel = dc.Panel.from_wide(purchases(300, outside=True), time="t", outside="none")
    roles = {"time": "t", "outside": "none"}
    wide = dc.Panel.from_wide(convert(panel.to_wide()), **roles)
    long = dc.Panel.from_long(convert(panel.to_long()), alt="choice", **roles)
    assert wide.to_wide().equals(panel.to_wide())
    assert long.to_wide().equals(panel.to_wide())
    shares = dc.Markets.from_panel(panel).to_long()
    markets = dc.Markets.from_long(convert(shares), market="market", time="t", product="choice")
    assert markets.to_long().equals(shares)


def test_attribute_columns_with_other_names():
    df = purchases(20)
    renamed = df.rename(columns={"price.a": "PA", "price.b": "PB", "price.c": "PC"})
    by_label = dc.Panel.from_wide(renamed, attributes={"price": {"c": "PC", "a": "PA", "b": "PB"}})
    numbered = renamed.assign(choice=renamed["choice"].map({"a": 1, "b": 2, "c": 10}))
    in_order = dc.Panel.from_wide(numbered, attributes={"price": ["PA", "PB", "PC"]})
    for panel in (by_label, in_order):
        np.testing.assert_array_equal(panel.values("price"), df.filter(like="price"))
    with pytest.raises(dc.OptionError, match="mapping from brands"):
        dc.Panel.from_wide(renamed, attributes={"price": ["PA", "PB", "PC"]})
    with pytest.raises(dc.DataError, match="'PZ' is not a column"):
        dc.Panel.from_wide(numbered, attributes={"price": ["PA", "PB", "PZ"]})


@pytest.mark.parametrize(
    ("rows", "message"),
    [("1,a\n1,NA\n2,b\n", "'NA' in 'choice'"), ("7.1,a\n7.10,b\n7.2,a\n", "the same number")],
)
def test_doubtful_labels_are_reported(tmp_path, rows, message):
    (path := tmp_path / "labels.csv").write_text("id,choice\n" + rows)
    with pytest.warns(dc.DataWarning, match=message):
        dc.read_panel(path)

"""The same purchases give the same panel from every layout and kind of file."""

import gzip

import numpy as np
import pandas as pd
import pytest
from simulated import purchases

import dynchoice as dc

FRAME = purchases(12, 11, outside=True).round(2)
PANEL = dc.Panel.from_wide(FRAME, time="t", outside="none")


def assert_same(panel, expected=PANEL):
    assert (panel.alternatives, panel.outside) == (expected.alternatives, expected.outside)
    for name in ("household", "choice", "starts", "available", "last_brand"):
        np.testing.assert_array_equal(getattr(panel, name), getattr(expected, name))
    np.testing.assert_allclose(panel.values("price"), expected.values("price"))


def test_long_and_underscored_layouts():
    long = PANEL.to_long()
    assert_same(
        dc.Panel.from_long(
            long.sample(frac=1, random_state=0), time="t", alt="choice", outside="none"
        )
    )
    assert_same(dc.Panel.from_long(long.drop(columns="t"), alt="choice", outside="none"))
    assert_same(
        dc.Panel.from_long(long[long.choice != "none"], time="t", alt="choice", outside="none")
    )
    assert_same(
        dc.Panel.from_wide(FRAME.rename(columns=lambda c: c.replace(".", "_")), outside="none")
    )


@pytest.mark.parametrize(
    "times",
    [
        FRAME.t.astype(str),
        FRAME.t / 4,
        1990 + 2 * FRAME.t,
        pd.Timestamp("2024-03-01") + pd.to_timedelta(7 * FRAME.t, "D"),
        pd.date_range("2024-03-01", periods=12, freq="7D", tz="Europe/Paris")[FRAME.t],
        pd.date_range("2024-01-01", periods=12, freq="QE")[FRAME.t],
        pd.date_range("2024-01-01", periods=12, freq="MS")[FRAME.t].date,
        pd.period_range("2024-01", periods=12, freq="M")[FRAME.t],
        pd.date_range("2024-03-01", periods=12, freq="7D")[FRAME.t].strftime("%d.%m.%Y"),
    ],
)
def test_kinds_of_time_sort_alike_and_show_the_same_gap(times):
    shuffled = FRAME.assign(t=times).drop(index=5).sample(frac=1, random_state=0)
    with pytest.warns(dc.DataWarning, match="1 gap"):
        panel = dc.Panel.from_wide(shuffled, time="t", outside="none")
    assert_same(panel, PANEL.drop(np.arange(len(PANEL)) == 5))


def test_numeric_and_categorical_labels():
    numbers = {"a": 1, "b": 2, "c": 3, "none": 0}
    df = FRAME.rename(columns={f"price.{k}": f"price.{v}" for k, v in numbers.items()})
    for choice in (df.choice.map(numbers) * 1.0, df.choice.map(numbers).astype("category")):
        panel = dc.Panel.from_wide(df.assign(choice=choice), outside=0)
        assert panel.alternatives == (1, 2, 3, 0)
        np.testing.assert_array_equal(panel.choice, PANEL.choice)


def test_a_panel_does_not_follow_later_edits_of_its_frame():
    df = FRAME.copy()
    panel = dc.Panel.from_wide(df, outside="none")
    df.loc[:, "price.a"] = 0.0
    assert_same(panel)


def test_description_matches_pandas():
    df = FRAME[FRAME.choice != "none"]
    last = df.groupby("id").choice.shift()
    described = PANEL.describe()
    np.testing.assert_allclose(described.switching, pd.crosstab(last, df.choice, normalize="index"))
    assert described.repeat_rate == pytest.approx((last == df.choice)[last.notna()].mean())


def test_calendar_undoes_the_purchase_view():
    df = purchases(60, outside=True)
    prices = [name for name in df if name.startswith("price")]
    df[prices] = df.groupby("t")[prices].transform("first")
    panel = dc.Panel.from_wide(df, time="t", outside="none")
    bought = df.t.where(df.choice != "none").groupby(df.id)
    between = df.t.between(bought.transform("min"), bought.transform("max"))
    pd.testing.assert_frame_equal(
        panel.purchases().calendar(observed="between").to_wide(),
        panel.drop(~between.to_numpy()).to_wide(),
    )
    with pytest.raises(dc.DataError, match="'price' differs between households"):
        PANEL.purchases().calendar()
    filled = PANEL.purchases().calendar(fill="median", observed="between")
    assert np.isfinite(filled.values("price")[:, :3]).all()


def csv(df, **keywords):
    return df.to_csv(index=False, **keywords)


WRITERS = {
    "plain.csv": lambda df, path: path.write_text(csv(df)),
    "tabs.tsv": lambda df, path: path.write_text(csv(df, sep="\t")),
    "packed.csv.gz": lambda df, path: path.write_bytes(gzip.compress(csv(df).encode())),
    "european.csv": lambda df, path: path.write_text(csv(df, sep=";", decimal=","), "utf-8-sig"),
    "unicode.txt": lambda df, path: path.write_text(csv(df, sep="\t"), "utf-16"),
    "titled.csv": lambda df, path: path.write_text("Our panel\n\n" + csv(df) + "\n,,\n"),
    "typed.csv": lambda df, path: path.write_text(csv(df).replace(",none,", ", none ,", 3)),
    "book.xlsx": lambda df, path: df.to_excel(path, index=False, startrow=2, startcol=1),
    "stata.dta": lambda df, path: df.rename(columns=lambda c: c.replace(".", "_")).to_stata(
        path, write_index=False
    ),
    "arrow.parquet": lambda df, path: df.set_index(["id", "t"]).to_parquet(path),
}


@pytest.mark.parametrize("layout", [FRAME, PANEL.to_long()], ids=["wide", "long"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format(name, layout, tmp_path):
    WRITERS[name](layout, tmp_path / name)
    assert_same(dc.read_panel(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "no rows|No columns"),
        ("a.csv", b"id,choice\n", "no rows"),
        ("a.csv", b"id,id,choice\n1,1,a\n", "Two columns are called 'id'"),
        ("a.csv", b"id,hh,choice\n1,1,a\n", "'id', 'hh' could be the id"),
        ("a.csv", b"who,choice\n1,a\n", "No column looks like the id"),
        ("a.csv", b"id,date,choice\n1,01/02/2024,a\n1,02/01/2024,b\n", "day first or month first"),
        ("a.csv.gz", b"id,choice\n1,a\n", "could not be read"),
        ("a.xlsx", b"id,choice\n1,a\n", "could not be read"),
        ("a.dta", b"id,choice\n1,a\n", "could not be read"),
        ("a.parquet", b"id,choice\n1,a\n", "could not be read"),
    ],
)
def test_bad_files(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(dc.DataError, match=message):
        dc.read_panel(tmp_path / name)


def test_spellings_of_one_brand_are_merged_with_a_warning(tmp_path):
    rows = ["caf\u00e9", "cafe\u0301", "CAF\u00c9", "caf\u00e9.", "tea"]
    (tmp_path / "a.csv").write_text("id,choice\n" + "".join(f"007,{r}\n" for r in rows), "utf-8")
    with pytest.warns(dc.DataWarning, match="was read as"):
        panel = dc.read_panel(tmp_path / "a.csv")
    assert (panel.alternatives, panel.households[0]) == (("caf\u00e9", "tea"), "007")


def test_soda_agrees_with_a_separate_build(reference_file):
    theirs, ours = pd.read_csv(reference_file("soda_check.csv.gz")), dc.datasets.soda().to_wide()
    assert ((ours.choice == theirs.choice) | (theirs.tie == 1)).all()
    for stem in ("price", "feat", "disp"):
        names = ours.filter(like=stem).columns
        np.testing.assert_allclose(ours[names], theirs[names], atol=0.0051)  # they round prices


def test_series_and_frames_are_matched_by_label_or_refused():
    df = purchases(20).sort_values("t")
    panel, labelled = dc.Panel.from_wide(df, time="t"), df.set_index(["id", "t"])
    prices = labelled[["price.c", "price.a", "price.b"]].set_axis([*"cab"], axis=1)
    np.testing.assert_array_equal(panel.assign(p=prices).values("p"), panel.values("price"))
    assert (panel.drop(labelled["price.a"] > 1).values("price")[:, 0] <= 1).all()
    with pytest.raises(dc.DataError, match="another order"):
        panel.drop(df["price.a"] > 1)
    with pytest.raises(dc.DataError, match="columns of 'p'"):
        panel.assign(p=labelled[["price.c", "price.a", "price.b"]])


def test_a_calendar_can_cover_all_periods_and_says_what_it_leaves_out():
    df = purchases(100, outside=True)[["id", "t", "choice"]]
    events = df[df.choice != "none"]
    whole = dc.Panel.from_wide(events, time="t", gaps="bridge").calendar(observed="throughout")
    assert whole.to_wide().choice.tolist() == df[df.id.isin(events.id)].choice.tolist()
    assert whole.starts.sum() == whole.n_households
    with pytest.warns(dc.DataWarning, match="begins and ends with a purchase"):
        dc.Panel.from_wide(events, time="t", gaps="bridge").calendar()
    with pytest.warns(dc.DataWarning, match="Nothing is added"):
        dc.Panel.from_wide(events, time="t", gaps="break").calendar(observed="between")


@pytest.mark.parametrize("term", ["I(price.shift().bfill())", "np.cumsum(price)", "lag(price)"])
def test_a_formula_cannot_reach_across_rows(term):
    with pytest.raises(dc.OptionError, match="over time"):
        dc.FixedEffectsLogit(PANEL, term)


def test_a_column_called_share_does_not_become_the_market_shares():
    panel = dc.Panel.from_wide(purchases(outside=True).assign(share=0.1), time="t", outside="none")
    with pytest.raises(dc.DataError, match="Rename"):
        dc.Markets.from_panel(panel)

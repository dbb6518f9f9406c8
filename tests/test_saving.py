"""`save` and `load`: whole, without data, damaged, and from a stranger."""

import datetime
import json
import re
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulated import purchases
from stored_objects import STORED, USES, make

import dynchoice as dc

pytestmark = pytest.mark.filterwarnings("ignore::dynchoice.DynchoiceWarning")  # small samples


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.dynchoice"


def reopened(thing, path, **options):
    thing.save(path, **options)
    return dc.load(path)


@cache
def savable():
    return {name: thing for name, thing in make().items() if hasattr(thing, "save")}


def edited(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def replaced_in_contents(path, old, new):
    def change(members):
        assert old.encode() in members["contents.json"]
        members["contents.json"] = members["contents.json"].replace(old.encode(), new.encode())

    edited(path, change)


def test_everything_reopens_whole_and_without_its_data(path):
    assert len(savable()) > 30
    for name, thing in savable().items():
        again = reopened(thing, path)
        assert type(again) is type(thing)
        assert repr(again) == repr(thing), name
        np.testing.assert_allclose(USES[name](again), USES[name](thing), rtol=1e-10, err_msg=name)
        with zipfile.ZipFile(path) as archive:
            assert not re.search(rb"dynchoice\.|pandas|formulaic", archive.read("contents.json"))
        if hasattr(thing, "demand") and name != "ar1 logit":
            shares = [fit.demand(std_errors=False).diversion().estimate for fit in (again, thing)]
            np.testing.assert_allclose(*shares, rtol=1e-9, err_msg=name)
        if isinstance(thing, dc.Panel | dc.Markets):
            with pytest.raises(dc.OptionError, match="nothing"):
                thing.save(path, data=False)
            continue

        bare = reopened(thing, path, data=False)
        assert repr(bare) == repr(thing), name
        with zipfile.ZipFile(path) as archive:
            shapes = [shape for _, shape in json.loads(archive.read("contents.json"))["arrays"]]
        if name != "identification":  # its rows are imagined histories
            assert max((shape[0] for shape in shapes), default=0) < 60, name  # the households
        if name.endswith("analysis"):
            assert bare.to_html() == again.to_html() == thing.to_html()
            assert bare.to_json() == thing.to_json()


@pytest.mark.parametrize("folder", sorted(STORED.glob("format-*")), ids=lambda p: p.name)
def test_files_of_every_format_still_open(folder):
    for name, numbers in json.loads((folder / "numbers.json").read_text()).items():
        thing = dc.load(folder / f"{name.replace(' ', '-')}.dynchoice")
        found = np.array(USES[name](thing), dtype=float)
        np.testing.assert_allclose(
            found, np.array(numbers, float), rtol=1e-5, atol=1e-8, err_msg=name
        )


def test_a_fit_without_its_data_predicts_for_other_households(path):
    df = purchases(60).assign(id=lambda df: "secret" + df.id.astype(str))
    fit = dc.MixedLogit(dc.Panel.from_wide(df), "center(price)", initial="wooldridge").fit()
    bare, others = reopened(fit, path, data=False), dc.Panel.from_wide(purchases(30, seed=1))
    with zipfile.ZipFile(path) as archive:
        assert b"secret" not in archive.read("contents.json")
    pd.testing.assert_frame_equal(bare.predict(others), fit.predict(others))
    pd.testing.assert_series_equal(bare.demand(others).shares(), fit.demand(others).shares())
    assert bare.bic == fit.bic
    with pytest.raises(dc.OptionError, match="saved without its data"):
        bare.elasticities()
    with pytest.raises(dc.OptionError, match="saved without its data, which average_effects"):
        reopened(dc.FixedEffectsLogit(others).fit(), path, data=False).average_effects()


def test_an_analysis_without_its_data_names_no_household(path):
    df = purchases(40, 8, "ab", outside=True).assign(hh=lambda df: "secret, " + df.id.astype(str))
    df["trips"] = 1 * (df.t != 3)  # a purchase without a trip, whose refusal names the household
    analysis = dc.analyze(dc.Panel.from_wide(df, id="hh", outside="none"), draws=16)
    assert "secret" in analysis.to_html()
    assert "secret" not in reopened(analysis, path, data=False).to_html()


@pytest.mark.parametrize(
    "formula",
    [
        "poly(price, 2) + C(size):center(`unit cost`)",
        "I(price / price.mean()) + bs(income, df=4):alt",
        "np.log1p(`unit cost`) + C(size, contr.sum):price",
        "price + size:alt",
    ],
)
def test_a_reopened_formula_keeps_what_it_learned(formula, path):
    panel = dc.Panel.from_wide(purchases())
    size = np.array(["S", "M", "L"], object)[np.arange(len(panel)) % 3]
    panel = panel.assign(size=size, **{"unit cost": panel.values("price") ** 3})
    fit, few = dc.Logit(panel, formula).fit(), panel.head(2)
    again = reopened(reopened(fit, path), path)
    pd.testing.assert_frame_equal(again.predict(few), fit.predict(few))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-03-01", periods=8, freq="7D"),
        pd.date_range("2024-03-01", periods=8, freq="7D", tz="America/Chicago"),
        np.arange(8) / 2,
    ],
)
@pytest.mark.parametrize("ids", [lambda k: f"é{k}", float, lambda k: datetime.date(2000, 1, k + 1)])
def test_labels_keep_their_types(times, ids, path):
    df = purchases(12, 8).assign(t=lambda df: times[df.t - 1], id=lambda df: df.id.map(ids))
    panel = dc.Panel.from_wide(df.assign(note=[None, "x", 3] * 32), time="t")
    pd.testing.assert_frame_equal(reopened(panel, path).to_wide(), panel.to_wide())


def test_code_in_a_formula_runs_only_if_allowed(path, tmp_path):
    dc.Logit(panel := dc.Panel.from_wide(purchases(60)), "log(price)").fit().save(path)
    trace = (tmp_path / "trace").as_posix()
    replaced_in_contents(
        path, '[["log(price)", "python"]]', f"""[["price.to_csv('{trace}') or price", "python"]]"""
    )
    replaced_in_contents(
        path, '"columns": ["Intercept"', '"allowed": true, "columns": ["Intercept"'
    )
    with pytest.raises(dc.DataError, match="fields of its formula"):
        dc.load(path)
    replaced_in_contents(path, '"allowed": true, ', "")
    assert dc.load(path).converged
    with pytest.raises(dc.OptionError, match="allow_code=True"):
        dc.load(path).predict(panel)
    assert not (tmp_path / "trace").exists()

    (fit := dc.Logit(panel, "price.clip(0.7, 1.2)").fit()).save(path)
    assert dc.load(path, allow_code=True).predict(panel).equals(fit.predict())


def test_damage_anywhere_is_reported_or_harmless(path):
    panel = dc.Panel.from_wide(purchases(5, 4))
    panel.save(path)
    whole, refused = path.read_bytes(), 0
    for place in range(0, len(whole), 5):
        flipped = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            path.write_bytes(damaged)
            try:
                assert dc.load(path).to_wide().equals(panel.to_wide())
            except dc.DataError:
                refused += 1
    assert refused > 0.3 * len(whole)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: replaced_in_contents(p, '"format_version": 1', '"format_version": 99'), "newer"),
        (lambda p: replaced_in_contents(p, '"kind": "panel"', '"kind": "os:system"'), "damaged"),
        (lambda p: edited(p, lambda members: members.pop("arrays/1.npy")), "damaged"),
        (lambda p: edited(p, lambda members: members.pop("contents.json")), "not one that"),
        (lambda p: p.write_bytes(b"\x80\x04N."), "pickle"),
        (lambda p: p.unlink(), "Cannot read"),
    ],
)
def test_a_bad_file_gets_a_clear_error(spoil, message, path):
    dc.Panel.from_wide(purchases(5, 4)).save(path)
    spoil(path)
    with pytest.raises(dc.DataError, match=message):
        dc.load(path)


@pytest.mark.parametrize("name", ["report.html", "table.CSV", "analysis.json"])
def test_an_archive_never_takes_the_place_of_a_readable_file(name, tmp_path):
    (path := tmp_path / name).write_text("kept")
    with pytest.raises(dc.OptionError, match="zip archive"):
        dc.Panel.from_wide(purchases(5, 4)).save(path)
    assert path.read_text() == "kept"

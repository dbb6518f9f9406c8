"""The analysis, its common scale and its outputs."""

import csv
import io
import json
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulated import purchases

import dynchoice as dc

HOSTILE = "=<script>alert(1)</script> {{ 7*7 }} $\\x$ 5%"


@cache
def usual():
    return dc.analyze(dc.Panel.from_wide(purchases(400)), draws=128)


def test_table_holds_the_models_own_numbers():
    panel, table = dc.Panel.from_wide(purchases(400)), usual().to_frame()
    pooled, fixed = dc.Logit(panel, "price").fit(), dc.FixedEffectsLogit(panel).fit()
    np.testing.assert_allclose(table.loc["Pooled logit"].iloc[3:], pooled.price_equivalent())
    np.testing.assert_allclose(
        table.loc["Fixed effects", ["lower", "upper"]], fixed.conf_int().iloc[0]
    )
    assert table.loc["Pooled logit", "lower"] > 0.6


def test_skipped_methods_say_why():
    methods = usual().methods
    assert "nothing is bought" in methods.loc["Forward-looking logit", "messages"]
    assert set(methods.loc[["Probit", "Habits in market shares"], "status"]) == {"skipped"}
    assert methods.loc["Bounds", "status"] == "ran"
    assert "Skipped: Latent classes; Probit; Learning" in repr(usual())


def test_outputs_hold_the_same_numbers():
    content, tables = json.loads(usual().to_json()), usual().tables
    assert (content["format"], content["format_version"]) == ("dynchoice.analysis", 1)
    for key, table in tables.items():
        stored = pd.DataFrame(content["tables"][key])[table.columns]
        np.testing.assert_array_equal(stored.astype(float), table.astype(float))
    lines = pd.read_csv(io.StringIO(usual().to_csv())).set_index(["table", "row", "column"])
    value = float(lines.loc[("loyalty", "Fixed effects", "upper"), "value"])
    assert value == pytest.approx(tables["loyalty"].loc["Fixed effects", "upper"], rel=1e-12)
    assert pickle.loads(pickle.dumps(usual())).to_html() == usual().to_html()


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(self, target):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(type(path), "replace", full_disk)
    with pytest.raises(dc.OptionError, match="No space"):
        usual().to_json(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("r.json", "old")]


def choices_with_causes(households, rng, brands=3):
    """A frame, and the shares caused, by a direct count of potential choices."""
    taste, rows, counts = rng.normal(0, 0.8, (households, brands)), [], np.zeros(3)
    last, unit = rng.integers(brands, size=households), np.eye(brands)
    second = np.where(unit[last] == 1, -np.inf, taste + rng.gumbel(size=taste.shape)).argmax(axis=1)
    for t in range(10):
        rows.append(pd.DataFrame({"id": range(households), "choice": last}))
        u = taste + rng.gumbel(size=taste.shape)
        now = (u + 0.7 * unit[last]).argmax(axis=1)
        if t < 9:
            lost = (u + 0.7 * unit[second]).argmax(axis=1) != now
            counts += ((now == last) & lost).sum(), households, (now == last).sum()
        last, second = now, np.where(unit[now] == 1, -np.inf, u).argmax(axis=1)
    return pd.concat(rows), counts[0] / counts[1:]


def test_caused_shares_match_a_direct_count():
    rng = np.random.default_rng(0)
    truth = choices_with_causes(100_000, rng)[1]
    panel = dc.Panel.from_wide(choices_with_causes(3000, rng)[0])
    mixed = dc.caused_shares(dc.MixedLogit(panel, correlated=True).fit(draws=128), 0.999)
    fixed = dc.caused_shares(dc.FixedEffectsLogit(panel).fit(), 0.999)
    for table in (mixed, fixed):
        assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert (mixed["upper"] - mixed["lower"] < 0.3 * truth).all()
    assert (fixed["low"] < fixed["high"]).all()


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda p: dc.Logit(p), "fit"),
        (lambda p: dc.Logit(p, loyalty=None).fit(), "no loyalty"),
        (lambda p: dc.FixedEffectsLogit(p, "price").fit(), "one term"),
        (lambda p: dc.FixedEffectsLogit(p, "price", forward_looking=True).fit(), "no covariates"),
    ],
)
def test_shares_that_cannot_be_given(fit, message):
    with pytest.raises(dc.OptionError, match=message):
        dc.caused_shares(fit(dc.Panel.from_wide(purchases())))


def test_a_thorough_analysis_adds_the_slow_models_and_regions():
    analysis = dc.analyze(dc.Panel.from_wide(purchases(150, 4, "ab")), draws=64, thorough=True)
    assert "skipped" not in set(analysis.methods.loc["Latent classes":"Learning", "status"])
    bounds = analysis.tables["shares"].loc["Bounds"]
    assert ((bounds["lower"] <= bounds["low"]) & (bounds["high"] < bounds["upper"])).all()
    assert "Probit" in analysis.to_frame().index


def test_taste_alone_is_not_called_loyalty():
    analysis = dc.analyze(dc.Panel.from_wide(purchases(300, loyalty=0)), draws=128, level=0.999)
    assert analysis.to_frame().loc["Pooled logit", "lower"] > 0
    assert "cannot tell it from zero" in analysis.headline()
    assert "cannot tell whether it leaves anything behind" in analysis.to_json()


def test_a_price_without_effect_has_no_equivalent():
    panel = dc.Panel.from_wide(purchases())
    analysis = dc.analyze(panel.assign(price=-panel.values("price")), draws=64)
    assert analysis.to_frame()["price_equivalent"].isna().all()
    assert "not determined" in repr(analysis)
    assert "cannot tell what a price cut does" in analysis.to_json()
    assert "not one plain term" in repr(dc.analyze(panel, "price + I(price**2)", draws=64))


def test_one_failure_leaves_the_other_models():
    analysis = dc.analyze(dc.Panel.from_wide(purchases(periods=3)), draws=64)
    assert "Pooled logit" in analysis.results
    assert "Fixed effects could not be fitted" in analysis.to_html()


def test_names_stay_text_and_the_page_needs_no_network():
    df = purchases().replace({"choice": {"a": HOSTILE}})
    panel = dc.Panel.from_wide(df.rename(columns={"price.a": f"price.{HOSTILE}"}))
    panel = panel.assign(**{"I(1 / 0)": panel.values("price")})
    analysis = dc.analyze(panel, price="I(1 / 0)", draws=64)
    page, latex = analysis.to_html(), analysis.to_latex()
    assert "I(1 / 0)" in analysis.results["Pooled logit"].params
    assert "<script" not in page + analysis._repr_html_()
    assert "{{ 7*7 }}" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "alert(1)" in latex
    assert not re.search(r"\\x|(?<!\\)[$%]", latex)
    cells = [cell for row in csv.reader(io.StringIO(analysis.to_csv())) for cell in row]
    assert f"'{HOSTILE}" in cells
    assert not any(cell.startswith("=") for cell in cells)

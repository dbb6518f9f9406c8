"""The analysis, its page and the command line."""

import re

import numpy as np
import pytest
from simulated import purchases

import dynchoice as dc
from dynchoice.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    purchases().to_csv("mine.csv", index=False)
    return tmp_path


def test_table_holds_the_models_own_numbers():
    panel = dc.Panel.from_wide(purchases(400))
    table = dc.analyze(panel).to_frame()
    pooled, fixed = dc.Logit(panel, "price").fit(), dc.FixedEffectsLogit(panel).fit()
    np.testing.assert_allclose(table.loc["Pooled logit"].iloc[3:], pooled.price_equivalent())
    np.testing.assert_allclose(
        table.loc["Fixed effects", ["lower", "upper"]], fixed.conf_int().iloc[0]
    )
    assert table.loc["Pooled logit", "lower"] > 0.6


def test_taste_alone_is_not_called_loyalty():
    analysis = dc.analyze(dc.Panel.from_wide(purchases(300, loyalty=0)), level=0.999)
    assert analysis.to_frame().loc["Pooled logit", "lower"] > 0
    assert "cannot tell it from zero" in analysis.headline()


def test_a_price_without_effect_has_no_equivalent():
    panel = dc.Panel.from_wide(purchases())
    analysis = dc.analyze(panel.assign(price=-panel.values("price")))
    assert analysis.to_frame()["price_equivalent"].isna().all()
    assert "not determined" in repr(analysis)
    assert "not one plain term" in repr(dc.analyze(panel, "price + I(price**2)"))


def test_one_failure_leaves_the_other_models():
    analysis = dc.analyze(dc.Panel.from_wide(purchases(periods=3)))
    assert "Pooled logit" in analysis.results
    assert "Fixed effects could not be fitted" in analysis.to_html()


def test_names_stay_text_and_the_page_needs_no_network():
    name = "<script>alert(1)</script> {{ 7*7 }} $\\x$"
    df = purchases().replace({"choice": {"a": name}}).rename(columns={"price.a": f"price.{name}"})
    panel = dc.Panel.from_wide(df)
    panel = panel.assign(**{"I(1 / 0)": panel.values("price")})
    analysis = dc.analyze(panel, price="I(1 / 0)")
    page = analysis.to_html()
    assert "I(1 / 0)" in analysis.results["Pooled logit"].params
    assert "<script" not in page + analysis._repr_html_()
    assert "{{ 7*7 }}" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_command_line_on_soda(folder, capsys):
    assert main(["analyze"]) == 0
    printed = capsys.readouterr().out
    assert printed.index("raw repeat rate") < printed.index("Pooled logit")
    assert "Caution" not in printed
    assert (folder / "report.html").read_text("utf-8").startswith("<!DOCTYPE html>")


def test_data_warnings_reach_the_page(folder):
    purchases().sort_values(["id", "choice"]).drop(columns="t").to_csv("mine.csv", index=False)
    main(["analyze", "mine.csv"])
    assert (folder / "report.html").read_text("utf-8").count("sorted by brand") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no file 'absent.csv'"),
        (["mine.csv", "--id", "who"], "--id 'who' is not a column"),
        (["mine.csv", "--formula", "prize"], "'prize'"),
        (["mine.csv", "--out", "mine.csv"], "is the data file"),
        (["mine.csv", "--out", "absent/page.html"], "folder that exists"),
        (["mine.csv", "--draws", "0"], "draws"),
        (["--id", "who"], "none was given"),
    ],
)
def test_command_line_errors(folder, capsys, arguments, message):
    assert main(["analyze", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert [file.name for file in folder.iterdir()] == ["mine.csv"]


def test_default_page_replaces_only_an_earlier_report(folder):
    assert main(["analyze", "mine.csv"]) == main(["analyze", "mine.csv"]) == 0
    (folder / "report.html").write_text("my thesis")
    assert main(["analyze", "mine.csv"]) == 1
    assert (folder / "report.html").read_text() == "my thesis"

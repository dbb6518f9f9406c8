"""The command line: what it prints, writes and refuses."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from simulated import purchases

import dynchoice as dc
from dynchoice.cli import main

QUICK = ["--draws", "64", "--formula", ""]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    purchases().to_csv("mine.csv", index=False)
    return tmp_path


def pooled_loyalty(path):
    return json.loads(path.read_text("utf-8"))["tables"]["loyalty"][0]["loyalty"]


def test_soda(folder, capsys):
    assert main(["analyze", "--json", "r.json", "--latex", "r.tex", "--csv", "r.csv"]) == 0
    printed = capsys.readouterr().out
    assert printed.index("raw repeat rate") < printed.index("Pooled logit")
    assert "real?\n\nLoyalty is real. Of 100 repeat purchases" in printed
    assert "Caution" not in printed
    assert "There is no sign that buyers plan" in printed
    assert (folder / "report.html").read_text("utf-8").startswith("<!DOCTYPE html>")
    tables = {"shares", "loyalty", "bounds", "planning", "elasticities", "promotion", "habit"}
    assert set(pd.read_csv("r.csv")["table"]) == tables | {"estimates", "verdict", "notes"}
    assert f"{pooled_loyalty(folder / 'r.json'):.2f}" in (folder / "r.tex").read_text("utf-8")


def test_margarine_with_its_own_price_columns(folder, reference_file):
    path = reference_file("margarine.csv")
    columns = pd.read_csv(path).columns[2:].tolist()
    flags = ["--attribute", f"price={','.join(columns)}", "--draws", "128", "--json", "r.json"]
    assert main(["analyze", str(path), *flags]) == 0
    with pytest.warns(dc.DataWarning, match="A few households dominate the estimate of 'intercept"):
        direct = dc.Logit(dc.read_panel(path, attributes={"price": columns}), "price").fit()
    assert pooled_loyalty(folder / "r.json") == pytest.approx(direct.params["loyalty"])
    assert "could not be fitted" not in (folder / "report.html").read_text("utf-8")


def test_transactions_and_prices(folder):
    df = purchases().rename(columns={"t": "week", "choice": "brand"}).assign(store=lambda d: d.id)
    df[["id", "store", "week", "brand"]].to_csv("lines.csv", index=False)
    shelf = pd.wide_to_long(
        df.drop(columns=["id", "brand", "income"]), "price", ["store", "week"], "brand", ".", r"\w"
    )
    shelf.to_csv("shelf.csv")
    assert (
        main(["analyze", "lines.csv", "--prices", "shelf.csv", "--draws", "64", "--json", "r.json"])
        == 0
    )
    direct = dc.Logit(dc.Panel.from_wide(purchases()), "price").fit()
    assert pooled_loyalty(folder / "r.json") == pytest.approx(direct.params["loyalty"])


def test_data_warnings_reach_the_page(folder):
    purchases().sort_values(["id", "choice"]).drop(columns="t").to_csv("mine.csv", index=False)
    main(["analyze", "mine.csv", *QUICK])
    assert (folder / "report.html").read_text("utf-8").count("sorted by brand") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no file 'absent.csv'"),
        (["mine.csv", "--id", "who"], "--id 'who' is not a column"),
        (["mine.csv", "--formula", "prize"], "'prize'"),
        (["mine.csv", "--out", "mine.csv"], "is the data file"),
        (["mine.csv", "--csv", "mine.csv"], "is the data file"),
        (["mine.csv", "--json", "r", "--csv", "./r"], "same name"),
        (["mine.csv", "--out", "absent/page.html"], "folder that exists"),
        (["mine.csv", "--draws", "0"], "draws"),
        (["mine.csv", "--several", "drop"], "only with --prices"),
        (["mine.csv", "--prices", "mine.csv", "--sheet", "1"], "only without --prices"),
        (["mine.csv", "--attribute", "cost"], "a name and its columns"),
        (["--id", "who"], "none was given"),
        (["--prices", "mine.csv"], "none was given"),
    ],
)
def test_errors(folder, capsys, arguments, message):
    assert main(["analyze", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert [file.name for file in folder.iterdir()] == ["mine.csv"]


def test_default_page_replaces_only_an_earlier_report(folder):
    assert main(["analyze", "mine.csv", *QUICK]) == main(["analyze", "mine.csv", *QUICK]) == 0
    (folder / "report.html").write_text("my thesis")
    assert main(["analyze", "mine.csv"]) == 1
    assert (folder / "report.html").read_text() == "my thesis"


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
def test_ctrl_c_stops_a_long_run_cleanly(folder):
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from dynchoice.cli import main; sys.exit(main(['analyze', '--thorough']))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as run:
        assert "soda" in run.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(8)
        run.send_signal(signal.SIGINT)
        assert run.communicate()[1].strip() == "dynchoice: stopped."
    assert run.returncode == 130
    assert [file.name for file in folder.iterdir()] == ["mine.csv"]


def test_ctrl_c_is_not_lost_in_a_callback():
    script = """
import ctypes, sys, time, dynchoice.cli as cli
def interrupted():
    raise KeyboardInterrupt
def work(args):
    ctypes.CFUNCTYPE(None)(interrupted)()
    for _ in range(100):
        time.sleep(0.1)
    return 0
cli._analyze = work
sys.exit(cli.main(["analyze"]))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr.strip()) == (130, "dynchoice: stopped.")

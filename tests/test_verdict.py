"""The verdict, and the words that go with it in every format."""

import csv
import io
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from audit.buyers import TRUTHS, Truth, as_frame, simulate
from audit.designs import simulated
from simulated import purchases

import dynchoice as dc

DESIGN = simulated(400, 9, 3, 0.6, {"price": -2.5})


def analyse(truth, formula=None, mess=None):
    df, keywords = as_frame(simulate(DESIGN, TRUTHS[truth], np.random.default_rng(0), mess))
    return dc.analyze(dc.Panel.from_wide(df, **keywords), formula, draws=64, level=0.99)


@cache
def loyal():
    return analyse("loyalty")


def outcomes(analysis):
    return {check.name: check.outcome for check in analysis.verdict.checks}


def test_loyalty_is_found_and_leads_in_purchases_and_money():
    verdict = loyal().verdict
    assert (verdict.finding, verdict.model) == ("loyalty", "Fixed effects, with prices")
    assert set(outcomes(loyal()).values()) == {"passed"}
    table = verdict.to_frame()
    assert (
        table.loc["price equivalent", "lower"] < 0.7 / 2.5 < table.loc["price equivalent", "upper"]
    )
    caused, share = table.loc[["caused per 100 repeats", "share of price"], "estimate"]
    assert (
        loyal()
        .headline()
        .startswith(f"Loyalty is real. Of 100 repeat purchases, about {caused:.0f}")
    )
    assert f"{share:.0%} of the mean price paid" in loyal().headline()
    assert "the rest is taste" in loyal().headline()
    assert "'Pooled logit' finds" in " ".join(verdict.reasons)


def test_persistent_shocks_are_not_called_loyalty():
    analysis = analyse("AR(1) shocks")
    assert analysis.to_frame().loc["Fixed effects, with prices", "lower"] > 0
    assert (analysis.verdict.finding, analysis.verdict.model) == ("none", "Probit, AR(1)")
    assert outcomes(analysis)["persistent_shocks"] == "failed"
    assert "persistent shocks allowed for" in analysis.headline()
    assert "promotion" not in analysis.tables
    assert "for good" not in analysis.tables["elasticities"]


def test_short_records_keep_their_tastes_in_the_probit():
    chosen = replace(simulated(1000, 4, 2, 0.6, {"price": -2.5}), spread=0.7)
    df, keywords = as_frame(simulate(chosen, TRUTHS["AR(1) shocks"], np.random.default_rng(0)))
    analysis = dc.analyze(dc.Panel.from_wide(df, **keywords), draws=32, level=0.99)
    assert analysis.verdict.finding != "loyalty"
    assert "same for all" not in analysis.methods.loc["Probit, AR(1)", "assumption"]


def test_variety_seeking():
    verdict = analyse("variety seeking").verdict
    assert verdict.finding == "variety"
    assert "a price rise of 0." in verdict.text


def test_alternating_shocks_are_not_called_variety_seeking():
    alternating = Truth(loyalty=0, persistence=-0.6)
    chosen = simulated(1000, 10, 2, 0.0, {"price": 0.0})
    df, keywords = as_frame(simulate(chosen, alternating, np.random.default_rng(0)))
    unpriced = df.drop(columns=["price.a", "price.b"])
    verdict = dc.analyze(dc.Panel.from_wide(unpriced, **keywords), draws=32).verdict
    assert verdict.finding == "unclear"
    assert "shocks that alternate" in verdict.text


def test_without_tastes_the_rest_is_not_taste_and_no_model_is_accused():
    analysis = analyse("no tastes")
    assert analysis.verdict.finding == "loyalty"
    assert "the rest is taste" not in analysis.headline()
    assert "More is claimed" not in analysis.to_json()
    assert "cannot contradict a model" in analysis.to_json()


def test_a_household_covariate_does_not_cost_the_prices():
    analysis = analyse("no loyalty", "price + income:alt", "household covariates")
    verdict = analysis.verdict
    smoothed = analysis.to_frame().loc["Mixed logit, smoothed"]
    assert smoothed["lower"] < 0 < smoothed["upper"]
    assert (verdict.finding, verdict.model) == ("none", "Fixed effects, with prices")


def test_no_verdict_rests_on_a_model_without_the_prices():
    df = purchases(60, brands="ab")
    omitted = dc.analyze(dc.Panel.from_wide(df), "1", draws=32).verdict
    renamed = df.rename(columns=lambda name: name.replace("price", "tariff"))
    renamed[["ads.a", "ads.b"]] = np.random.default_rng(0).random((len(df), 2))
    unnamed = dc.analyze(dc.Panel.from_wide(renamed), "ads", draws=32).verdict
    assert (omitted.finding, omitted.model) == (unnamed.finding, unnamed.model) == ("unclear", None)
    assert "leaves out 'price'" in omitted.text
    assert "'tariff' may hold one" in unnamed.text


def test_the_json_holds_the_verdict():
    stored, verdict = json.loads(loyal().to_json())["verdict"], loyal().verdict
    assert (stored["finding"], stored["model"]) == (verdict.finding, verdict.model)
    assert {check["name"]: check["outcome"] for check in stored["checks"]} == outcomes(loyal())
    assert [row["estimate"] for row in stored["estimates"]] == list(verdict.to_frame()["estimate"])


@cache
def with_one_huge_weight():
    df = purchases(120, 10, "ab").assign(weight=lambda d: 1 + 60 * (d.id == 0))
    return dc.analyze(dc.Panel.from_wide(df, weights="weight"), draws=32)


def squeezed(text):
    """Only the letters and digits, which every format keeps."""
    return "".join(filter(str.isalnum, text.replace("&#39;", "").replace("&#x27;", "")))


@pytest.mark.parametrize("form", ["to_json", "to_csv", "to_latex", "to_html", "__repr__"])
def test_every_caveat_reaches_every_format(form):
    analysis = with_one_huge_weight()
    caveats = [
        "Fixed effects leave prices out here",
        "the price coefficient is that of",
        "A few households dominate",
        "A purchase is caused if it repeats the last one",
        "Only a thorough analysis waits",
        analysis.verdict.text,
        analysis.verdict.checks[0].detail,
    ]
    written = squeezed(getattr(analysis, form)())
    assert [text for text in caveats if squeezed(text) not in written] == []


def test_a_fits_notes_reach_its_csv():
    with pytest.warns(dc.ConvergenceWarning):
        fit = dc.Logit(dc.Panel.from_wide(purchases()), "price").fit(max_iterations=1)
    assert "NOT CONVERGED" in next(csv.DictReader(io.StringIO(fit.to_csv())))["notes"]

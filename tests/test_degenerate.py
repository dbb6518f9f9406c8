"""On degenerate data every estimator gives finite numbers or a message that names the cause."""

import re
import warnings

import numpy as np
import pytest
from simulated import purchases

import dynchoice as dc

PRICES = ["price.a", "price.b", "price.c"]


def cheapest(df):
    return df.assign(choice=df[PRICES].idxmin(axis=1).str[-1].where(df.choice != "none", "none"))


SPOILT = {
    "one household": (lambda df: df[df.id == 0], "household|share|'[abc]'"),
    "one brand": (lambda df: df.replace({"choice": dict.fromkeys("bc", "a")}), "switch|'[abc]'"),
    "a brand never chosen": (lambda df: df.replace({"choice": {"c": "b"}}), "'c'"),
    "perfect prediction": (cheapest, "predicted perfectly"),
    "constant prices": (lambda df: df.assign(**dict.fromkeys(PRICES, 1.0)), "price"),
}
ESTIMATORS = {
    "Logit": lambda p: dc.Logit(p, "price").fit(),
    "MixedLogit": lambda p: dc.MixedLogit(p, "price").fit(draws=64),
    "LatentClassLogit": lambda p: dc.LatentClassLogit(p, "price").fit(starts=2),
    "PanelProbit": lambda p: dc.PanelProbit(p, "price").fit(draws=64),
    "LearningLogit": lambda p: dc.LearningLogit(p, "price").fit(draws=64),
    "FixedEffectsLogit": lambda p: dc.FixedEffectsLogit(p, "price").fit(),
    "FixedEffectsDemand": lambda p: dc.FixedEffectsDemand(p, forward_looking=False).fit(),
    "ForwardLookingLogit": lambda p: dc.ForwardLookingLogit(p, "price", price_states=3).fit(),
    "LoyaltyBounds": lambda p: dc.LoyaltyBounds(p, 3, ["c"]).fit("c"),
    "HabitLogit": lambda p: dc.HabitLogit(dc.Markets.from_panel(p), "price").fit(),
}


def spoilt_panel(name):
    frame = SPOILT[name][0](purchases(120, 20, outside=True))
    return dc.Panel.from_wide(frame, time="t", outside="none")


def test_no_estimator_is_missing():
    estimators = {name for name in dc.__all__ if hasattr(getattr(dc, name), "fit")}
    assert estimators == {*ESTIMATORS, "ReplacementModel"}  # which takes no panel


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("data", SPOILT)
def test_a_cause_or_finite_numbers(estimator, data):
    with warnings.catch_warnings(action="ignore", category=dc.DynchoiceWarning):
        try:
            table, refusal = ESTIMATORS[estimator](spoilt_panel(data)).to_frame(), None
        except dc.DynchoiceError as error:
            refusal = str(error)
    if refusal is None:
        assert np.isfinite(table.select_dtypes("number")).all(axis=None), table
    else:
        assert re.search(SPOILT[data][1], refusal), refusal


@pytest.mark.filterwarnings("ignore::dynchoice.DataWarning")
@pytest.mark.parametrize("data", SPOILT)
def test_the_report_still_arrives(data):
    analysis = dc.analyze(spoilt_panel(data), draws=64)
    for text in (repr(analysis), analysis.to_json(), analysis.to_latex()):
        assert "Unexpected" not in text
        assert not re.search(r"\bnan\b", text, re.IGNORECASE)
    assert "failed" in analysis.methods["status"].tolist()
    assert "could not be fitted" in analysis.to_html()


def test_too_many_brands_are_refused_before_any_table_is_made():
    df = purchases(1000, 6)[["id", "choice"]].assign(choice=range(6000))
    with pytest.raises(dc.TooLargeError, match="6,000 alternatives"):
        dc.Panel.from_wide(df)
    with pytest.raises(dc.TooLargeError, match="6,000 alternatives"):
        dc.Panel.from_long(
            df.assign(t=df.choice, chosen=1), id="id", time="t", alt="choice", chosen="chosen"
        )
    with pytest.raises(dc.TooLargeError, match=r"panel\.pool"):
        dc.Logit(dc.Panel.from_wide(df.assign(choice=df.choice % 300)))

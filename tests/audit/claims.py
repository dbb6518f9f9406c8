"""Run the default analysis on one simulated panel, and set what it prints beside the truth."""

import re
import zlib
from typing import NamedTuple

import numpy as np
from audit.buyers import MESSES, TRUTHS, as_frame, simulate
from audit.designs import DESIGNS, design
from audit.true_values import true_values

import dynchoice as dc

Z = 1.959964


class Cell(NamedTuple):
    design: str
    truth: str
    mess: str | None = None


CELLS = [Cell(name, truth) for name in DESIGNS for truth in TRUTHS]
CELLS += [Cell("short", truth) for truth in ("no loyalty", "loyalty", "AR(1) shocks")]
CELLS += [
    Cell(name, truth, mess)
    for name, truth in [("Catsup", "loyalty"), ("persistent", "no loyalty")]
    for mess in MESSES
]

# The truths under which each source's assumptions hold. Under the others it is scored all the same.
NORMAL = {"no loyalty", "loyalty", "variety seeking", "no tastes"}
HOLDS = {
    "Verdict": NORMAL | {"skewed tastes"},
    "Verdict, with a mixed logit's tastes": NORMAL,
    "Fixed effects, with prices": NORMAL | {"skewed tastes"},
    "Mixed logit, Wooldridge": NORMAL,
    "Mixed logit, smoothed": NORMAL,
    "Mixed logit": {"no tastes"},
    "Pooled logit": {"no tastes"},
    "Forward-looking logit": NORMAL,
}


def draw_panel(cell, run, chosen=None):
    """The panel of one run. Its seed comes from the cell's name and the run's number alone."""
    rng = np.random.default_rng([zlib.crc32(repr(tuple(cell)).encode()), run])
    records = simulate(chosen or design(cell.design), TRUTHS[cell.truth], rng, cell.mess)
    frame, keywords = as_frame(records)
    return dc.Panel.from_wide(frame, **keywords)


def _verdict(analysis, true):
    table = analysis.verdict.to_frame()
    if "Probit" not in (analysis.verdict.model or "Probit"):  # its utility has another scale
        yield "Verdict", "loyalty", *table.loc["loyalty"], true["loyalty"]
    for name in ("price equivalent", "share of price"):
        yield "Verdict", name, *table.loc[name], true[name]
    caused = table.loc["caused per 100 repeats"] / 100
    source = "Verdict, with a mixed logit's tastes"
    yield source, "caused share of repeat purchases", *caused, true["repeat purchases"]


def _models(analysis, true):
    for model, row in analysis.tables["loyalty"].iterrows():
        if "Probit" not in model or true["loyalty"] == 0:
            yield model, "loyalty", *row.iloc[:3], true["loyalty"]
        yield model, "price equivalent", *row.iloc[3:], true["price equivalent"]
    for (model, name), row in analysis.tables["estimates"].iterrows():
        if name in ("price", "feat", "disp", "discount") and "Probit" not in model:
            claim = {"price": "price coefficient", "discount": "discount factor"}
            ends = row[["estimate", "lower", "upper"]]
            yield model, claim.get(name, "promotion coefficients"), *ends, true[name]
    if "habit" in analysis.tables:
        yield "Habits in market shares", "habit", *analysis.tables["habit"].iloc[0], true["loyalty"]


def _shares(analysis, true):
    for (model, kind), (low, high, lower, upper) in analysis.tables["shares"].iterrows():
        ends = (low, high) if np.isnan(lower) else (lower, upper)
        yield model, f"caused share of {kind}", (low + high) / 2, *ends, true[kind]
    bounds = analysis.tables.get("bounds")
    for (brand, among), row in () if bounds is None else bounds.iterrows():
        if "repeat" in among:
            ends = row["lower"], row["upper"]
            claim = "caused share of a brand's repeats"
            yield "Bounds", claim, np.mean(ends), *ends, true["repeat purchases", brand]


def _elasticities(analysis, true):
    sources = [("elasticities", _priced_model(analysis), ""), ("planning", PLANNING, " per trip")]
    for key, model, suffix in sources:
        for brand, row in analysis.tables[key].iterrows() if key in analysis.tables else ():
            for horizon, (value, error) in zip(
                ("short", "long"), row.to_numpy().reshape(-1, 2), strict=False
            ):
                ends = value - Z * error, value + Z * error
                yield (
                    model,
                    f"{horizon}-run elasticities",
                    value,
                    *ends,
                    true[horizon + suffix, brand],
                )


PLANNING = "Forward-looking logit"
PERCENT = r"(-?[\d.]+)%"


def _priced_model(analysis):
    with_start = "Mixed logit, Wooldridge"
    return with_start if with_start in analysis.results else "Mixed logit"


def _promotion(analysis, true):
    """These numbers appear only in a sentence, so they are read from it."""
    text = next((s.text for s in analysis.sections if s.key == "promotion"), "")
    if not (rise := re.search(rf"price of (\w+),.* by {PERCENT} \({PERCENT} to {PERCENT}", text)):
        return
    model, brand = _priced_model(analysis), rise[1]
    yield (
        model,
        "a promotion's rise",
        *np.array(rise.groups()[1:], float) / 100,
        true["rise", brand],
    )
    ends = np.array(re.findall(rf"{PERCENT} to {PERCENT}", text)[1], float) / 100
    yield model, "a promotion's later sales", ends.mean(), *ends, true["later", brand]


def score(analysis, true):
    """What the analysis claims, in a form that JSON can hold."""
    parts = (_verdict, _models, _shares, _elasticities, _promotion)
    estimates = [
        [source, claim, *map(float, numbers)]
        for part in parts
        for source, claim, *numbers in part(analysis, true)
    ]
    printed = " ".join(repr(analysis).split())
    return {
        "finding": analysis.verdict.finding,
        "model": analysis.verdict.model,
        "estimates": [row for row in estimates if np.isfinite(row[2:]).all()],
        "checks": {check.name: check.outcome for check in analysis.verdict.checks},
        "says": {
            "the rest is taste": "the rest is taste" in printed,
            "shocks persist": analysis.verdict.shocks_persist,
            "myopia is rejected": "myopia is rejected" in printed,
            "a model exceeds the bounds": "More is claimed" in printed,
        },
        "failed": [f.name for f in analysis.findings if f.status == "failed"],
        "cautions": analysis.cautions,
    }


def truth_of(cell):
    values = true_values(design(cell.design), TRUTHS[cell.truth], cell.mess)
    if cell.design == "short":  # its prices go on after the four purchases that are recorded
        longer = true_values(design("short, continued"), TRUTHS[cell.truth], cell.mess)
        return values | {key: v for key, v in longer.items() if key[0] in ("long", "later")}
    return values


def audit_once(cell, run, truth_of=truth_of):
    """Analyse one panel of a cell, with no option changed."""
    return score(dc.analyze(draw_panel(cell, run), progress=False), truth_of(cell))

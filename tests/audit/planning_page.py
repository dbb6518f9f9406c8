"""The page on the forward-looking logit. Every figure on it is computed here from the outcomes."""

import pandas as pd
from audit import tables
from audit.page import markdown
from audit.planners import DRAWS, TRIALS, Trial
from scipy.stats import binom

PAGE = """---
title: "Planning, with continuous tastes"
description: "Coverage of loyalty and of the discount factor, and the size of the test of myopia."
---

<!-- Written by `make audit`. Edit tests/audit/planning_page.py. -->

This part of [the audit](70_audit.qmd) fits `ForwardLookingLogit(..., random="intercepts",
correlated=True)` to {n_fits:,} panels of simulated choices. The simulator is plain NumPy, solves
each household's own Bellman equation, and shares no code with the package. Buyers have been
shopping for years before their records begin. The fits use {draws:,} draws, half the default, and
must estimate the price process and the trip probabilities too.

| Design | Offers and trips | Buyers |
|---|---|---|
| soda | The bundled panel's: 716 households, 52 weeks, four brands | Loyalty is 0.4, and the \
other parameters are close to the real panel's. They expect any of the year's offers in any week. |
| persistent | 400 households, 40 weeks, trips in 80% of them. Each of three brands keeps one of \
two prices with probability 0.9. | Loyalty is 1 and the price coefficient -1.5. Tastes have a \
spread of 1. |

## Normal tastes

Each entry is the mean estimate, with the coverage of its 95% interval in brackets. The aim is 92%
to 98%, and with $n$ panels chance moves a coverage by about $22 / \\sqrt n$ points. Where the
discount factor is zero, the last column is the size of the 5% test, whose aim is at most 8%.
Elsewhere it is the test's power.

{normal}

At or near a limit, a discount factor's interval can miss on one side only, so about 97.5% is to be
expected there. Its estimate cannot pass the limits either, which pulls its mean inward.

{misses} {failures}

## Tastes that the model does not have

These buyers are myopic, on soda's design.

- *Skewed* tastes are built from gamma variables with a skewness of 1.4.
- *Drifting* tastes follow an AR(1) process with a weekly autocorrelation of 0.99.
- *Selected* panels keep only households with three purchases or more, as the real one does.
- The last row has normal tastes, and fits three k-means groups in place of continuous tastes.

{strained}

Tastes that drift are persistent shocks, and every logit counts those as loyalty.
[The verdict](../manual/02_the_analysis.qmd) tests for them. [Another
study](30_discount_recovery.ipynb) covers equal tastes, groups and minimum distance.

`make audit` repeats all this. Each further panel of every kind takes a minute of one core.
"""
COLUMNS = {"loyalty": "Loyalty", "discount": "Discount factor", "price": "Price coefficient"}


def _scored(plans):
    fits = [
        {
            "subject": Trial(*each["subject"]),
            "run": each["run"],
            "estimates": [["", *row] for row in each["estimates"]],
        }
        for each in plans
    ]
    scored = tables.compared(fits)
    scored["at_edge"] = (scored["claim"] == "discount") & ~scored["true"].between(0.1, 0.95)
    return scored


def _row(scored, plans, trials, means=True):
    own = scored[scored["design"].isin(trials)]
    tests = [p["myopia"] < 0.05 for p in plans if Trial(*p["subject"]) in trials and p["estimates"]]
    row = {"Panels": len(tests)}
    for claim, title in COLUMNS.items():
        rows = own[own["claim"] == claim]
        coverage = f"{rows['covers'].mean():.1%}"
        row[title] = f"{rows['estimate'].mean():.3f} ({coverage})" if means else f"({coverage})"
    return row | {"Myopia rejected": f"{sum(tests) / len(tests):.1%}" if means else ""}


def _misses(scored, plans):
    """Rates outside their aims by more than chance, judged as in the rest of the audit."""
    found = []
    for (trial, claim), rows in scored[scored["design"].isin(TRIALS)].groupby(["design", "claim"]):
        miss = tables.judge(rows.assign(error=float("nan")) if claim == "discount" else rows)[
            "miss"
        ]
        found += [f"{trial.design}, {trial.discount:g}, {claim} ({miss})"] if miss else []
    for trial in (trial for trial in TRIALS if not trial.discount):
        tests = [
            p["myopia"] < 0.05 for p in plans if Trial(*p["subject"]) == trial and p["estimates"]
        ]
        if binom.sf(sum(tests) - 1, len(tests), 0.08) < tables.SURPRISE:
            found.append(f"{trial.design}, the test's size")
    return f"The misses that chance does not explain are: {'; '.join(found) or 'none'}."


def planning_page(plans):
    scored, failed = _scored(plans), sum(not each["estimates"] for each in plans)
    present = list(dict.fromkeys(scored["design"]))
    normal = {
        (t.design, f"{t.discount:g}"): _row(scored, plans, [t]) for t in present if t in TRIALS
    }
    normal["both", "all"] = _row(scored, plans, TRIALS, means=False)
    strained = {
        f"{t.groups} groups" if t.groups else t.tastes: _row(scored, plans, [t])
        for t in present
        if t not in TRIALS
    }
    return PAGE.format(
        n_fits=len(plans),
        draws=DRAWS,
        normal=markdown(pd.DataFrame(normal).T, ["Design", "True discount factor"]),
        misses=_misses(scored, plans),
        failures=f"{failed} fits failed, and are left out." if failed else "No fit failed.",
        strained=markdown(pd.DataFrame(strained).T, "Tastes"),
    )

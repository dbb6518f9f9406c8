"""The audit's page. Every figure on it is computed here from the outcomes."""

from collections import Counter

import numpy as np
import pandas as pd
from audit import tables
from audit.buyers import TRUTHS
from audit.claims import CELLS
from audit.designs import DESIGNS
from audit.estimators import COMPARED, THREE_REGRESSORS
from scipy.stats import binom

FINDINGS = ["loyalty", "variety", "none", "unclear"]
WITHOUT_LOYALTY = ["no loyalty", "rich tastes, no loyalty", "AR(1) shocks"]

PAGE = """---
title: "The audit of the default analysis"
description: "What `analyze` prints, scored against known truths on real and simulated designs."
---

<!-- Written by `make audit`. Edit tests/audit/page.py. -->

The audit runs `dc.analyze(panel)`, with no option changed, on {n_analyses:,} panels of simulated
choices: {per_cell} in each of {n_cells} cells. Those with AR(1) shocks, the hardest test
of the verdict, get the larger number. A *cell* is one design with one truth. The simulator
is plain NumPy and shares no code with the package. True values come from a simulated panel of
about 800,000 occasions. To try an estimator on your own design, use
[`calibrate`](../11_report/10_calibration.ipynb). The forward-looking logit has
[a page of its own](31_planning_coverage.qmd), with more panels.

| Design | Offers and record lengths |
|---|---|
| soda | Those of the bundled panel: 716 households, with weeks in which nothing is bought |
| Cracker, Catsup, Yogurt | Those of the public panels: 136, 300 and 100 households |
| long | Simulated: 150 households, 40 purchases, four brands, AR(1) prices and rare promotions |
| persistent | Simulated: 500 households, 10 purchases, three brands, price autocorrelation 0.9 |
| short | Simulated: 1,000 households, 4 purchases, two brands. It meets three of the truths. |

| Truth | Myopic buyers have correlated normal tastes and a loyalty of 0.4 to 1.35, except that |
|---|---|
| loyalty | (no exception) |
| no loyalty, variety seeking | loyalty is zero, or -0.8 times its usual size |
| no tastes, skewed tastes | tastes are the same for all, or exponential |
| random slopes | the price coefficient is log-normal, with a log spread of 0.5 |
| rich tastes, no loyalty | tastes are skewed and slopes random, with no loyalty |
| AR(1) shocks | there is no loyalty, and shocks have an autocorrelation of 0.6 |
| planning | they know their coming offers, and have a discount factor of 0.9 |

Eight further cells add one kind of mess to Catsup with loyalty and to the persistent design with
none: a tenth of the rows unseen, stock-outs, weights related to tastes, or an income that shifts
tastes.

## The verdict

The share of panels with each finding:

{findings}

Where there is no loyalty, the aim is to say "loyalty" in at most 7% of panels. These are the counts
of panels with that finding. In the last column it is the right one, so the rest show the price of
caution.

{false_loyalty}

## Checks and sentences

The share of panels in which each check failed, of those in which it ran, and in which each sentence
was printed:

{sentences}

## Intervals where the assumptions hold

The aims are a coverage of 92% to 98%, and a bias under a quarter of the standard error. The bias is
the mean error in units of the cell's median standard error. With $n$ panels, chance moves a
coverage by about $22 / \\sqrt n$ points and a bias by about $1 / \\sqrt n$.
A rate is marked as a miss if it would be that far outside the aim less than once in 200 times.

Fixed effects with prices are taken to hold under no loyalty, loyalty, variety seeking, no tastes
and skewed tastes. The forward-looking logit and mixed logits with Wooldridge's terms hold under the
first four, and the other models only with no tastes. On soda the models of purchases alone are
slightly wrong, since loyalty there also makes a purchase likelier.
A true share of zero can be missed on one side only, and has no bias to report.

{holding}

### Every miss

The same test, on each claim by design, by truth, and in each single cell. A single cell has so few
panels that only a gross fault shows there, and among so many cells a few are marked by chance.

{misses}

## Intervals where they do not

Coverage of each model's loyalty, and of the verdict's numbers, under every truth. A probit's
loyalty has another scale, so it is scored only where the truth is zero, and it is fitted only when
the verdict needs it.

{loyalty_by_truth}

The other claims, over all the truths under which their assumptions fail. The bounds are printed
without sampling error, so their row gives the share of panels in which they hold the truth.

{failing}

Intercepts, spreads of tastes and Wooldridge's terms are printed on the report's last pages, and
are not scored here. Nor are the bounds for all households, brand by brand. {failures}

## Fixed effects with prices

These fits are quick, so each design has {n_fits} panels of loyal buyers. *Uncorrected matching* is
the paper's estimator, at the bandwidth that version 0.1.0 chose. The mixed logit has the right
distribution of tastes, and so shows what is lost by assuming nothing about them. The *weekly
buyers* are 1,000 households who buy in a fifth of 52 weeks, at independent prices, and sooner when
their last brand is cheap. The last design has 1,000 households, 8 purchases and three continuous
regressors. Each entry is the root mean square error, then the coverage and the bias in standard
errors.

Loyalty:

{compared_loyalty}

The price coefficient:

{compared_price}

With two brands and three regressors, the moments' error in loyalty is {ratio:.2f} times that of
uncorrected matching. The moments are mostly the more precise. Corrected matching is the default all
the same, because it withstands buyers who time their purchases. That biases the moments, and a
panel of purchases alone cannot reveal it.

The average repeat probabilities that follow from the moments are below. Where a price sometimes
falls to almost nothing, as in Catsup and Yogurt, they rest on rare and very large terms. They are
then imprecise and can cover too seldom, and the result warns of it.

{compared_repeats}

{compared_misses}

`make audit ANALYSES={least}` repeats all this, and resumes if it is interrupted. Each further panel
in every cell takes about half an hour of one core.
"""


def markdown(table, corner=""):
    """A frame of text as a table, with a column for each level of its index."""
    levels = table.index.nlevels
    names = [corner] if isinstance(corner, str) else corner
    rows = [[*names, *map(str, table.columns)], ["---"] * (levels + table.shape[1])]
    for label, row in table.iterrows():
        rows.append([*(label if levels > 1 else [label]), *row])
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def percent(share):
    return "" if pd.isna(share) else f"{share:.0%}"


def _rates(judged):
    return pd.DataFrame(
        {
            "Panels": judged["panels"],
            "Coverage": judged["coverage"].map("{:.1%}".format),
            "Bias": judged["bias"].map(lambda bias: "" if pd.isna(bias) else f"{bias:+.2f}"),
            "Miss": judged["miss"],
        }
    )


def _findings(words):
    shares = pd.crosstab(words["truth"], words["finding"], normalize="index")
    table = shares.reindex(index=list(TRUTHS), columns=FINDINGS, fill_value=0).map(percent)
    table.insert(0, "Panels", words["truth"].value_counts())
    return markdown(table, "Truth")


def _false_loyalty(words):
    def count(rows, judge):
        said, n = (rows["finding"] == "loyalty").sum(), len(rows)
        missed = judge and binom.sf(said - 1, n, 0.07) < 0.05
        return f"{said} of {n}{' (a miss)' * int(missed)}" if n else ""

    groups = {name: words[words["design"] == name] for name in (*DESIGNS, "short")} | {"all": words}
    table = {
        truth: {
            name: count(rows[rows["truth"] == truth], truth in WITHOUT_LOYALTY)
            for name, rows in groups.items()
        }
        for truth in [*WITHOUT_LOYALTY, "loyalty"]
    }
    return markdown(pd.DataFrame(table), "Design")


def _sentences(words):
    checks = {
        "random_effects": "Random effects disagree with fixed effects",
        "persistent_shocks": "Purchases on a deal are repeated less",
        "serial_correlation": "The probit's shocks are autocorrelated",
    }
    events = {
        title: words[name].map({"failed": 1.0, "passed": 0.0}) for name, title in checks.items()
    }
    events["Shocks are taken to persist"] = words["shocks persist"]
    events["Tastes are shown to differ"] = words["tastes_differ"] == "passed"
    events['"The rest is taste"'] = words["the rest is taste"]
    on_soda = words["myopia is rejected"].where(words["design"] == "soda")
    events['"Myopia is rejected" (soda only)'] = on_soda
    events["A model is said to exceed the bounds"] = words["a model exceeds the bounds"]
    shares = pd.DataFrame(events).astype(float).groupby(words["truth"]).mean()
    return markdown(shares.reindex(list(TRUTHS)).T.map(percent))


def _misses(holding):
    found = []
    for by in (["design"], ["truth"], tables.CELL):
        judged = tables.judged(holding, ["source", "claim", *by])
        missed = judged[judged["miss"] != ""]
        labels = [(*key[:2], ", ".join(filter(None, key[2:]))) for key in missed.index]
        found += [_rates(missed).set_axis(pd.MultiIndex.from_tuples(labels))] if labels else []
    if not found:
        return "There is none."
    return markdown(pd.concat(found).sort_index(), ["Source", "Claim", "Where"])


def _by_truth(estimates):
    chosen = estimates[(estimates["claim"] == "loyalty") | estimates["source"].str.match("Verdict")]
    table = chosen.groupby(["source", "claim", "truth"], sort=False)["covers"].mean().unstack()
    return markdown(table.reindex(columns=list(TRUTHS)).map(percent), ["Source", "Claim"])


def _failures(analyses):
    counts = Counter(name for each in analyses for name in each["failed"])
    listed = "; ".join(f"{name} in {count}" for name, count in counts.most_common())
    return f"Some fits failed, and the report said so: {listed}." if counts else "No fit failed."


def _error(rows):
    return np.sqrt(((rows["estimate"] - rows["true"]) ** 2).mean())


def _side_by_side(compared, claim):
    def entry(rows):
        found = tables.judge(rows)
        return f"{_error(rows):.3g} ({found['coverage']:.1%}, {found['bias']:+.2f})"

    groups = compared[compared["claim"] == claim].groupby(["design", "source"], sort=False)
    table = pd.Series({key: entry(rows) for key, rows in groups}).unstack(sort=False)
    return markdown(table.reindex(list(COMPARED)).fillna(""), "Design")


def _compared_misses(compared):
    ours = compared[compared["source"] != "uncorrected matching"]
    judged = tables.judged(ours, ["source", "claim", "design"])
    missed = [f"{', '.join(key)} ({miss})" for key, miss in judged["miss"].items() if miss]
    return f"Apart from uncorrected matching, the misses are: {'; '.join(missed) or 'none'}."


def page(analyses, fits):
    estimates, words = tables.estimates(analyses), tables.words(analyses)
    holding, compared = estimates[estimates["holds"]], tables.compared(fits)
    failing = _rates(tables.judged(estimates[~estimates["holds"]], ["source", "claim"]))
    two = compared[(compared["design"] == THREE_REGRESSORS) & (compared["claim"] == "loyalty")]
    errors = {source: _error(rows) for source, rows in two.groupby("source")}
    sizes = words.groupby(tables.CELL).size()
    return PAGE.format(
        n_analyses=len(analyses),
        per_cell=" or ".join(map(str, sorted(set(sizes)))),
        least=sizes.min(),
        n_cells=len(CELLS),
        findings=_findings(words),
        false_loyalty=_false_loyalty(words),
        sentences=_sentences(words),
        holding=markdown(
            _rates(tables.judged(holding, ["source", "claim"])).sort_index(), ["Source", "Claim"]
        ),
        misses=_misses(holding),
        loyalty_by_truth=_by_truth(estimates),
        failing=markdown(failing.drop(columns="Miss").sort_index(), ["Source", "Claim"]),
        failures=_failures(analyses),
        n_fits=compared["run"].nunique(),
        compared_loyalty=_side_by_side(compared, "loyalty"),
        compared_price=_side_by_side(compared, "price"),
        compared_repeats=_side_by_side(compared, "repeat probability"),
        compared_misses=_compared_misses(compared),
        ratio=errors["moments"] / errors["uncorrected matching"],
    )

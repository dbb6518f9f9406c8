"""One object of every public class, made with the names of the first release, and a use of each.

At a release that changes a stored class or the file format, run this file to add that release's
pickles and saved files. Keep the old ones.
"""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
from contract.cases_forward import fleet, replacement
from simulated import purchases
from simulated_markets import sales

import dynchoice as dc

STORED = Path(__file__).parent / "stored"


def table(thing):
    return thing.to_frame()


def statistic(test):
    return [test.stat, test.pval]


USES = {
    "panel": lambda panel: panel.to_wide().filter(like="price"),
    "markets": lambda markets: markets.to_long()[["share", "price"]],
    "description": table,
    "logit": lambda fit: fit.predict(),
    "mixed logit": table,
    "smoothed logit": lambda fit: fit.predict(),
    "ar1 logit": lambda fit: fit.predict(),
    "classes": lambda fit: fit.class_probabilities(),
    "probit": lambda fit: fit.carry_over(),
    "learning": lambda fit: fit.predict(),
    "promotion": table,
    "market map": table,
    "dependence test": statistic,
    "wald test": statistic,
    "comparison": table,
    "summary": lambda summary: len(summary.to_latex()),
    "fixed effects": lambda fit: fit.average_effects().to_frame(),
    "fixed effects with prices": table,
    "fixed-effects demand": table,
    "average effects": table,
    "effect bounds": lambda bounds: [bounds.lower, bounds.upper, *bounds.conf_int()],
    "types": lambda fit: fit.shares,
    "sensitivity": table,
    "duration choice": lambda choice: choice.table,
    "identification": lambda found: found.combinations,
    "bounds": table,
    "bounds table": table,
    "region": list,
    "runs test": statistic,
    "forward": table,
    "planners": lambda fit: fit.conf_int(),
    "price states": table,
    "demand path": table,
    "distance": lambda fit: fit.utilities(),
    "replacement": lambda fit: fit.predict(),
    "habits": lambda fit: fit.elasticities(),
    "exact habits": lambda fit: fit.elasticities(),
    "share dynamics": lambda dynamics: dynamics.steady_state(),
    "ghk": lambda found: found.prob,
    "price process": lambda process: process.regular,
    "dynamic model": lambda model: model.params,
    "household": lambda household: household.continuation("a"),
    "logit model": lambda model: model.fit().params,
    "mixed logit model": lambda model: model.fit().params,
    "fixed-effects model": lambda model: model.fit().params,
    "bounds model": lambda model: model.fit("a").to_frame(),
    "forward model": lambda model: model.fit().params,
    "habit model": lambda model: model.fit(method="static").params,
    "analysis": table,
    "calendar analysis": table,
    "market analysis": lambda analysis: analysis.tables["estimates"],
}


def _random_effects(panel, three):
    mixed = dc.MixedLogit(three, "price", correlated=True)
    logit, fit = dc.Logit(panel, "log(price)").fit(), mixed.fit()
    return {
        "logit": logit,
        "mixed logit": fit,
        "smoothed logit": dc.Logit(panel, "center(price) + lag(price)", loyalty="smoothed").fit(),
        "ar1 logit": dc.MixedLogit(panel, "price", ar1=True).fit(draws=64),
        "classes": dc.LatentClassLogit(panel, "price").fit(),
        "probit": dc.PanelProbit(panel, "price", ar1=True).fit(),
        "learning": dc.LearningLogit(three, "price", risk_aversion=False).fit(draws=64),
        "promotion": fit.promotion("a", std_errors=False, shoppers=5000),
        "market map": fit.market_map(),
        "dependence test": mixed.lagged_price_test(),
        "wald test": logit.wald_test("loyalty"),
        "comparison": dc.compare(logit, dc.Logit(panel).fit()),
        "summary": logit.summary(),
        "logit model": dc.Logit(panel, "log(price)"),
        "mixed logit model": dc.MixedLogit(panel, "price"),
    }


def _fixed_effects(panel, weeks):
    plain = dc.FixedEffectsLogit(panel).fit()
    demand = dc.FixedEffectsDemand(weeks, max_duration=1, forward_looking=False).fit()
    durations = dc.FixedEffectsLogit(weeks.purchases(), base="a")
    return {
        "fixed effects": plain,
        "fixed effects with prices": dc.FixedEffectsLogit(panel, "price").fit(),
        "fixed-effects demand": demand,
        "average effects": plain.average_effects(),
        "effect bounds": plain.effect_bounds("long-run share", "a", periods=3),
        "types": demand.fit_types(),
        "sensitivity": dc.FixedEffectsLogit(panel, "price").sensitivity([1.0, 2.0]),
        "duration choice": durations.estimate_max_duration(2),
        "identification": dc.identify(2, 4),
        "fixed-effects model": dc.FixedEffectsLogit(panel),
    }


def _bounds(panel):
    model = dc.LoyaltyBounds(panel, 3)
    return {
        "bounds": model.fit("a"),
        "bounds table": model.table(),
        "region": model.fit("a").conf_int(resamples=20),
        "runs test": dc.runs_test(panel),
        "bounds model": model,
    }


def _forward(weeks):
    model = dc.ForwardLookingLogit(weeks, "price", discount=0.9, price_states=3)
    process = dc.PriceProcess.hi_lo(
        [[1.0, 1.0], [1.6, 1.0], [1.0, 1.6], [1.6, 1.6]],
        [[1.0, 1.0], [1.6, 1.0], [1.0, 1.6], [1.6, 1.6]],
        0.0,
        0.05 + 0.8 * np.eye(4),
    )
    truth = dc.DynamicModel.last_purchase("ab", {"loyalty": 1.5, "price": -2}, prices=process)
    planners = truth.simulate(np.tile([0.2, 0.2, 1.0], (80, 1)), 0.8, periods=25)
    fit, free = model.fit(), dc.ForwardLookingLogit(planners, "price")
    return {
        "forward": fit,
        "planners": free.fit(),
        "price states": fit.price_states,
        "demand path": fit.demand_path("a"),
        "distance": free.fit(method="distance"),
        "replacement": replacement(fleet(), None).fit(),
        "price process": process,
        "dynamic model": truth,
        "household": truth.solve([0.2, 0.2, 1.0], 0.8),
        "forward model": model,
    }


def _market(weeks):
    markets = dc.Markets.from_long(sales(1.0, markets=2, periods=30))
    model = dc.HabitLogit(markets, "log(price) + feat")
    exact = model.fit()
    return {
        "markets": markets,
        "habits": dc.HabitLogit(dc.Markets.from_panel(weeks), "price").fit(method="static"),
        "exact habits": exact,
        "share dynamics": exact.dynamics(),
        "habit model": model,
        "market analysis": dc.analyze_markets(markets),
    }


def make():
    """The objects, by name."""
    panel = dc.Panel.from_wide(purchases(60, 6, "ab", spread=1.5), time="t")
    three = dc.Panel.from_wide(purchases(60, 10), time="t")
    weeks = dc.Panel.from_wide(purchases(60, 20, "ab", outside=True), time="t", outside="none")
    with warnings.catch_warnings(action="ignore", category=dc.DynchoiceWarning):  # small samples
        return {
            "panel": panel,
            "description": panel.describe(),
            **_random_effects(panel, three),
            **_fixed_effects(panel, weeks),
            **_bounds(panel),
            **_forward(weeks),
            **_market(weeks),
            "ghk": dc.ghk([0.0, 1.0], [[1.0, 0.5], [0.5, 1.0]]),
            "analysis": dc.analyze(panel),
            "calendar analysis": dc.analyze(weeks),
        }


if __name__ == "__main__":
    made = {name: (thing, np.array(USES[name](thing))) for name, thing in make().items()}
    packed = gzip.compress(pickle.dumps(made), mtime=0)
    (STORED / f"{dc.__version__}-every-class.pickle.gz").write_bytes(packed)

    folder = STORED / f"format-{dc.__version__}"
    folder.mkdir()
    saved = {name: pair for name, pair in made.items() if hasattr(pair[0], "save")}
    for name, (thing, _) in saved.items():
        thing.save(folder / f"{name.replace(' ', '-')}.dynchoice")
    numbers = {name: found.astype(float).tolist() for name, (_, found) in saved.items()}
    (folder / "numbers.json").write_text(json.dumps(numbers) + "\n")

"""Fixed effects on samples that are cut, weighted or short of stock."""

import numpy as np
import pandas as pd
import pytest
from simulated import purchases

import dynchoice as dc

MYOPIC = {"max_duration": 1, "forward_looking": False}


def weeks(df, **keywords):
    return dc.Panel.from_wide(df, time="t", outside="none", **keywords)


def test_records_that_end_at_the_last_purchase_leave_the_price_coefficient_alone():
    rng, n, rows = np.random.default_rng(0), 20_000, []
    taste, last = rng.normal(-2, 0.5, (n, 2)), rng.integers(2, size=n)
    for t in range(12):
        price = -0.5 * (rng.random(2) < (0.8 if t > 7 else 0.2))  # promotions bunch at the end
        v = np.column_stack([taste - 2 * price + np.eye(2)[last], np.zeros(n)])
        choice = (v + rng.gumbel(size=v.shape)).argmax(axis=1)
        last = np.where(choice < 2, choice, last)
        row = {"id": range(n), "t": t, "choice": np.take(["a", "b", "none"], choice)}
        rows.append(pd.DataFrame(row | {"price.a": price[0], "price.b": price[1]}))
    events = dc.Panel.from_wide(pd.concat(rows).query("choice != 'none'"), time="t", gaps="bridge")
    fit = dc.FixedEffectsDemand(events.calendar(observed="between"), **MYOPIC).fit(bandwidth=0)
    assert fit.wald_test("price = -2, loyalty = 1").pval > 0.001


def test_a_static_model_sets_aside_rows_that_had_to_be_purchases():
    df = purchases(3000, 8, "a", loyalty=0, outside=True)
    bought = df.t.where(df.choice != "none").groupby(df.id)
    cut = df[df.t.between(bought.transform("min"), bought.transform("max"))]
    fit = dc.FixedEffectsLogit(weeks(cut), "price", loyalty=None).fit()
    assert fit.wald_test("price = -1.5").pval > 0.001
    assert "set aside" in " ".join(fit.notes)


@pytest.mark.parametrize("model", [dc.FixedEffectsLogit, dc.FixedEffectsDemand])
def test_with_stock_outs_the_level_of_a_price_still_cancels(model):
    df, rng = purchases(500, 12, outside=True), np.random.default_rng(0)
    df["on.a"] = (df.choice == "a") | (rng.random(len(df)) < 0.8)
    options = MYOPIC if model is dc.FixedEffectsDemand else {"formula": "price"}
    fits = [
        model(weeks(df.assign(**{"price.a": df["price.a"] + k}), available="on"), **options).fit()
        for k in (0, 50)
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params, rtol=1e-6)


def second_step(panel, types, **options):
    return dc.FixedEffectsDemand(panel, **MYOPIC).fit(bandwidth=0.5).fit_types(types, **options)


def test_types_do_not_hang_on_the_level_of_prices():
    df = purchases(600, 15, "ab", spread=1.5, outside=True)
    dear = df.assign(**{name: df[name] + 5 for name in ("price.a", "price.b")})
    for seed in range(4):
        fits = [second_step(weeks(each), 2, starts=1, seed=seed) for each in (df, dear)]
        np.testing.assert_allclose(fits[0].shares, fits[1].shares, atol=0.01)


def test_weights_count_as_copies_in_the_second_step():
    df = purchases(600, 12, "ab", outside=True)
    df[["price.a", "price.b"]] = np.where(df[["price.a", "price.b"]] < 1, 0.75, 1.25)
    heavy = df.groupby("id")["price.a"].transform("mean") < 1  # they happened to meet low prices
    copies = pd.concat([df, df[heavy].assign(id=lambda d: d.id + 600)])
    panels = weeks(df.assign(w=1 + heavy), weights="w"), weeks(copies)
    tables = [second_step(panel, 1, starts=1).elasticities() for panel in panels]
    np.testing.assert_allclose(*tables, atol=1e-4)

"""The random-effects family refuses what it cannot honour, and says why."""

from functools import partial

import numpy as np
import pytest
from simulated import purchases

import dynchoice as dc

MODELS = {
    "probit": partial(dc.PanelProbit, ar1=True),
    "classes": dc.LatentClassLogit,
    "learning": dc.LearningLogit,
    "smoothed": partial(dc.MixedLogit, loyalty="smoothed", initial="heckman"),
}


def wide(df=None, **keywords):
    return dc.Panel.from_wide(purchases(40) if df is None else df, time="t", **keywords)


def cheapest(df):
    return df.assign(choice=df.filter(like="price").idxmin(axis=1).str[-1])


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda df: purchases(1, 40, spread=0), "household"),
        (lambda df: df[df.t == 1], "No choice follows"),
        (lambda df: df[["id", "t", "price.a"]].assign(choice="a"), "nobody switches"),
        (
            lambda df: df.assign(choice=df.choice.mask((df.choice == "c") & (df.t > 1), "a")),
            "'c' is never chosen",
        ),
        (cheapest, "'price'.*predicted perfectly"),
        (
            lambda df: df.assign(**{"price.a": 1.0, "price.b": 2.0, "price.c": 4.0}),
            "'price'.*collinear",
        ),
    ],
)
def test_degenerate_data(model, spoil, message):
    with pytest.raises(dc.IdentificationError, match=message):
        model(wide(spoil(purchases(40))), "price").fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: dc.Logit(p, decay=0.5), "only with loyalty='smoothed'"),
        (lambda p: dc.Logit(p, loyalty="smoothed", decay=2), "from 0 to 1"),
        (lambda p: dc.Logit(p, "price:stock(price)"), "whole terms"),
        (lambda p: dc.Logit(p, "since_purchase"), "no-purchase"),
        (lambda p: dc.MixedLogit(p, correlated=True, factors=1), "not both"),
        (lambda p: dc.MixedLogit(p, "price", lognormal="price", ar1=True), "lognormal"),
        (lambda p: dc.MixedLogit(p, lognormal="intercepts"), "lognormal names"),
        (lambda p: dc.MixedLogit(p).fit(starts=3), "starts"),
        (lambda p: dc.LatentClassLogit(p, classes=1), "classes"),
        (lambda p: dc.LatentClassLogit(p, random=[]), "differ"),
        (lambda p: dc.PanelProbit(p, heterogeneity="some"), "heterogeneity"),
        (lambda p: dc.PanelProbit(p, factors=1), "'factor'"),
        (lambda p: dc.PanelProbit(p, random="intercepts"), "heterogeneity"),
        (lambda p: dc.PanelProbit(p).fit(nodes=8), "nodes"),
        (lambda p: dc.PanelProbit(p).fit(method="quadrature", draws=8), "draws"),
        (lambda p: dc.PanelProbit(p, ar1=True).fit(method="quadrature"), "independent"),
        (lambda p: dc.Logit(p, loyalty=None).likelihood_ratio_test(), "no loyalty"),
        (lambda p: dc.Logit(p).likelihood_ratio_test(draws=8), "exact"),
        (lambda p: dc.Logit(p).lagged_price_test(), "not in the formula"),
        (lambda p: dc.Logit(p, "price + reference(price)").lagged_price_test(), "reference"),
        (lambda p: dc.Logit(p, "price").fit().promotion("z"), "'z'"),
        (lambda p: dc.Logit(p, "price").fit().promotion("a", 1), "factor"),
        (lambda p: dc.Logit(p, "price").fit().promotion("a", 0.5, to=1), "not both"),
        (lambda p: dc.Logit(p, "price").fit().elasticities(periods=9), "horizon='long'"),
        (lambda p: dc.Logit(p, loyalty=None).fit().loyalty_share(), "no loyalty"),
        (lambda p: dc.Logit(p).fit().loyalty_share("all"), "given"),
        (lambda p: dc.Logit(p).fit().posterior_tastes(), "same tastes"),
        (lambda p: dc.Logit(p).fit().class_probabilities(), "one class"),
        (lambda p: dc.MixedLogit(p).fit().market_map(), "correlated"),
    ],
)
def test_options_are_refused_not_ignored(call, message):
    with pytest.raises(dc.OptionError, match=message):
        call(wide())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: dc.PanelProbit(p, heterogeneity="factor", factors=2), "too many"),
        (lambda p: dc.PanelProbit(p.head(2), ar1=True, heterogeneity=None), "two choices in a row"),
        (
            lambda p: dc.LearningLogit(p.assign(ad=0 * p.values("price")), advertising="ad"),
            "zero throughout",
        ),
        (
            lambda p: dc.Logit(p.assign(price=-p.values("price")), "price").fit().carry_over(),
            "does not fall",
        ),
    ],
)
def test_what_the_data_cannot_identify(call, message):
    with pytest.raises(dc.IdentificationError, match=message):
        call(wide())


@pytest.mark.parametrize(
    "call",
    [
        lambda: dc.PanelProbit(wide()).fit(draws=10**9),
        lambda: dc.LearningLogit(wide()).fit(draws=10**9),
        lambda: dc.PanelProbit(wide(purchases(40, 8, "abcdefg"))).fit(method="quadrature"),
        lambda: dc.PanelProbit(wide(purchases(2, 1200, "abcdefghijklmnopqrst", spread=0))).fit(),
        lambda: dc.LatentClassLogit(wide(), classes=21),
        lambda: dc.Logit(wide(purchases(10, 120)), "price", initial="chamberlain"),
        lambda: dc.Logit(wide(), "price").fit().promotion("a", shoppers=10**8),
    ],
)
def test_size_limits(call):
    with pytest.raises(dc.TooLargeError):
        call()


def test_negative_advertising_is_located():
    panel = wide()
    with pytest.raises(dc.DataError, match="negative at id 0, t 1"):
        dc.LearningLogit(panel.assign(ad=-panel.values("price")), advertising="ad")


def test_a_likelihood_ratio_is_refused_with_weights():
    with pytest.raises(dc.OptionError, match="weights"):
        dc.Logit(
            wide(purchases(40).assign(w=lambda d: 1 + d.id), weights="w")
        ).likelihood_ratio_test()


def test_a_class_that_never_buys_a_brand_is_named():
    df = purchases(60, 12, spread=0)
    df["choice"] = np.where(df.id < 30, df.choice.replace("c", "b"), df.choice.replace("b", "c"))
    with pytest.raises(dc.IdentificationError, match=r"\[class 2\].*fewer classes"):
        dc.LatentClassLogit(wide(df), "price").fit()

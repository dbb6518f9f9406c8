from functools import partial

from contract.case import Case, panel
from simulated import purchases

import dynchoice as dc


def simulated_fit(model, label, seed):
    return model.fit(draws=300, seed=seed)


CASES = [
    Case(
        "logit", lambda df, label: dc.Logit(panel(df, label), "price + price:income + income:alt")
    ),
    Case(
        "logit, no-purchase",
        lambda df, label: dc.Logit(panel(df, label), "price + income"),
        frame=partial(purchases, outside=True),
    ),
    Case(
        "mixed logit", lambda df, label: dc.MixedLogit(panel(df, label), "price"), fit=simulated_fit
    ),
    Case(
        "mixed logit, correlated slopes, Wooldridge",
        lambda df, label: dc.MixedLogit(
            panel(df, label),
            "price",
            random=["intercepts", "price"],
            correlated=True,
            initial="wooldridge",
        ),
        frame=partial(purchases, periods=14, brands="ab", outside=True),
        fit=simulated_fit,
        price_powers={"corr[price,intercept[a]]": 0, "corr[price,intercept[b]]": 0},
        rtol=1e-4,
    ),
    Case(
        "mixed logit, stationary start",
        lambda df, label: dc.MixedLogit(panel(df, label), "price", initial="stationary"),
        frame=partial(purchases, 100, 6, outside=True),
        fit=lambda model, label, seed: model.fit(draws=128, seed=seed),
        rtol=1e-4,
    ),
]

from functools import partial

import numpy as np
from contract.case import Case, panel
from simulated import purchases
from simulated_brands import brand_choices, learners

import dynchoice as dc


def lettered(df):
    names = dict(enumerate("abc"))
    df = df.rename(columns=lambda c: c[:-1] + names[int(c[-1])] if "." in c else c)
    return df.assign(choice=df.choice.map(names))


def persistent():
    rng = np.random.default_rng(0)
    tastes = [0, -0.4, -0.8] + 0.8 * rng.normal(size=(100, 3))
    return lettered(brand_choices(tastes, 7, rng, decay=0.5, rho=0.3))


def few_draws(model, label, seed):
    return model.fit(draws=128, seed=seed)


CASES = [
    Case(
        "logit, memories",
        lambda df, label: dc.Logit(
            panel(df, label), "price + lag(price) + since_purchase", loyalty="smoothed"
        ),
        frame=partial(purchases, outside=True),
    ),
    Case(
        "mixed logit, log-normal, factor, Heckman",
        lambda df, label: dc.MixedLogit(
            panel(df, label), "price", lognormal="price", factors=1, initial="heckman"
        ),
        frame=partial(purchases, 120, 7),
        fit=few_draws,
        price_powers={"sd[log[price]]": 0},
        rtol=1e-4,
    ),
    Case(
        "latent classes",
        lambda df, label: dc.LatentClassLogit(
            panel(df, label), "price", random=["intercepts", "price"]
        ),
        frame=partial(purchases, brands="ab", spread=1.5),
        fit=lambda model, label, seed: model.fit(starts=3, seed=seed),
    ),
    Case(
        "probit, AR(1)",
        lambda df, label: dc.PanelProbit(panel(df, label), "price", ar1=True),
        frame=persistent,
        fit=few_draws,
        rtol=1e-4,
    ),
    Case(
        "probit, quadrature",
        lambda df, label: dc.PanelProbit(panel(df, label), "price", initial="wooldridge"),
        frame=partial(purchases, brands="ab"),
        fit=lambda model, label, seed: model.fit(method="quadrature"),
    ),
    Case(
        "learning",
        lambda df, label: dc.LearningLogit(panel(df, label), "price", advertising="ad"),
        frame=lambda: lettered(learners(120, 8, np.random.default_rng(0))),
        fit=few_draws,
        rtol=1e-4,
    ),
]

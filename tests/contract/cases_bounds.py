import pandas as pd
from contract.case import Case, panel

import dynchoice as dc


def ends(result):
    return pd.Series({"lower": result.lower, "upper": result.upper, "misfit": result.misfit})


CASES = [
    Case(
        "bounds",
        lambda df, label: dc.LoyaltyBounds(
            panel(df, label), periods=3, keep=[label("a"), label("b")]
        ),
        fit=lambda model, label, seed: model.fit(label("a"), given="current"),
        numbers=ends,
        rtol=1e-4,
    )
]

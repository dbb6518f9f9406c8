from contract.case import Case
from simulated_markets import sales

import dynchoice as dc


def frame():
    """With gaps, and with products that come and go."""
    df = sales(habit=1, markets=12, periods=120, shock_sd=0.1)
    absent = (df["product"] == "c") & (df["market"] < 3) & (df["time"] < 20)
    return df[~absent & (df["time"] != 50)].reset_index(drop=True)


def case(name, fit_options, **model_options):
    return Case(
        f"markets, {name}",
        lambda df, label: dc.HabitLogit(dc.Markets.from_long(df), "price + feat", **model_options),
        frame=frame,
        fit=lambda model, label, seed: model.fit(**fit_options),
        id="market",
        brand="product",
    )


CASES = [
    case("exact", {"cov": "cluster"}, absorb=["product:market", "time"], instruments="cost"),
    case("by product", {"cov": "hac"}, habit="product"),
    case("static", {"method": "static"}),
    case("AR(1) shocks", {"method": "ar1_errors"}),
]

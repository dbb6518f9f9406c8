"""Rust (1987), Table IX."""

import pandas as pd
import pytest
from contract.cases_forward import fleet

import dynchoice as dc


@pytest.mark.parametrize(
    ("groups", "discount", "expected"),
    [
        ([4], 0.9999, (10.075, 2.293, -3304.155, -163.584)),
        ([4], 0, (7.636, 71.513, -3306.029, -165.459)),
        ([1, 2, 3, 4], 0.9999, (9.756, 2.628, -6055.251, -300.250)),
    ],
)
def test_table_ix(reference_file, groups, discount, expected):
    df = pd.read_csv(reference_file("rust_bus.csv"))
    model = dc.ReplacementModel(
        df[df["group"].isin(groups)], id="bus_id", increment="usage_ceil", discount=discount
    )
    fit = model.fit()
    assert (*fit.params, fit.loglik, fit.choice_loglik) == pytest.approx(expected, abs=6e-4)


BUSES = pd.DataFrame(
    {"bus": 1, "state": [0, 1, 2, 0, 1], "decision": [0, 0, 1, 0, 0], "usage": [None, 1, 1, 0, 1]}
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": [0, 1, 90, 0, 1]}, "'state' must be a whole number from 0 to 89: see rows 2"),
        ({"usage": [None, 1, None, 0, 1]}, "'usage' must be a whole number"),
        ({"decision": [0, 0, 2, 0, 0]}, "'decision'"),
        ({"decision": 0}, "never changes"),
        ({"bus": range(5)}, "two rows"),
        ({"bus": [1, 1, None, 1, 1]}, "'bus'"),
    ],
)
def test_bad_data_are_refused(change, message):
    with pytest.raises(dc.DynchoiceError, match=message):
        dc.ReplacementModel(BUSES.assign(**change))


@pytest.mark.parametrize(
    "change",
    [
        lambda df: {"usage": 2 * df["usage"]},
        lambda df: {"state": df["state"] + 1},
        lambda df: {"new": df.groupby("id")["new"].shift(fill_value=0)},
    ],
    ids=["other bins", "counted from 1", "marked late"],
)
def test_states_must_follow_from_decisions_and_increments(change):
    with pytest.raises(dc.DataError, match="States must count from 0"):
        dc.ReplacementModel(fleet().assign(**change(fleet())), id="id", replace="new", time="t")


def test_a_stray_state_is_counted():
    df = fleet()
    df.loc[500, "state"] += 3
    with pytest.warns(dc.DataWarning, match="In 2 of .* see rows 500, 540"):
        model = dc.ReplacementModel(df, id="id", replace="new", time="t")
    assert "see rows 500" in model.fit().summary()

"""Bias and coverage on a user's own design."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from simulated import purchases

import dynchoice as dc


@cache
def panel():
    return dc.Panel.from_wide(purchases(200))


@cache
def truth():
    return dc.MixedLogit(panel(), "price").fit(draws=64)


def with_weeks_off():
    return dc.FixedEffectsDemand(dc.Panel.from_wide(purchases(outside=True), outside="none"))


def test_a_right_model_covers_and_a_wrong_one_does_not():
    none = {"loyalty": 0}
    fixed = dc.calibrate(dc.FixedEffectsLogit(panel(), "price"), truth(), 100, params=none)
    table = fixed.to_frame()
    assert list(table["truth"]) == [truth().params["price"], 0]
    assert (table["coverage"] > 0.88).all()
    assert (table["bias"].abs() < 3.5 * table["bias_error"]).all()
    np.testing.assert_allclose(table["sd"], table["std_error"], rtol=0.25)
    pooled = dc.calibrate(dc.Logit(panel(), "price"), truth(), 10, params=none)
    assert pooled.to_frame().loc["loyalty", "coverage"] == 0
    assert "no comparable value for 'intercept" in pooled.summary()
    assert len(fixed.plot().get_yticks()) == 2


def test_spreads_can_be_changed():
    spreads = {name: 0 for name in truth().params.index if name.startswith("sd[")}
    table = dc.calibrate(dc.Logit(panel(), "price"), truth(), 30, params=spreads).to_frame()
    assert (table["bias"].abs() < 3.5 * table["bias_error"]).all()


def test_a_forward_looking_truth():
    weeks = dc.Panel.from_wide(purchases(100, 20, "ab", spread=0, outside=True), outside="none")
    model = dc.ForwardLookingLogit(weeks, "price", discount=0.8, price_states=2)
    table = dc.calibrate(model, model.fit(), 20, params={"loyalty": 1.5}).to_frame()
    assert table.loc["loyalty", "truth"] == 1.5
    assert (table["bias"].abs() < 3.5 * table["bias_error"]).all()


def test_options_reach_the_fit_and_workers_change_nothing():
    model = dc.Logit(panel(), "price")
    alone, shared = (dc.calibrate(model, truth(), 4, n_jobs=jobs).estimates for jobs in (1, 2))
    assert alone.equals(shared)
    other = dc.calibrate(model, truth(), 4, options={"cov": "hessian"}).estimates
    assert other["estimate"].equals(alone["estimate"])
    assert not other["std_error"].equals(alone["std_error"])


def test_a_checkpoint_resumes_in_a_new_process(tmp_path):
    code = f"""
import sys, dynchoice as dc
from simulated import purchases
model = dc.Logit(dc.Panel.from_wide(purchases()), "log(price) + center(price):income")
with dc.checkpoint({str(tmp_path)!r}):
    print(dc.calibrate(model, model.fit(), int(sys.argv[1])).estimates.iloc[0, 0])
"""
    outputs, sizes = [], []
    for times in ("2", "4"):
        env = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "PYTHONHASHSEED": times}
        outputs.append(subprocess.check_output([sys.executable, "-c", code, times], env=env))
        sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
    assert outputs[0] == outputs[1]
    assert 1.5 * sizes[0] < sizes[1] < 2 * sizes[0]  # two runs were added, and none again


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dc.calibrate(truth(), truth()), "unfitted"),
        (lambda m: dc.calibrate(m, dc.FixedEffectsLogit(panel()).fit()), "can simulate"),
        (lambda m: dc.calibrate(with_weeks_off(), truth()), "no-purchase choice"),
        (lambda m: dc.calibrate(m, truth(), params={"habit": 0}), "no parameter 'habit'"),
        (lambda m: dc.calibrate(m, truth(), params={"loyalty": "none"}), "finite numbers"),
        (lambda m: dc.calibrate(m, truth(), params={"sd[intercept[b]]": -1}), "No distribution"),
        (lambda m: dc.calibrate(m, truth(), options={"cov": "robust"}), "cov="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dc.OptionError, match=message):
        call(dc.Logit(panel(), "price"))

"""Repeated work gives the serial answer on a local Dask cluster, and after an interruption."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest
from distributed import Client
from simulated import purchases

import dynchoice as dc


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as client:
        yield client


def on(client):
    return joblib.parallel_config(backend="dask", client=client)


def bootstrap_errors(frame):
    model = dc.Logit(dc.Panel.from_wide(frame), "price")
    return model.fit(cov="bootstrap", resamples=12).std_errors


def test_bootstrap_on_a_cluster_equals_the_serial_one(client):
    with on(client):
        errors = bootstrap_errors(purchases())
    np.testing.assert_allclose(errors, bootstrap_errors(purchases()), rtol=1e-12)


def test_calibration_on_a_cluster_equals_the_serial_one(client):
    model = dc.Logit(dc.Panel.from_wide(purchases()), "price")
    with on(client):
        spread = dc.calibrate(model, model.fit(), 4).estimates
    np.testing.assert_allclose(spread, dc.calibrate(model, model.fit(), 4).estimates, rtol=1e-9)


def test_starts_and_studies_on_a_cluster_equal_the_serial_ones(client):
    def work():
        classes = dc.LatentClassLogit(dc.Panel.from_wide(purchases(spread=2)), "price").fit(
            starts=3
        )
        model = dc.HabitLogit(dc.datasets.cigarettes(), "price")
        study = dc.habit_study(model, np.zeros(1380), [0, 1], shock_sd=0.1, methods=["approx"])
        return np.append(classes.params, study["estimate"])

    with on(client):
        spread = work()
    np.testing.assert_allclose(spread, work(), rtol=1e-9)


def test_data_travel_once_and_threads_are_not_multiplied(client):
    class Data:
        def __init__(self):
            self.values, self.stamp = np.ones(100_000), os.urandom(8)

        def __reduce__(self):  # every arrival gets a new stamp
            return Data, ()

    def task(data, rng):
        return os.getpid(), data.stamp, numba.get_num_threads(), joblib.effective_n_jobs(None)

    with on(client):
        seen = set(dc.replicate(partial(task, Data()), 40, seed=0))
    pids = [pid for pid, *_ in seen]
    assert os.getpid() not in pids
    assert len(pids) == len(set(pids))
    assert {tuple(threads) for _, _, *threads in seen} == {(1, 1)}


def test_a_killed_worker_changes_nothing(client, tmp_path):
    def task(values, rng):
        draw = rng.choice(values)
        if draw > 0.7 and os.getpid() != parent:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                return draw
            os._exit(1)
        return draw

    parent, job = os.getpid(), partial(task, np.linspace(0, 1, 10_000))
    with on(client):
        outcomes = dc.replicate(job, 30, seed=0)
    assert (tmp_path / "killed").exists()
    assert outcomes == dc.replicate(job, 30, seed=0)


def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    def task(rng):
        os.environ["CALLS"] += "x"
        if os.environ["CALLS"] == "xxxx":
            raise KeyboardInterrupt
        return dc.replicate(lambda inner: inner.random(), 2, seed=int(rng.integers(99)))

    monkeypatch.setenv("CALLS", "")
    with pytest.raises(KeyboardInterrupt), dc.checkpoint(tmp_path):
        dc.replicate(task, 10, seed=0)
    with dc.checkpoint(tmp_path):
        resumed = dc.replicate(task, 10, seed=0)
    assert len(os.environ["CALLS"]) == 11
    assert resumed == dc.replicate(task, 10, seed=0)
    assert [file.name for file in tmp_path.iterdir()] == ["run-1.pickle"]


def test_a_bootstrap_resumes_in_a_new_process(tmp_path):
    script = (
        "import sys, dynchoice as dc; from simulated import purchases\n"
        "with dc.checkpoint(sys.argv[1]):\n"
        "    dc.Logit(dc.Panel.from_wide(purchases()), 'price').fit(cov='bootstrap', resamples=5)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parent, check=True)
    begun = (tmp_path / "run-1.pickle").read_bytes()
    with dc.checkpoint(tmp_path):
        errors = bootstrap_errors(purchases())
    assert (tmp_path / "run-1.pickle").read_bytes().startswith(begun)
    np.testing.assert_allclose(errors, bootstrap_errors(purchases()), rtol=1e-12)


@pytest.mark.parametrize(
    "other",
    [
        lambda: bootstrap_errors(purchases(seed=1)),
        lambda: dc.Logit(dc.Panel.from_wide(purchases())).fit(cov="bootstrap"),
        lambda: dc.Logit(dc.Panel.from_wide(purchases()), "price").fit(cov="bootstrap", seed=1),
    ],
    ids=["data", "formula", "seed"],
)
def test_another_runs_checkpoint_is_refused_and_kept(other, tmp_path):
    with dc.checkpoint(tmp_path):
        bootstrap_errors(purchases())
    saved = (tmp_path / "run-1.pickle").read_bytes()
    with pytest.raises(dc.OptionError, match="other data, settings"), dc.checkpoint(tmp_path):
        other()
    assert (tmp_path / "run-1.pickle").read_bytes() == saved

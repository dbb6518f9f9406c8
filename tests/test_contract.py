"""The promises that every estimator keeps."""

import pickle
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest

import dynchoice as dc

FILES = sorted((Path(__file__).parent / "contract").glob("cases_*.py"))
CASES = {c.name: c for file in FILES for c in import_module(f"contract.{file.stem}").CASES}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def same(label):
    return label


def fitted(case, df, label=same, seed=0):
    return case.fit(case.model(df, label), label, seed)


@cache
def baseline(name):
    return fitted(CASES[name], CASES[name].frame())


def assert_unchanged(case, numbers):
    expected = case.numbers(baseline(case.name))
    assert np.isfinite(expected).all(axis=None)
    assert sorted(numbers.index) == sorted(expected.index)
    np.testing.assert_allclose(
        numbers.loc[expected.index], expected, rtol=case.rtol, atol=case.rtol / 100
    )


def test_every_estimator_has_a_case():
    estimators = {name for name in dc.__all__ if hasattr(getattr(dc, name), "fit")}
    assert estimators == {type(c.model(c.frame(), same)).__name__ for c in CASES.values()}


@each_case
def test_shuffled_rows(case):
    assert_unchanged(case, case.numbers(fitted(case, case.frame().sample(frac=1, random_state=0))))


@each_case
def test_string_ids(case):
    df = case.frame()
    df[case.id] = [f"hh {str(i)[::-1]}" for i in df[case.id]]  # this reorders them too
    assert_unchanged(case, case.numbers(fitted(case, df)))


@each_case
def test_relabelled_brands(case):
    df = case.frame()
    old = sorted(df[case.brand].unique())
    new = {label: f"{len(old) - k} Ünï & $co_{k}$" for k, label in enumerate(old)}
    df[case.brand] = df[case.brand].map(new)
    df = df.rename(
        columns={f"{c.split('.')[0]}.{b}": f"{c.split('.')[0]}.{new[b]}" for c in df for b in old}
    )
    result = fitted(case, df[df.columns[::-1]], lambda label: new.get(label, label))
    back = {text: str(label) for label, text in new.items()}
    any_new = re.compile("|".join(map(re.escape, back)))
    assert_unchanged(
        case, case.numbers(result).rename(lambda n: any_new.sub(lambda m: back[m[0]], n))
    )
    assert "& $co" not in result._repr_html_() + result.to_latex()
    result.plot().figure.canvas.draw()


@each_case
def test_prices_in_thousandths(case):
    df = case.frame()
    df[[c for c in df if c.startswith(("price", "regular"))]] *= 1000
    numbers = case.numbers(fitted(case, df))
    powers = [case.price_powers.get(name, "price" in name) for name in numbers.index]
    assert_unchanged(case, numbers.mul(1000.0 ** np.array(powers), axis=0))


@each_case
def test_seed_repeats_on_any_number_of_threads(case):
    expected, threads = case.numbers(baseline(case.name)), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert case.numbers(fitted(case, case.frame())).equals(expected)
    finally:
        numba.set_num_threads(threads)


@each_case
def test_inputs_and_global_generator_are_untouched(case):
    df, state = case.frame(), np.random.get_state()[1:3]  # noqa: NPY002
    model = case.model(df, same)
    first, second = (case.numbers(case.fit(model, same, 0)) for _ in range(2))
    pd.testing.assert_frame_equal(df, case.frame())
    assert first.equals(second)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002


@each_case
def test_result_pickles_and_is_immutable(case):
    result = baseline(case.name)
    copy = pickle.loads(pickle.dumps(result))
    assert case.numbers(copy).equals(case.numbers(result))
    assert repr(copy) == repr(result)
    assert copy.to_frame().equals(result.to_frame())
    with pytest.raises(AttributeError):
        result.nobs = 0


LIKELIHOODS = {n: c for n, c in CASES.items() if hasattr(c.model(c.frame(), same), "_likelihood")}


@pytest.mark.parametrize("case", LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_derivatives_match_finite_differences(case):
    likelihood = case.model(case.frame(), same)._likelihood()
    scale = likelihood.scale
    theta = likelihood.start + 0.1 * scale * np.random.default_rng(0).normal(size=len(scale))
    scores = likelihood.evaluate(theta)[1]
    for k, step in enumerate(np.diag(1e-6 * scale)):
        up, down = likelihood.evaluate(theta + step), likelihood.evaluate(theta - step)
        slopes = (up[0] - down[0]) / 2e-6
        np.testing.assert_allclose(scores[:, k] * scale[k], slopes, rtol=1e-5, atol=1e-6)
        if likelihood.hessian is not None:
            exact = likelihood.hessian(theta, likelihood.weights)[k] * scale[k]
            curvature = likelihood.weights @ (up[1] - down[1]) / 2e-6
            np.testing.assert_allclose(exact * scale, curvature * scale, rtol=1e-5, atol=1e-5)

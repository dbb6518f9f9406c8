"""Seeded property tests of the sufficient statistics, the share inversion and the bounds."""

from itertools import product

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import dynchoice as dc
from dynchoice.dynamics.laws import last_choice_law
from dynchoice.fixed_effects.statistics import all_histories
from dynchoice.market.inversion import invert_cell

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
generators = st.integers(0, 2**32).map(np.random.default_rng)


@settings(seeded, max_examples=15)
@given(generators, st.integers(2, 3), st.sampled_from([None, 2, 3]), st.booleans())
def test_tastes_and_patience_cancel_within_a_class(rng, brands, cap, plans):
    law = last_choice_law(range(brands), "pairs", cap, 0 if cap else None)
    params = dict(zip(law.names, rng.normal(size=len(law.names)), strict=True))
    model = dc.DynamicModel.last_choice(
        range(brands), params, loyalty="pairs", max_duration=cap, base=0 if cap else None
    )
    household = model.solve(2 * rng.normal(size=brands), rng.uniform(0, 0.99) * plans)
    paths, classes, counts = all_histories(law, 4, plans)
    logs = [
        household.log_probability([law.last[start], *rest], duration=law.duration[start])
        for start, *rest in paths.tolist()
    ]
    left = pd.Series(logs - counts @ list(params.values())).groupby(classes)
    assert left.size().max() > 1
    assert (left.max() - left.min()).max() < 1e-9


@settings(seeded, max_examples=300)
@given(generators, st.integers(2, 12), st.floats(-8, 12), st.floats(0, 2))
def test_inversion_returns_the_utilities(rng, size, habit, spread):
    utilities, habits = np.append(0, rng.normal(-1, 2, size - 1)), rng.normal(habit, spread, size)
    last = softmax(2 * rng.normal(size=size))
    shares = last @ softmax(utilities + np.diag(habits), axis=1)
    np.testing.assert_allclose(invert_cell(shares, last, habits), utilities, atol=1e-5)


def population(rng, brands, periods):
    """The law of the paths of a few kinds of logit buyer, and the share who are loyal to 0."""
    tastes, mass, loyalty = (
        rng.normal(size=(3, brands)),
        rng.dirichlet(np.ones(3)),
        rng.uniform(0, 2),
    )
    step = softmax(tastes[:, None] + loyalty * np.eye(brands), axis=2)
    paths = np.array(list(product(range(brands), repeat=periods + 1)))
    shares = mass @ step[:, paths[:, :-1], paths[:, 1:]].prod(axis=2) / brands
    every_rival = softmax(tastes + loyalty * (np.arange(brands) > 0), axis=1)[:, 0]
    return pd.Series(shares, pd.MultiIndex.from_arrays(paths.T)), mass @ (
        step[:, 0, 0] - every_rival
    )


@settings(seeded, max_examples=12)
@given(generators, st.integers(2, 3))
def test_bounds_hold_the_truth_and_narrow_with_each_assumption(rng, brands):
    law, truth = population(rng, brands, 3)
    ends = []
    for stationary, mtr in ((None, False), (None, True), (0, True), (1, True)):
        found = dc.LoyaltyBounds(law, stationary=stationary, mts=False, mtr=mtr).fit(0)
        assert found.feasible
        ends.append([found.lower, found.upper])
    lower, upper = np.transpose(ends)
    assert (np.diff([*lower, truth, *upper[::-1]]) > -1e-6).all()

"""What users pickled with a release still opens, and still works."""

import gzip
import json
import pickle

import numpy as np
import pytest
from released_names import public_names
from stored_effects import EFFECTS, stored_fits
from stored_objects import STORED, USES

pytestmark = pytest.mark.filterwarnings("ignore::dynchoice.DynchoiceWarning")  # small samples


def unpickled(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.mark.parametrize("path", sorted(STORED.glob("*.gz")), ids=lambda path: path.name)
def test_stored_objects_give_their_old_numbers(path):
    stored = unpickled(path)
    for name, (thing, numbers) in stored.items():
        found = USES[name](thing)
        if (name, numbers.shape) == ("forward", (3, 2)):  # elasticities, since corrected
            found = thing.elasticities(horizon="long")
            assert (np.abs(found) < np.abs(numbers)).all(axis=None)
            assert (np.sign(found) == np.sign(numbers)).all(axis=None)
        else:
            np.testing.assert_allclose(found, numbers, rtol=1e-6, atol=1e-9, err_msg=name)
        assert repr(thing)
    for name in (name for name in stored if name.endswith("analysis")):
        assert "<img" in stored[name][0].to_html()
    assert "The loyalty premium" in stored["analysis"][0].to_html()


@pytest.mark.parametrize("name", EFFECTS)
def test_effects_agree_with_the_release_within_its_simulation_error(name):
    released = json.loads((STORED / "0.1.0-effects.json").read_text())
    fit = stored_fits()[name]
    for effect, compute in EFFECTS[name].items():
        mean, spread = np.array(released[f"{name}: {effect}"])
        # The release took the types' demand at 256 typical offers, and errors by wider steps.
        approximate = name == "types" or effect in ("errors", "loyal", "caused")
        allowed = 4 * spread + (0.02 if approximate else 1e-5) * np.abs(mean).max() * (
            spread < 1e-12
        )
        gap = np.abs(np.mean([compute(fit, seed) for seed in range(4)], axis=0) - mean)
        assert (gap <= allowed).all(), (effect, gap, allowed)


def test_released_names_and_arguments_still_work():
    now = public_names()
    for name, released in json.loads((STORED / "0.1.0-names.json").read_text()).items():
        assert name in now
        old, new = (
            [a for a, by_position, _ in each if by_position] for each in (released, now[name])
        )
        assert new[: len(old)] == old, name
        assert {a for a, *_ in released} <= {a for a, *_ in now[name]}, name
        old, new = ({a for a, _, required in each if required} for each in (released, now[name]))
        assert new <= old, name

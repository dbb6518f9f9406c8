"""What users pickled with a release still opens, and still works.

At a release that changes a stored class, add its file with `python tests/test_stored.py`, and keep
the old ones.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from simulated import purchases

import dynchoice as dc

STORED = Path(__file__).parent / "stored"
USES = {
    "panel": lambda panel: panel.to_wide().filter(like="price"),
    "logit": lambda fit: fit.predict(),
    "mixed logit": lambda fit: fit.to_frame(),
    "classes": lambda fit: fit.class_probabilities(),
    "probit": lambda fit: fit.carry_over(),
    "fixed effects": lambda fit: fit.average_effects().to_frame(),
    "bounds": lambda bounds: bounds.to_frame(),
    "forward": lambda fit: fit.elasticities(horizon="long"),
    "habits": lambda fit: fit.elasticities(),
    "analysis": lambda analysis: analysis.to_frame(),
}


def make():
    panel = dc.Panel.from_wide(purchases(60, 6, "ab", spread=1.5), time="t")
    weeks = dc.Panel.from_wide(purchases(60, 20, "ab", outside=True), time="t", outside="none")
    return {
        "panel": panel,
        "logit": dc.Logit(panel, "log(price)").fit(),
        "mixed logit": dc.MixedLogit(panel, "price").fit(),
        "classes": dc.LatentClassLogit(panel, "price").fit(),
        "probit": dc.PanelProbit(panel, "price", ar1=True).fit(),
        "fixed effects": dc.FixedEffectsLogit(panel).fit(),
        "bounds": dc.LoyaltyBounds(panel, 3).fit("a"),
        "forward": dc.ForwardLookingLogit(weeks, "price", discount=0.9, price_states=3).fit(),
        "habits": dc.HabitLogit(dc.Markets.from_panel(weeks), "price").fit(method="static"),
        "analysis": dc.analyze(panel),
    }


@pytest.mark.parametrize("path", sorted(STORED.glob("*.gz")), ids=lambda path: path.name)
def test_stored_objects_give_their_old_numbers(path):
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    for name, (thing, numbers) in stored.items():
        np.testing.assert_allclose(USES[name](thing), numbers, rtol=1e-6, atol=1e-9, err_msg=name)
    assert "The loyalty premium" in stored["analysis"][0].to_html()


if __name__ == "__main__":
    made = {name: (thing, np.array(USES[name](thing))) for name, thing in make().items()}
    (STORED / f"{dc.__version__}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(made), mtime=0))

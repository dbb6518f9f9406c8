"""Effects of the stored fits. Run with a release, this records its answers and their noise."""

import gzip
import json
import pickle
import warnings

import numpy as np
from stored_objects import STORED

import dynchoice as dc

SIMULATED = {
    "short": lambda fit, seed: fit.elasticities(),
    "long": lambda fit, seed: fit.elasticities(horizon="long", seed=seed),
    "promotion": lambda fit, seed: (
        fit.promotion("a", periods=4, std_errors=False, seed=seed)
        .to_frame()["estimate"]
        .iloc[[0, 4]]
    ),
    "loyal": lambda fit, seed: fit.loyalty_share(seed=seed)["estimate"],
    "loyal repeats": lambda fit, seed: fit.loyalty_share("repeat", seed=seed)["estimate"],
    "caused": lambda fit, seed: dc.caused_shares(fit, seed=seed)["low"],
}
PLANNED = {
    "short": lambda fit, seed: fit.elasticities(),
    "long": lambda fit, seed: fit.elasticities(horizon="long", change=0.1),
    "errors": lambda fit, seed: fit.elasticities(horizon="long", std_errors=True),
    "path": lambda fit, seed: fit.demand_path("a", length=3, anticipated=True).to_frame(),
    "loyal": lambda fit, seed: fit.loyalty_share(),
    "caused": lambda fit, seed: dc.caused_shares(fit),
}
TYPED = {
    "short": lambda fit, seed: fit.elasticities(),
    "long": lambda fit, seed: fit.elasticities(horizon="long"),
    "counterfactual": lambda fit, seed: fit.counterfactual({"loyalty": 0}, prices={"a": 0.9}),
}
TASTES = ["logit", "mixed logit", "smoothed logit", "ar1 logit", "classes", "probit", "learning"]
EFFECTS = dict.fromkeys(TASTES, SIMULATED) | {"planners": PLANNED, "types": TYPED}


def stored_fits():
    packed = (STORED / "0.1.0-every-class.pickle.gz").read_bytes()
    return {name: thing for name, (thing, _) in pickle.loads(gzip.decompress(packed)).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", dc.DynchoiceWarning)
    fits, found = stored_fits(), {}
    for name, effects in EFFECTS.items():
        for effect, compute in effects.items():
            runs = np.array([compute(fits[name], seed) for seed in range(10)], dtype=float)
            spread = runs.std(axis=0, ddof=1)
            found[f"{name}: {effect}"] = [runs.mean(axis=0).tolist(), spread.tolist()]
    (STORED / f"{dc.__version__}-effects.json").write_text(json.dumps(found) + "\n")

"""How much of brand loyalty is real? State dependence in discrete choice panels."""

__version__ = "0.2.0"

from importlib import import_module
from typing import TYPE_CHECKING

from .core.storage.old_names import answer_to_old_names

answer_to_old_names()
del answer_to_old_names

# The public API, by module. A name is loaded on first use, so that `import dynchoice` and
# `dynchoice --help` do not wait for pandas and numba.
_PUBLIC = {
    "bounds": ["assumptions"],
    "bounds.model": ["LoyaltyBounds"],
    "bounds.older_tests": ["markov_order_test", "runs_test"],
    "core.checkpoints": ["checkpoint"],
    "core.compare": ["compare"],
    "core.errors": [
        "ConvergenceWarning",
        "DataError",
        "DataWarning",
        "DynchoiceError",
        "DynchoiceWarning",
        "IdentificationError",
        "MissingExtraError",
        "OptionError",
        "TooLargeError",
    ],
    "core.resampling": ["replicate"],
    "core.results": ["Result"],
    "core.storage.archive": ["load"],
    "data": ["datasets"],
    "data.markets": ["Markets"],
    "data.panel": ["Panel"],
    "data.promotions": ["split_prices"],
    "data.readers.read_markets": ["read_markets"],
    "data.readers.read_panel": ["read_panel"],
    "data.readers.read_receipts": ["read_receipts"],
    "data.readers.transactions": ["read_transactions"],
    "demand.demand": ["Demand"],
    "dynamics.model": ["DynamicModel"],
    "dynamics.prices": ["PriceProcess"],
    "fixed_effects.demand": ["FixedEffectsDemand"],
    "fixed_effects.logit": ["FixedEffectsLogit"],
    "fixed_effects.statistics": ["identify"],
    "forward.model": ["ForwardLookingLogit"],
    "forward.replacement": ["ReplacementModel"],
    "market.dynamics": ["ShareDynamics", "simulate_markets"],
    "market.habit_logit": ["HabitLogit"],
    "market.study": ["habit_study"],
    "pricing.pricing": ["Pricing"],
    "random_effects.probits.ghk": ["ghk"],
    "random_effects.logits.latent_class": ["LatentClassLogit"],
    "random_effects.logits.learning": ["LearningLogit"],
    "random_effects.logits.logit": ["Logit"],
    "random_effects.logits.mixed_logit": ["MixedLogit"],
    "random_effects.probits.probit": ["PanelProbit"],
    "report.analysis": ["analyze"],
    "report.calibration": ["calibrate"],
    "report.caused": ["caused_shares"],
    "report.market": ["analyze_markets"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from .bounds import assumptions as assumptions
    from .bounds.model import LoyaltyBounds as LoyaltyBounds
    from .bounds.older_tests import markov_order_test as markov_order_test
    from .bounds.older_tests import runs_test as runs_test
    from .core.checkpoints import checkpoint as checkpoint
    from .core.compare import compare as compare
    from .core.errors import ConvergenceWarning as ConvergenceWarning
    from .core.errors import DataError as DataError
    from .core.errors import DataWarning as DataWarning
    from .core.errors import DynchoiceError as DynchoiceError
    from .core.errors import DynchoiceWarning as DynchoiceWarning
    from .core.errors import IdentificationError as IdentificationError
    from .core.errors import MissingExtraError as MissingExtraError
    from .core.errors import OptionError as OptionError
    from .core.errors import TooLargeError as TooLargeError
    from .core.resampling import replicate as replicate
    from .core.results import Result as Result
    from .core.storage.archive import load as load
    from .data import datasets as datasets
    from .data.markets import Markets as Markets
    from .data.panel import Panel as Panel
    from .data.promotions import split_prices as split_prices
    from .data.readers.read_markets import read_markets as read_markets
    from .data.readers.read_panel import read_panel as read_panel
    from .data.readers.read_receipts import read_receipts as read_receipts
    from .data.readers.transactions import read_transactions as read_transactions
    from .demand.demand import Demand as Demand
    from .dynamics.model import DynamicModel as DynamicModel
    from .dynamics.prices import PriceProcess as PriceProcess
    from .fixed_effects.demand import FixedEffectsDemand as FixedEffectsDemand
    from .fixed_effects.logit import FixedEffectsLogit as FixedEffectsLogit
    from .fixed_effects.statistics import identify as identify
    from .forward.model import ForwardLookingLogit as ForwardLookingLogit
    from .forward.replacement import ReplacementModel as ReplacementModel
    from .market.dynamics import ShareDynamics as ShareDynamics
    from .market.dynamics import simulate_markets as simulate_markets
    from .market.habit_logit import HabitLogit as HabitLogit
    from .market.study import habit_study as habit_study
    from .random_effects.probits.ghk import ghk as ghk
    from .pricing.pricing import Pricing as Pricing
    from .random_effects.logits.latent_class import LatentClassLogit as LatentClassLogit
    from .random_effects.logits.learning import LearningLogit as LearningLogit
    from .random_effects.logits.logit import Logit as Logit
    from .random_effects.logits.mixed_logit import MixedLogit as MixedLogit
    from .random_effects.probits.probit import PanelProbit as PanelProbit
    from .report.analysis import analyze as analyze
    from .report.calibration import calibrate as calibrate
    from .report.caused import caused_shares as caused_shares
    from .report.market import analyze_markets as analyze_markets
else:
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> object:
        if name not in _HOME:
            raise AttributeError(f"module 'dynchoice' has no attribute {name!r}")
        home = import_module(f"{__name__}.{_HOME[name]}")
        return getattr(home, name, None) or import_module(f"{home.__name__}.{name}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

"""How much of brand loyalty is real? State dependence in discrete choice panels."""

__version__ = "0.1.0"

from importlib import import_module
from typing import TYPE_CHECKING

# The public API, by module. A name is loaded on first use, so that `import dynchoice` and
# `dynchoice --help` do not wait for pandas and numba.
_PUBLIC = {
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
    "data": ["datasets"],
    "data.panel": ["Panel"],
    "data.read_panel": ["read_panel"],
    "fixed_effects.loyalty": ["FixedEffectsLogit"],
    "random_effects.logit": ["Logit"],
    "random_effects.mixed_logit": ["MixedLogit"],
    "report.analysis": ["analyze"],
    "data.markets": ["Markets"],
    "data.read_markets": ["read_markets"],
    "market.dynamics": ["ShareDynamics", "simulate_markets"],
    "market.habit_logit": ["HabitLogit"],
    "market.study": ["habit_study"],
    "report.market": ["analyze_markets"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

if TYPE_CHECKING:  # the same names, for editors and type checkers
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
    from .data import datasets as datasets
    from .data.panel import Panel as Panel
    from .data.read_panel import read_panel as read_panel
    from .fixed_effects.loyalty import FixedEffectsLogit as FixedEffectsLogit
    from .random_effects.logit import Logit as Logit
    from .random_effects.mixed_logit import MixedLogit as MixedLogit
    from .report.analysis import analyze as analyze
    from .data.markets import Markets as Markets
    from .data.read_markets import read_markets as read_markets
    from .market.dynamics import ShareDynamics as ShareDynamics
    from .market.dynamics import simulate_markets as simulate_markets
    from .market.habit_logit import HabitLogit as HabitLogit
    from .market.study import habit_study as habit_study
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

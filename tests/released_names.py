"""The public names and their arguments. Run with a release, this records them."""

import inspect
import json

from stored_effects import stored_fits
from stored_objects import STORED

import dynchoice as dc
from dynchoice.cli import _parser


def arguments(function):
    """Each argument's name, whether it can be given by position, and whether it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind is p.POSITIONAL_OR_KEYWORD, p.default is p.empty] for p in parameters]


def public_names():
    """Functions, models, the members of whatever they return, and the command's flags."""
    found = {name: arguments(getattr(dc, name)) for name in dc.__all__}
    classes = {type(thing) for thing in stored_fits().values()}
    classes |= {cls for name in dc.__all__ if inspect.isclass(cls := getattr(dc, name))}
    for cls in classes:
        for name in (name for name in dir(cls) if not name.startswith("_")):
            found[f"{cls.__name__}.{name}"] = arguments(getattr(cls, name))
    for module in (dc.datasets, dc.assumptions):
        found |= {f"{module.__name__}.{n}": arguments(getattr(module, n)) for n in module.__all__}
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        found |= {f"{name} {flag}": [] for flag in command._option_string_actions}
    return found


if __name__ == "__main__":
    text = json.dumps(public_names(), sort_keys=True)
    (STORED / f"{dc.__version__}-names.json").write_text(text + "\n")

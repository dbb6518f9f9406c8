"""The API reference, made from the signatures and docstrings of the exported package."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import dynchoice as dc

HEAD = """---
title: "API reference"
description: "Every public name, and the objects that they return. Each links to its notebook."
---
"""


INTERNAL = {"Assumption", "Rows", "rows", "scopes", "rdataset", "derive"}


def is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").startswith("dynchoice.")


def signature(function: Callable[..., Any], name: str) -> str:
    """The definition as written, with the comments on its parameters."""
    source = textwrap.dedent(inspect.getsource(function))
    node = ast.parse(source).body[0]
    text = "\n".join(source.splitlines()[node.lineno - 1 : node.body[0].lineno - 1])
    text = re.sub(r"^def \w+\((\s*(self|cls)(, |,(?=\n))?)?", f"{name}(", text.strip())
    return re.sub(r"( -> None)?:$", "", text)


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """The documented public methods and properties."""
    shared = dir(dc.Result) if issubclass(cls, dc.Result) and cls is not dc.Result else ()
    for name in (name for name in dir(cls) if not name.startswith("_") and name not in INTERNAL):
        if name in shared and getattr(cls, name) is getattr(dc.Result, name):
            continue
        member = inspect.getattr_static(cls, name)
        inner = getattr(member, "fget", None) or getattr(member, "__func__", member)
        inner = member.func if isinstance(member, cached_property) else inner
        if inspect.isfunction(inner) and is_ours(inner) and inspect.getdoc(inner):
            yield name, inner if callable(getattr(cls, name)) else property(inner)


def returned(thing: Any) -> Iterator[type]:
    """Our classes that a function, or a class's methods, return."""
    for function in [m for _, m in members(thing)] if inspect.isclass(thing) else [thing]:
        if inspect.isfunction(function):
            for word in re.findall(r"\w+", function.__annotations__.get("return", "")):
                found = vars(import_module(function.__module__)).get(word)
                if inspect.isclass(found) and is_ours(found):
                    yield found


def descendants(cls: type) -> list[type]:
    return [each for child in cls.__subclasses__() for each in (child, *descendants(child))]


def entry(name: str, thing: Any) -> str:
    source = Path(inspect.getfile(inspect.unwrap(thing))).read_text("utf-8")
    notebook = re.search(r"# %% (?:\.\./)+nbs/(\S+\.ipynb)", source)[1]
    parts = [f"### {name}", f"{inspect.getdoc(thing)} [Source](../{notebook})"]
    maker = thing.__init__ if inspect.isclass(thing) else inspect.unwrap(thing)
    if inspect.isfunction(maker) and not maker.__code__.co_filename.startswith("<"):
        parts.append(f"```python\n{signature(maker, name)}\n```")
    elif inspect.isfunction(maker) and name in vars(dc) and not hasattr(thing, "from_long"):
        parts.append(f"```python\n{name}({', '.join(inspect.signature(thing).parameters)})\n```")
    lines = []
    for own, member in members(thing) if inspect.isclass(thing) else ():
        shown = own if isinstance(member, property) else signature(member, own)
        lines.append(f"# {inspect.getdoc(member).splitlines()[0]}\n.{shown}")
    return "\n\n".join([*parts, *["```python\n" + "\n\n".join(lines) + "\n```"] * bool(lines)])


def reference() -> str:
    public = {}
    for name in sorted(dc.__all__, key=str.lower):
        thing = getattr(dc, name)
        inside = thing.__all__ if isinstance(thing, ModuleType) else None
        found = {name: thing} if inside is None else {f"{name}.{n}": vars(thing)[n] for n in inside}
        public |= {n: t for n, t in found.items() if is_ours(t) and t.__name__ not in INTERNAL}
    results = {cls.__name__: cls for cls in descendants(dc.Result)}
    waiting = [*public.values(), *results.values()]
    while waiting:
        for cls in returned(waiting.pop()):
            if cls not in (*public.values(), *results.values()):
                results[cls.__name__] = cls
                waiting.append(cls)
    parts = ["## Public names", *(entry(*item) for item in public.items()), "## What they return"]
    parts.append(
        "Each class whose name ends in `Result`, but for `TestResult`, is also a `Result`."
    )
    return "\n\n".join([HEAD, *parts, *(entry(*item) for item in sorted(results.items()))]) + "\n"

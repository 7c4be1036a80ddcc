"""The public interface, found by walking from ``pystan_mm.__all__``.

``make reference`` writes it to ``tests/interface.txt``, and writes the table of refused
combinations in ``docs/reference/parameters.md``. The manual's API reference lists the same names.
"""

import argparse
import dataclasses
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pystan_mm as mm
from pystan_mm.cli import build_parser
from pystan_mm.data import Groups
from pystan_mm.events.description.refusals import REFUSALS
from pystan_mm.events.model import Model

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests/interface.txt"
MODELS = ROOT / "docs/reference/parameters.md"
_BEGIN, _END = "<!-- refusals: written by make reference -->", "<!-- end of refusals -->"
RESULTS = "results"


class Item(NamedTuple):
    """A public thing, the module or the class that it is in, and the name that users write."""

    section: str
    name: str
    thing: Any
    is_member: bool = False


def _is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("pystan_mm")


def _function(thing):
    for attribute in ("fget", "func", "__func__"):
        thing = getattr(thing, attribute, thing)
    return inspect.unwrap(thing) if inspect.isfunction(thing) else None


def _exports(module, path):
    found = [(f"{path}.{name}", getattr(module, name)) for name in module.__all__]
    yield Item(path, path, module)
    yield from (Item(path, name, thing) for name, thing in found if not inspect.ismodule(thing))
    for name, thing in found:
        if inspect.ismodule(thing):
            yield from _exports(thing, name)


def _members(item):
    owners = [kind for kind in item.thing.__mro__ if _is_ours(kind)] if _is_ours(item.thing) else []
    fields = [*getattr(item.thing, "_fields", ())] if owners else []
    if owners and dataclasses.is_dataclass(item.thing):
        fields = [field.name for field in dataclasses.fields(item.thing)]
    members = {name: thing for kind in owners[::-1] for name, thing in vars(kind).items()}
    for name, thing in sorted((members | dict.fromkeys(fields)).items()):
        if not name.startswith("_"):
            yield Item(item.section, f"{item.name}.{name}", thing, True)


def _returned(thing):
    """The package's own classes that a function names as its result."""
    if function := _function(thing):
        annotation = function.__annotations__.get("return")
        if isinstance(annotation, str):
            yield from filter(
                _is_ours, map(function.__globals__.get, re.findall(r"\w+", annotation))
            )
        else:
            yield from filter(_is_ours, [annotation, *getattr(annotation, "__args__", ())])


def items() -> Iterator[Item]:
    """Each export with its members, and then the classes that only come back as results."""
    queue = list(_exports(mm, "mm"))
    # Groups is only handed on, and Model is no more than what the five event models share.
    seen = {Groups, Model} | {item.thing for item in queue if _is_ours(item.thing)}
    for item in queue:
        for each in (item, *_members(item)):
            yield each
            for kind in _returned(each.thing):
                if kind not in seen:
                    seen.add(kind)
                    family = kind.__module__.split(".")[1]
                    prefix = f"{family}." * (family in mm.__all__)
                    queue.append(Item(RESULTS, prefix + kind.__name__, kind))


def call(item: Item) -> str:
    """The name, with its arguments if users call it."""
    thing = item.thing
    if _is_ours(thing):
        # A class that is built from the package's inner objects only ever comes back as a result.
        thing = thing.__init__
        private = {"record", "system", "outcomes"} & set(inspect.signature(thing).parameters)
        if item.section == RESULTS or private or not inspect.isfunction(thing):
            return item.name
    if isinstance(thing, property | cached_property) or not (function := _function(thing)):
        return item.name
    plain = [
        each.replace(annotation=inspect.Parameter.empty)
        for name, each in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    ]
    return item.name + str(inspect.Signature(plain))


def flags(parser: argparse.ArgumentParser) -> Iterator[str]:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)
        elif action.dest != "help":
            words = [parser.prog, "/".join(action.option_strings) or action.dest.upper()]
            words += ["VALUE"] * bool(action.option_strings and action.nargs != 0)
            yield " ".join(
                words + [f"{{{','.join(map(str, action.choices or ()))}}}"] * bool(action.choices)
            )


def pinned_text() -> str:
    return "\n".join([*map(call, items()), *flags(build_parser())]) + "\n"


def models_text() -> str:
    """The page on models, with today's refusals between its two markers."""
    before, rest = MODELS.read_text(encoding="utf-8").split(_BEGIN)
    _, after = rest.split(_END)
    rows = [("a model cannot combine", "with", "reason"), ("---",) * 3]
    rows += [(each.first, each.second, each.reason) for each in REFUSALS]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"{before}{_BEGIN}\n\n{table}\n\n{_END}{after}"


def undocumented() -> list[str]:
    things = ((item.name, _function(item.thing) or item.thing) for item in items())
    return [name for name, thing in things if callable(thing) and not inspect.getdoc(thing)]


if __name__ == "__main__":
    PINNED.write_text(pinned_text(), encoding="utf-8")
    MODELS.write_text(models_text(), encoding="utf-8")

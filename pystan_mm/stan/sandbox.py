"""Rendering templates that a user wrote, or that came with someone else's config.

Jinja can walk from any object to the rest of Python. Its own sandbox hides private attributes, but
public ones remain, and those of an array or a model read and write files. Here a template may look
at the values that it is given, and may call only macros, the methods of plain values, and those
that write Stan text. This module imports Jinja, so import it where it is needed.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import BaseLoader, ChoiceLoader, Environment, FileSystemLoader
from jinja2.defaults import DEFAULT_NAMESPACE
from jinja2.environment import TemplateModule
from jinja2.runtime import BlockReference, LoopContext, Macro, Undefined
from jinja2.sandbox import SandboxedEnvironment, safe_range
from jinja2.utils import Cycler, Joiner, Namespace

from pystan_mm.core import InputError
from pystan_mm.stan.source import expanded, is_within
from pystan_mm.stan.templates import environment, options

_PLAIN = (str, int, float, list, tuple, dict, set, frozenset, range)
_JINJAS = (BlockReference, Cycler, Joiner, LoopContext, Macro, Namespace, TemplateModule, Undefined)
_OF_ARRAYS = {"all", "any", "item", "max", "min", "ndim", "shape", "size", "sum", "tolist"}


class _Sandbox(SandboxedEnvironment):
    writers: tuple[type, ...] = ()

    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        if isinstance(obj, np.ndarray | np.generic):
            return attr in _OF_ARRAYS
        is_ours = type(obj).__module__.startswith("pystan_mm.")
        is_known = is_ours or isinstance(obj, _PLAIN + _JINJAS)
        return is_known and super().is_safe_attribute(obj, attr, value)

    def is_safe_callable(self, obj: Any) -> bool:
        # Jinja hands out the methods that format a text in a checked wrapper.
        owner = getattr(getattr(obj, "__wrapped__", obj), "__self__", None)
        return (
            isinstance(obj, _JINJAS)
            or any(obj is each for each in (safe_range, *DEFAULT_NAMESPACE.values()))
            or type(owner) in _PLAIN
            or isinstance(owner, (np.ndarray, np.generic, *_JINJAS))
            or (isinstance(owner, self.writers) and obj.__annotations__.get("return") is str)
        )


class _Folder(FileSystemLoader):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._folder = folder

    def get_source(
        self, environment: Environment, template: str
    ) -> tuple[str, str, Callable[[], bool]]:
        if not is_within(self._folder / template.lstrip("/"), self._folder):
            raise InputError(
                f"The template {template!r} leads outside {self._folder}. It was not read. Copy "
                "that file into the folder."
            )
        return super().get_source(environment, template)


def render_with(folder: Path, name: str, context: dict[str, Any], writers: tuple[type, ...]) -> str:
    """The template ``name``, where each file in ``folder`` replaces our template of its name.

    Of the objects of the classes ``writers``, it may call the methods that return text.
    """
    ours, theirs = environment().loader or BaseLoader(), _Folder(folder)
    known, given = ours.list_templates(), theirs.list_templates()
    unknown = [each for each in given if each.endswith((".stan", ".jinja")) and each not in known]
    try:
        sandbox = _Sandbox(loader=ChoiceLoader([theirs, ours]), **options())
        sandbox.writers = writers
        code = sandbox.get_template(name).render(context) if set(given) & set(known) else None
    except InputError:
        raise
    except Exception as error:
        reason = str(error) or type(error).__name__
        raise InputError(
            f"A template in {folder} does not render: {reason}. Correct it. A template may use "
            "the values that it is given, and cannot run Python."
        ) from None
    # A file that the program includes is in use, though it replaces nothing.
    unused = [each for each in unknown if each not in (code or "")]
    if unused or code is None:
        raise InputError(
            f"{folder} holds {unused[0] if unused else 'no template'}, which overrides "
            f"nothing. Name each file as the template that it replaces: {', '.join(known)}."
        )
    return expanded(code, folder, confined=True)

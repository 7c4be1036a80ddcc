"""Checks of the plain options that many functions take."""

import numbers
import secrets
from typing import Any

from pystan_mm.core.errors import InputError, described

_SEEDS = 2**31


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number, {allowed}; not {described(value)}.")
    return int(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; not {value!r}.")
    return value


def seed_or_new(seed: Any) -> int:
    """The seed, or a fresh one that can be reported. Both engines take this range."""
    return secrets.randbelow(_SEEDS) if seed is None else whole_number(seed, "seed", 0, _SEEDS - 1)

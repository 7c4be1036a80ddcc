"""Checks of the numbers and arrays that users give."""

import math
import numbers
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError


def is_number(value: Any) -> bool:
    """Whether it is one finite, real number, and not True or False."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def positive_number(value: Any, name: str) -> float:
    if not (is_number(value) and value > 0):
        raise InputError(f"{name} must be a positive number in the data's unit, not {value!r}.")
    return float(value)


def array_or_empty(given: Any, dtype: Any = float) -> Array:
    """A copy as an array. What is not one gives an empty array, which no check of shape passes."""
    try:
        return np.array(given, dtype=dtype)
    except (TypeError, ValueError):
        return np.zeros(0)

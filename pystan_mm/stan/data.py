"""The data that a Stan program reads, and a point in its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core import Floats

Data = dict[str, Any]
Point = dict[str, Floats]


def as_json(data: Mapping[str, Any]) -> Data:
    """The same data in plain lists and numbers."""
    return {name: np.asarray(value).tolist() for name, value in data.items()}

"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings

from pystan_mm.core.errors import DataWarning


def warn_of_data(message: str) -> None:
    """Issue a `DataWarning` from the nearest caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pystan_mm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)

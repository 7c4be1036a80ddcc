"""Frames of polars, known without importing it or pandas."""

from typing import Any


def from_polars(given: Any) -> Any:
    """A polars frame as a pandas one, so that its names count too; anything else as it is."""
    if type(given).__module__.startswith("polars") and type(given).__name__ == "DataFrame":
        import pandas as pd

        return pd.DataFrame(given.to_dict(as_series=False))
    return given

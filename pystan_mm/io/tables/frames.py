"""A table from typed columns: data frames, arrays, Parquet and NumPy files."""

import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import tidy
from pystan_mm.data.text.table import Table


def read_frame(frame: Any, source: str = "the table") -> Table:
    """Take a pandas or polars frame or column, a dict of columns, records or an array."""
    if type(frame).__module__.startswith("polars"):
        frame = frame.collect() if hasattr(frame, "collect") else frame
        columns = frame.get_columns() if hasattr(frame, "columns") else [frame]
        frame = {column.name: _from_polars(column) for column in columns}
    try:
        frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
        frame = pd.DataFrame(dict(frame) if isinstance(frame, Mapping) else frame)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read a {type(frame).__name__} as a table ({error}). Give a path, an open "
            "file, a data frame or a dict of columns."
        ) from None
    has_header = not isinstance(frame.columns, pd.RangeIndex)
    if frame.index.dtype.kind in "Mm" or any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_plain_column(frame.iloc[:, i]) for i in range(frame.shape[1])]
    names = [tidy(str(name)) for name in frame.columns]
    lines = np.arange(len(frame))
    return Table(source, names, columns, lines, "row", has_header, facts={"file_format": "table"})


def _from_polars(column: Any) -> Any:
    series = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


def _plain_column(column: Any) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype) or (
        isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "Mm"
    ):
        return column.astype(object).infer_objects()
    return column


def read_numpy(data: bytes, source: str) -> Table:
    """Read a .npy array, or the arrays of a .npz as columns. Nothing is unpickled."""
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            loaded = dict(loaded)
        elif loaded.ndim == 2 and loaded.shape[0] == 1:
            loaded = loaded[0]
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"Cannot read {source} as a NumPy array ({error}). Save numbers or datetime64 values, "
            "not Python objects."
        ) from None
    return replace(read_frame(loaded, source), facts={"file_format": "NumPy"})


def read_parquet(data: bytes, source: str) -> Table:
    """Read a Parquet file."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source} is a Parquet file, which needs pyarrow. Run: pip install pyarrow"
        ) from None
    try:
        frame = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {source} as Parquet ({error}). Is it whole?") from None
    return replace(read_frame(frame, source), facts={"file_format": "Parquet"})

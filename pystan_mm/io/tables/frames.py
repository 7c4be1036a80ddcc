"""A table from typed columns: data frames, arrays, Parquet and NumPy files."""

import io
import math
import tokenize
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pystan_mm.core import InputError
from pystan_mm.core.size_limit import check_unpacked, unpacked_limit
from pystan_mm.data.text.cells import tidy
from pystan_mm.data.text.table import Table
from pystan_mm.io.tables.unpacking import Members, check_table_size

NUMPY = b"\x93NUMPY"
_MOST_BATCHES = 20_000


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


def read_numpy(data: bytes | Members, source: str) -> Table:
    """Read a .npy array, or the arrays of a .npz as columns. Nothing is unpickled."""
    loaded: Any
    if isinstance(data, dict):
        loaded = {name.removesuffix(".npy"): _array(each, source) for name, each in data.items()}
    elif (loaded := _array(data, source)).ndim == 2 and loaded.shape[0] == 1:
        loaded = loaded[0]
    elif loaded.ndim == 2:
        check_table_size(0, loaded.shape[1], source)
    return replace(read_frame(loaded, source), facts={"file_format": "NumPy"})


def _array(data: bytes, source: str) -> Any:
    """NumPy sets aside what the header declares before it reads, so that is checked first."""
    npy, stream = np.lib.format, io.BytesIO(data)
    try:
        is_first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(
                f"Cannot read {source} as a NumPy array. Save numbers or datetime64 values, not "
                "Python objects."
            )
        size = math.prod(max(abs(length), 1) for length in shape) * max(dtype.itemsize, 1)
        if size > len(data):
            check_unpacked(size, source)
            raise ValueError(f"it declares the shape {shape}, and holds only {len(data):,} bytes")
        return np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, EOFError, tokenize.TokenError) as error:
        raise InputError(f"Cannot read {source} as a NumPy array ({error}). Is it whole?") from None


def read_parquet(data: bytes, source: str) -> Table:
    """Read a Parquet file."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source} is a Parquet file, which needs pyarrow. Run: pip install pyarrow"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        _check_parquet_size(file, source)
        frame = file.read().to_pandas()
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {source} as Parquet ({error}). Is it whole?") from None
    return replace(read_frame(frame, source), facts={"file_format": "Parquet"})


def _check_parquet_size(file: Any, source: str) -> None:
    """Parquet stores a repeated value once, so the size is that of the values when written out."""
    metadata, size, longest = file.metadata, 0, 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for k in range(group.num_columns):
            chunk, width = group.column(k), max(file.schema.column(k).length or 0, 8)
            size += max(
                chunk.total_uncompressed_size, width * max(chunk.num_values, group.num_rows)
            )
            if chunk.physical_type == "BYTE_ARRAY":
                longest = max(longest, chunk.total_uncompressed_size)
    check_unpacked(max(size, 8 * metadata.num_rows), source)
    if longest * size > unpacked_limit():
        # The length of text is not declared, so it is measured, a few rows at a time.
        rows = max(unpacked_limit() // (16 * longest), metadata.num_rows // _MOST_BATCHES, 1)
        size = 0
        for batch in file.iter_batches(min(rows, 2**16), use_threads=False):
            check_unpacked(size := size + sum(map(_written_out, batch.columns)), source)


def _written_out(column: Any) -> int:
    """The bytes of an Arrow array, with a category's text counted each time that it occurs."""
    import pyarrow.compute

    text = getattr(column, "dictionary", None)
    if text is None or not str(text.type).endswith(("string", "binary")):
        return int(column.nbytes)
    lengths = pyarrow.compute.binary_length(text).take(column.indices)
    return int(pyarrow.compute.sum(lengths).as_py() or 0)

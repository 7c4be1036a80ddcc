"""Keeping what was sampled when a later step fails.

Sampling can take hours, and every step after it can still fail: a diagnostic, a table, a disk. So
``check_savable`` tries beforehand what can be tried, and a failure afterwards writes the most that
exists by then. That is the whole fit if there is one, and otherwise the sampler's own draws. They
go to the first folder that takes them, and the error says where.
"""

import contextlib
import io
import os
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.core import EngineError, FitWarning, InputError
from pystan_mm.inference.draws import take_held
from pystan_mm.inference.run import Packed
from pystan_mm.io.writing import drafting, is_device
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.storage import header_text, write_whole


def check_savable(model: Mapping[str, Any], data: Packed) -> None:
    """Refuse now a model or data that no file can hold."""
    header_text({"model": model, "data": data.metadata})


def check_room(path: Path, data: Packed | None, draws: int, cure: str) -> None:
    """Refuse now a place that cannot take even the data, and two numbers for each draw."""
    arrays = data.arrays.values() if data else ()
    least = 2**14 + 16 * draws + sum(np.asarray(values).nbytes for values in arrays)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file for the fit.")
        if not is_device(path):
            folder = next(each for each in Path(os.path.realpath(path)).parents if each.exists())
            with drafting(folder / path.name) as draft:
                draft.write_bytes(bytes(least))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot write {path}: {getattr(error, 'strerror', None) or error}. Nothing was "
            f"sampled. {cure}, where you can write and there is room."
        ) from None


@contextlib.contextmanager
def keeping_draws(folder: Path | None) -> Iterator[None]:
    """Write the draws that an error from ``inference.draws.holding`` carries, if any."""
    try:
        yield
    except BaseException as error:
        if draws := take_held(error):
            _tell(error, _draws_kept(draws, folder))
        raise


@contextlib.contextmanager
def keeping_fit(
    fit: BaseFit, path: Path | None, is_saved: bool = False, is_returned: bool = False
) -> Iterator[None]:
    """See that the fit outlives an error. ``path`` is where it is saved, or was meant to be.

    If no folder takes a fit that the caller gets back, the error is only a warning.
    """
    try:
        yield
    except Exception as error:
        folder = path and path.parent
        found = path if is_saved and path and path.is_file() else _written(fit.save, ".nc", folder)
        if found:
            _tell(error, f"The fit is not lost: it is saved as {found}, for pystan_mm.load.")
        elif is_returned:
            cure = "The fit is in memory only. Call its save once there is room."
            warnings.warn(f"{error} {cure}", FitWarning, stacklevel=2)
            return
        else:
            _tell(error, _draws_kept(fit._record.posterior, folder))
        raise


def _draws_kept(draws: Mapping[str, Any], folder: Path | None) -> str:
    def write(path: Path) -> None:
        buffer = io.BytesIO()
        # np.savez would take a variable called "file" for its own argument.
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, values in draws.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        write_whole(path, buffer.getbuffer())

    if found := _written(write, ".npz", folder):
        return (
            f"The draws are not lost: they are saved, unchecked, as {found}, for numpy.load. Each "
            "array has a row for each chain."
        )
    return "The draws could not be written to the temporary or the working folder either."


def _written(write: Callable[[Path], None], suffix: str, folder: Path | None) -> Path | None:
    # To tempfile, None is the temporary folder.
    for place in dict.fromkeys((folder, None, Path())):
        path = None
        try:
            handle, name = tempfile.mkstemp(suffix, "rescued-fit-", place)
            os.close(handle)
            write(path := Path(name).absolute())
        except Exception:
            if path:
                path.unlink(missing_ok=True)
        else:
            return path
    return None


def _tell(error: BaseException, text: str) -> None:
    if isinstance(error, InputError | EngineError):
        error.args = (f"{error} {text}",)
    else:
        error.add_note(text)

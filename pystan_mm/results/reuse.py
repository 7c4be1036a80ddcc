"""Reusing a saved fit while nothing that it depends on has changed."""

import itertools
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.data import Windows
from pystan_mm.inference.run import Packed, Record, Run
from pystan_mm.results.storage import Saved, as_record, check_family, read_saved

Kept = TypeVar("Kept", bound=Run)


def saved_record(
    path: Path, model: Mapping[str, Any], windows: Windows, wanted: Mapping[str, Any], code: Any
) -> tuple[Record | None, str | None]:
    """The record at ``path`` if it is the fit asked for; otherwise what differs, if one is there.

    ``wanted`` holds the settings that must match, and ``code`` the edited program, if any.
    """
    if (saved := _found(path)) is None:
        return None, None
    record = as_record(path, saved)
    saved_code = record.stan_code if record.provenance["edited"] else None
    same = {
        "events": record.windows == windows,
        "model": saved.model == model,
        "Stan program": saved_code == code,
    }
    return _if_unchanged(record, same, wanted)


def saved_run(
    path: Path, family: str, model: Mapping[str, Any], data: Packed, wanted: Mapping[str, Any]
) -> tuple[Run | None, str | None]:
    """As ``saved_record``, for a family whose data are not windows of events."""
    if (saved := _found(path)) is None:
        return None, None
    check_family(path, saved, family)
    same = {"data": _same_data(saved.data, data), "model": _same_text(saved.model, model)}
    return _if_unchanged(saved.run, same, wanted)


def _found(path: Path) -> Saved | None:
    if not path.parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or change file.")
    return read_saved(path) if path.exists() else None


def _if_unchanged(
    run: Kept, same: dict[str, bool], wanted: Mapping[str, Any]
) -> tuple[Kept | None, str | None]:
    """A setting that is None or "auto" matches any."""
    same |= {k: value in (None, "auto", run.provenance.get(k)) for k, value in wanted.items()}
    changed = ", ".join(name for name, is_same in same.items() if not is_same)
    return (None, changed) if changed else (run, None)


def _same_text(one: Any, other: Any) -> bool:
    return json.dumps(one, sort_keys=True) == json.dumps(other, sort_keys=True)


def _same_data(one: Packed, other: Packed) -> bool:
    return (
        _same_text(one.metadata, other.metadata)
        and one.arrays.keys() == other.arrays.keys()
        and all(np.array_equal(v, other.arrays[k], equal_nan=True) for k, v in one.arrays.items())
    )


def keep_earlier(path: Path) -> Path:
    """Copy a fit that is about to be replaced to the first free name like ``fit.1.nc``."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    backup = next(name for name in names if not name.exists())
    try:
        return Path(shutil.copy2(path, backup))
    except OSError as error:
        backup.unlink(missing_ok=True)
        raise InputError(
            f"Cannot keep {path} as {backup}: {error.strerror}. Change file."
        ) from None

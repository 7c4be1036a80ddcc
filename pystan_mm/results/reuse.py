"""Reusing a saved fit while nothing that it depends on has changed."""

import itertools
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.inference.run import Packed, Run
from pystan_mm.results.storage import EVENTS, check_family, read_saved


def saved_run(
    path: Path,
    family: str,
    model: Mapping[str, Any],
    data: Packed,
    wanted: Mapping[str, Any],
    code: str | None = None,
) -> tuple[Run | None, str | None]:
    """The run at ``path`` if it is the fit asked for; otherwise what differs, if one is there.

    ``wanted`` holds the settings that must match, of which None or "auto" matches any. ``code``
    is the edited program, if any.
    """
    if not path.parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or change file.")
    if not path.exists():
        return None, None
    saved = read_saved(path)
    check_family(path, saved, family)
    facts = saved.run.provenance
    same = {
        EVENTS if family == EVENTS else "data": _same_data(saved.data, data)
        and "applied" not in facts,
        "model": saved.model == model or _same_text(saved.model, model),
        "Stan program": (saved.run.stan_code if facts.get("edited") else None) == code,
    }
    same |= {name: value in (None, "auto", facts.get(name)) for name, value in wanted.items()}
    changed = ", ".join(name for name, is_same in same.items() if not is_same)
    return (None, changed) if changed else (saved.run, None)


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

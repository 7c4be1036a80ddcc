"""What every model's ``fit`` does around its run: check the options, reuse a file, and warn."""

import itertools
import json
import os
import shutil
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pystan_mm.core import FitWarning, InputError, seed_or_new, whole_number
from pystan_mm.inference.draws import holding
from pystan_mm.inference.run import Packed, Run, say
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.rescue import check_room, check_savable, keeping_draws, keeping_fit
from pystan_mm.results.storage import EVENTS, check_family, header_text, read_saved
from pystan_mm.stan.sampling import Settings

Kind = TypeVar("Kind", bound=BaseFit)


def checked_settings(
    seed: int | None, chains: int, warmup: int, draws: int, target_accept: float, max_depth: int
) -> Settings:
    if not isinstance(target_accept, float | np.floating) or not 0 < target_accept < 1:
        raise InputError(f"target_accept must be between 0 and 1, not {target_accept!r}.")
    return Settings(
        seed_or_new(seed),
        whole_number(chains, "chains", 1, 100),
        whole_number(warmup, "warmup", 1),
        whole_number(draws, "draws", 1, 100_000),
        float(target_accept),
        whole_number(max_depth, "max_depth", 1, 20),
    )


def fitted(
    kind: type[Kind],
    model: Any,
    data: Any,
    run: Callable[[], Run],
    wanted: Mapping[str, Any],
    file: str | os.PathLike[str] | None,
    progress: bool,
    code: str | None = None,
    stacklevel: int = 3,
) -> Kind:
    """The fit in ``file`` if it has the ``wanted`` settings, or else a new one from ``run``."""
    path, record, changed = None if file is None else Path(file).expanduser(), None, None
    if path:
        packed = kind._pack(model, data)
        check_savable(described := model._description(), packed)
        try:
            record, changed = saved_run(path, kind._family, described, packed, wanted, code)
        except OSError as error:
            raise InputError(f"Cannot use {path}: {error.strerror}. Change file.") from None
        if not record:
            check_room(path, packed, wanted["chains"] * wanted["draws"], "Choose another file")
    with keeping_draws(path and path.parent), holding():
        fit = kind(model, data, record or run())
    if record:
        say(progress, f"Reusing the fit in {path}.")
    elif path:
        with keeping_fit(fit, path, is_returned=True):
            if changed and path.exists():
                say(progress, f"Changed: {changed}. The earlier fit is now {keep_earlier(path)}.")
            fit.save(path)
    for problem in fit.problems:
        warnings.warn(problem.message, FitWarning, stacklevel=stacklevel)
    return fit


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
    if not path.is_file():
        return None, None
    saved = read_saved(path)
    check_family(path, saved, family)
    facts, arrays = saved.run.provenance, saved.data.arrays
    same_data = (
        _same_text(saved.data.metadata, data.metadata)
        and arrays.keys() == data.arrays.keys()
        and all(np.array_equal(v, data.arrays[k], equal_nan=True) for k, v in arrays.items())
    )
    same = {
        EVENTS if family == EVENTS else "data": same_data and "applied" not in facts,
        "model": saved.model == model or _same_text(saved.model, model),
        "Stan program": (saved.run.stan_code if facts.get("edited") else None) == code,
    }
    same |= {name: value in (None, "auto", facts.get(name)) for name, value in wanted.items()}
    changed = ", ".join(name for name, is_same in same.items() if not is_same)
    # An edited program that is reused is the caller's own.
    return (None, changed) if changed else (replace(saved.run, is_stored=False), None)


def _same_text(one: Any, other: Any) -> bool:
    texts = {json.dumps(json.loads(header_text(each)), sort_keys=True) for each in (one, other)}
    return len(texts) == 1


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

"""What ``fit`` does around its run in ``hmm`` and ``pomp``: reuse a file, save, and warn."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pystan_mm.errors import FitWarning, InputError
from pystan_mm.fits.family import FamilyFit
from pystan_mm.fits.record import Packed, Run
from pystan_mm.fits.running import say
from pystan_mm.fits.storage import check_family, read_saved
from pystan_mm.models.reuse import keep_earlier

Kind = TypeVar("Kind", bound=FamilyFit)


def fitted_family(
    kind: type[Kind],
    model: Any,
    data: Any,
    run: Callable[[], Run],
    wanted: Mapping[str, Any],
    file: str | os.PathLike[str] | None,
    progress: bool,
) -> Kind:
    """The fit in ``file`` if it has the ``wanted`` settings, or else a new one from ``run``.

    A setting that is None or "auto" matches any.
    """
    path = None if file is None else Path(file).expanduser()
    if path and not path.parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or change file.")
    record, changed = None, ""
    if path and path.exists():
        saved = read_saved(path)
        check_family(path, saved, kind._family)
        same = {
            "data": _same_data(saved.data, kind._pack(model, data)),
            "model": _same_text(saved.model, model._description()),
            **{
                name: value in (None, "auto", saved.run.provenance.get(name))
                for name, value in wanted.items()
            },
        }
        changed = ", ".join(name for name, is_same in same.items() if not is_same)
        record = None if changed else saved.run
    fit = kind(model, data, record or run())
    if record:
        say(progress, f"Reusing the fit in {path}.")
    elif path:
        if changed:
            say(progress, f"Changed: {changed}. The earlier fit is now {keep_earlier(path)}.")
        fit.save(path)
    for problem in fit.problems:
        warnings.warn(problem.message, FitWarning, stacklevel=3)
    return fit


def _same_text(one: Any, other: Any) -> bool:
    return json.dumps(one, sort_keys=True) == json.dumps(other, sort_keys=True)


def _same_data(one: Packed, other: Packed) -> bool:
    return (
        _same_text(one.metadata, other.metadata)
        and one.arrays.keys() == other.arrays.keys()
        and all(np.array_equal(v, other.arrays[k], equal_nan=True) for k, v in one.arrays.items())
    )

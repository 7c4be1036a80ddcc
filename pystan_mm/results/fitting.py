"""What every model's ``fit`` does around its run: check the options, reuse a file, and warn."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.core.options import seed_or_new, whole_number
from pystan_mm.inference.run import Run, say
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.reuse import keep_earlier, saved_run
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
        record, changed = saved_run(path, kind._family, model._description(), packed, wanted, code)
    fit = kind(model, data, record or run())
    if record:
        say(progress, f"Reusing the fit in {path}.")
    elif path:
        if changed:
            say(progress, f"Changed: {changed}. The earlier fit is now {keep_earlier(path)}.")
        fit.save(path)
    for problem in fit.problems:
        warnings.warn(problem.message, FitWarning, stacklevel=stacklevel)
    return fit

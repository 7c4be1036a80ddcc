"""Opening a saved fit."""

import importlib
import os
from pathlib import Path
from typing import Any

from pystan_mm.core import InputError
from pystan_mm.data import unpack_windows
from pystan_mm.events.description.group_covariates import GroupCovariates
from pystan_mm.events.families import FAMILIES
from pystan_mm.events.pooled import Pooled
from pystan_mm.results.described import from_plain
from pystan_mm.results.storage import EVENTS, must_be_whole, read_saved

# Only these are ever imported on a file's word. Each has a class ``Fit``.
_FAMILY_MODULES = {"hmm": "pystan_mm.hmm.fit", "pomp": "pystan_mm.pomp.fit"}


def load(path: str | os.PathLike[str]) -> Any:
    """Restore the whole fit that ``save`` wrote, of any model. Nothing is unpickled.

    ``path`` is the file, or a folder of the command's results that holds ``fit.nc``.
    """
    return _restored(fit_file(path))


def fit_file(path: str | os.PathLike[str]) -> Path:
    """The path itself, or the fit in it if it is a folder of results."""
    return Path(path) / "fit.nc" if Path(path).expanduser().is_dir() else Path(path)


def _restored(path: Path) -> Any:
    saved = read_saved(path)
    with must_be_whole(path):
        try:
            if saved.family != EVENTS:
                kind = importlib.import_module(_FAMILY_MODULES[saved.family]).Fit
                return kind._restored(saved.model, saved.data, saved.run)
            model = _event_model(saved.model)
        except (KeyError, TypeError) as error:
            raise InputError(
                f"{path} holds a model that this pystan_mm does not know ({error}). Upgrade "
                "pystan_mm."
            ) from None
        return model._fit_class(model, unpack_windows(*saved.data), saved.run)


def _event_model(description: dict[str, Any]) -> Any:
    arguments = from_plain(description["arguments"])
    if description["class"] != "Pooled":
        return FAMILIES[description["class"]](**arguments)
    table = description.get("covariates")
    table = GroupCovariates.restored(table) if table else None
    if description["mice"]:
        return Pooled.mice(covariates=table, effects=arguments.get("effects"))
    return Pooled(_event_model(description["model"]), **arguments, covariates=table)

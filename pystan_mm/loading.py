"""Opening a saved fit."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pystan_mm.core.errors import InputError
from pystan_mm.events.description.group_covariates import Covariates
from pystan_mm.events.families import FAMILIES
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled import Pooled
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.results.described import from_plain
from pystan_mm.results.storage import EVENTS, Saved, as_record, read_saved

# Only these are ever imported on a file's word. Each has a class ``Fit``, a ``FamilyFit``.
_FAMILY_MODULES = {"hmm": "pystan_mm.hmm.fit", "pomp": "pystan_mm.pomp.fit"}


def load(path: str | os.PathLike[str]) -> Any:
    """Restore the whole fit that ``save`` wrote, of any model. Nothing is unpickled.

    ``path`` is the file, or a folder of the command's results that holds ``fit.nc``.
    """
    path = fit_file(path)
    saved = read_saved(path)
    if saved.family == EVENTS:
        return _event_fit(path, saved)
    with _known(path):
        kind = importlib.import_module(_FAMILY_MODULES[saved.family]).Fit
        return kind._restored(saved.model, saved.data, saved.run)


def load_event_fit(path: str | os.PathLike[str]) -> Any:
    """As ``load``, where only a ``Fit`` or a ``PooledFit`` will do."""
    return _event_fit(fit_file(path), read_saved(fit_file(path)))


def fit_file(path: str | os.PathLike[str]) -> Path:
    """The path itself, or the fit in it if it is a folder of results."""
    return Path(path) / "fit.nc" if Path(path).expanduser().is_dir() else Path(path)


@contextmanager
def _known(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError) as error:
        raise InputError(
            f"{path} holds a model that this pystan_mm does not know ({error}). Upgrade pystan_mm."
        ) from None


def _event_fit(path: Path, saved: Saved) -> Any:
    record = as_record(path, saved)
    with _known(path):
        model = _model(saved.model)
    return (PooledFit if isinstance(model, Pooled) else Fit)(model, record)


def _model(description: dict[str, Any]) -> Any:
    arguments = from_plain(description["arguments"])
    if description["class"] != "Pooled":
        return FAMILIES[description["class"]](**arguments)
    table = Covariates.restored(description["covariates"]) if "covariates" in description else None
    if description["mice"]:
        return Pooled.mice(covariates=table, effects=arguments.get("effects"))
    return Pooled(_model(description["model"]), **arguments, covariates=table)

"""Running a config again: the fit in its folder of results is kept if nothing has changed."""

import argparse
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pystan_mm.cli.config import read_config
from pystan_mm.cli.outputs import RESULTS
from pystan_mm.core.errors import InputError
from pystan_mm.data import Windows
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.model import Model
from pystan_mm.results.fitting import checked_settings, saved_run
from pystan_mm.results.storage import EVENTS

_SETTINGS = ("seed", "chains", "warmup", "draws", "target_accept", "max_depth")


def earlier_fit(args: argparse.Namespace) -> Path | None:
    """The file of a fit that this run of a config might reuse."""
    path = args.out / "fit.nc" if args.config and args.out and not args.each else None
    return path if path and path.is_file() else None


def changes(
    path: Path, model: Model, windows: Windows, options: Mapping[str, Any], code: str | None
) -> str | None:
    """What differs between the saved fit and the one that is asked for; None if nothing does."""
    asked = {**(Model.fit.__kwdefaults__ or {}), **options}
    wanted = asdict(checked_settings(*(asked[name] for name in _SETTINGS)))
    wanted |= {name: asked[name] for name in ("seed", "method", "engine")}
    likelihood = Likelihood.of(model._structure, windows)
    described, packed = model._description(), Fit._pack(model, likelihood.windows)
    try:
        return saved_run(path, EVENTS, described, packed, wanted | likelihood.layout, code)[1]
    except InputError:
        return "the file, which cannot be read"


def is_complete(args: argparse.Namespace) -> bool:
    """Whether the folder has all the results, with intervals of the probability asked for."""
    if not all((args.out / name).is_file() for name in RESULTS):
        return False
    return bool(read_config(args.out / "analysis.toml")[0].get("prob", 0.95) == args.prob)

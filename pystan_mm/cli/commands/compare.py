"""The ``compare`` command."""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any

from pystan_mm.cli import flags
from pystan_mm.cli.batches import saved_fits
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.core.errors import InputError
from pystan_mm.events.compare import METHODS, compare
from pystan_mm.io import write_csv

# Between models that predict almost alike, the standard error itself is too small to trust.
_SMALL = 4.0
_SHOWN = dict.fromkeys(("elpd", "se", "elpd_diff", "se_diff"), "{:.1f}")
_SHOWN |= {"mcse": "{:.2f}", "ks_statistic": "{:.3f}", "ks_pvalue": "{:.2g}", "pareto_k": "{:.2f}"}
_SHOWN |= dict.fromkeys(("log_evidence", "log_evidence_error"), "{:.2f}")


def _compare(args: argparse.Namespace) -> None:
    paths = _named_paths(args.fits)
    if len(paths) < 2:
        raise InputError("compare needs at least two fits, such as: pystan-mm compare a.nc b.nc")
    fits = {name: saved_fits(path) for name, path in paths.items()}
    options = {"method": args.method, "draws": args.draws, "seed": args.seed}
    table = compare(fits, progress=not args.quiet, **options)
    if args.format == "csv":
        write_csv(table, sys.stdout)
    else:
        print(_as_json(table) if args.format == "json" else _as_text(table))


def _named_paths(arguments: list[str]) -> dict[str, Path]:
    """A fit is named as the user says, and otherwise by its path as typed."""
    paths: dict[str, Path] = {}
    for argument in arguments:
        name, _, place = argument.partition("=")
        if not (name and place) or Path(argument).exists():
            name = place = argument
        if name in paths:
            raise InputError(f"{name!r} is given twice. Name each fit, as in NAME=FIT.")
        paths[name] = Path(place).expanduser()
    return paths


def _as_json(table: Any) -> str:
    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    records = table.reset_index().to_dict("records")
    models = [{column: plain(value) for column, value in row.items()} for row in records]
    return json.dumps({**table.attrs, "models": models}, indent=2)


def _as_text(table: Any) -> str:
    formats = {column: pattern.format for column, pattern in _SHOWN.items() if column in table}
    figures = table[list(formats)].to_string(formatters=formats, na_rep="-", index_names=False)
    notes = "\n".join(f"{name}: {text}." for name, text in table["notes"].items())
    return "\n\n".join([table.attrs["description"], figures, _verdict(table), notes])


def _verdict(table: Any) -> str:
    best, others = table.index[0], table.iloc[1:]
    close = others.index[-others["elpd_diff"] <= (2 * others["se_diff"]).clip(lower=_SMALL)]
    verdict = f"{best} predicts best, by more than two standard errors."
    if len(close):
        verdict = f"{best} predicts best, but not clearly better than {', '.join(close)}."
    if table["ks_pvalue"].iloc[0] < 0.05:
        verdict += " Even so, the KS test rejects it at the 5% level."
    if len(doubtful := table.index[~table["reliable"]]):
        verdict += f" The score may be wrong for {', '.join(doubtful)}: see below."
    return verdict


_FLAGS = (
    Flag("FITS", "a saved fit, or the --out of fit", nargs="+", metavar="[NAME=]FIT"),
    flags.METHOD.but("what to leave out", choices=METHODS, default="auto"),
    flags.DRAWS.but("for each prediction", default=500),
    flags.SEED.but("of the refits", default=0),
    *(Flag("--format", choices=("text", "csv", "json"), default="text"), flags.QUIET),
)
_SUMMARY = "rank saved fits of the same data by how well they predict"
COMMAND = Command("compare", _SUMMARY, _compare, _FLAGS)

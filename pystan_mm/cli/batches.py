"""``fit --each``: a fit of its own for each group of a file.

The same command again resumes. It goes ahead without ``--force`` only where the folder's saved
fits are all part of what is asked for now.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pystan_mm.batches.executors import Place
from pystan_mm.batches.plan import INDEX, Plan
from pystan_mm.batches.running import run_plan
from pystan_mm.cli.config import config_text
from pystan_mm.cli.reading import printable
from pystan_mm.core.errors import InputError
from pystan_mm.data import Groups
from pystan_mm.events.model import Model
from pystan_mm.inference.run import say
from pystan_mm.io import write_csv
from pystan_mm.results.storage import write_whole
from pystan_mm.results.summary import FORMATS

_TABLES = ("summary.csv", "status.csv")
RESULTS = (*_TABLES, "analysis.toml", "model.stan")
_FAILED_FITS = 1
FAILED_DIAGNOSTICS = 3


def add_batch_arguments(parser: argparse.ArgumentParser) -> None:
    about = (
        f"--out then receives fits/, {', '.join(_TABLES)} and analysis.toml, and the same command "
        "resumes. The status is 1 if any fit failed."
    )
    add = parser.add_argument_group("a fit for each group", about).add_argument
    add(
        "--each", action="append", metavar="GROUP", help="the column of the groups; A,B for several"
    )
    add("--workers", type=int, metavar="N", help="local processes (default: one a processor)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def fit_each(
    args: argparse.Namespace,
    model: Model,
    groups: Groups,
    columns: list[str],
    options: Mapping[str, Any],
) -> int:
    """Run the batch, and return the exit status. ``columns`` name the parts of a group's label."""
    place, folder = Place(args.workers, scheduler=args.scheduler), args.out
    plan = Plan(model, groups, folder, args.seed, {k: v for k, v in options.items() if k != "seed"})
    if plan.folder:
        folder = plan.folder
        check_folder(plan, folder, args.force)
    try:
        batch = run_plan(plan, place, not args.quiet, lambda: _begin(plan, args))
    except KeyboardInterrupt:
        if folder:
            say(True, f"The finished fits are in {folder}. The same command resumes.")
        raise
    summary = _by_columns(batch.summary(args.prob), columns)
    if folder:
        write_csv(summary, folder / "summary.csv")
        write_csv(_by_columns(batch.status(), columns), folder / "status.csv")
    formats = [str] * (len(columns) + 1) + list(FORMATS.values())
    table = summary.to_string(formatters=formats, na_rep="-", index=False) if batch else ""
    print(printable(f"{batch}\n\n{table}".rstrip()), flush=True)
    for message in batch._doubts():
        print(f"pystan-mm: warning: {message}", file=sys.stderr)
    if batch.failures:
        return _FAILED_FITS
    return FAILED_DIAGNOSTICS if args.strict and any(f.problems for f in batch.values()) else 0


def check_folder(plan: Plan, folder: Path, force: bool) -> None:
    try:
        names = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Choose another --out.") from None
    if "fit.nc" in names:
        raise InputError(f"{folder} holds a single fit, not a batch. Choose another --out.")
    held = ""
    if plan.changed:
        held = f"fits that differ from these (changed: {plan.differences})"
    elif plan.others:
        held = f"fits of other groups, such as {plan.others[0]}"
    elif INDEX not in names:
        held = ", ".join(name for name in RESULTS if name in names)
    if held and not force:
        raise InputError(f"{folder} already holds {held}. Choose another --out, or add --force.")


def _begin(plan: Plan, args: argparse.Namespace) -> None:
    """Write what repeats the run before it starts, and leave no table of an earlier one."""
    if not (folder := plan.folder):
        say(not args.quiet, "Without --out, no fit is saved and the run cannot be resumed.")
        return
    for name in _TABLES:
        (folder / name).unlink(missing_ok=True)
    settled = vars(args) | vars(plan.settings) | {"engine": plan.engine, "method": plan.method}
    if plan.code:
        write_whole(folder / "model.stan", plan.code.encode())
    config = config_text(argparse.Namespace(**settled), folder, plan.code)
    write_whole(folder / "analysis.toml", config.encode())


def _by_columns(table: Any, columns: list[str]) -> Any:
    """The table with the file's own columns in place of ``group``."""
    labels = [label if len(columns) > 1 else (label,) for label in table.pop("group")]
    for position, name in enumerate(columns):
        table.insert(position, name, [label[position] for label in labels], allow_duplicates=True)
    return table

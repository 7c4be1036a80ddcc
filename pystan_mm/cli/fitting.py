"""The ``fit`` command."""

import argparse
import json
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from pystan_mm.batches.plan import INDEX
from pystan_mm.cli.batches import FAILED_DIAGNOSTICS, add_batch_arguments, fit_each
from pystan_mm.cli.config import HEADING, SAMPLER, config_text, merge_config, note_data
from pystan_mm.cli.modelling import add_model_arguments, model_from_arguments, pooled_from_arguments
from pystan_mm.cli.reading import (
    add_data_arguments,
    events_from_arguments,
    groups_from_arguments,
    printable,
)
from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.data import as_windows
from pystan_mm.events.fit import Fit
from pystan_mm.events.model import Model
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.io import write_csv
from pystan_mm.report import report_html
from pystan_mm.results.check import Check
from pystan_mm.results.result import BaseResult
from pystan_mm.results.storage import write_whole
from pystan_mm.results.summary import FORMATS
from pystan_mm.stan.engines import ENGINES

RESULTS = (
    *("fit.nc", "summary.csv", "states.csv", "check.json"),
    *("model.stan", "data.json", "report.html", "analysis.toml"),
)
_INPUT = "standard_input"


def add_fit_command(commands: Any) -> None:
    summary = "fit a model to a file of events, and print its summary and check"
    parser = commands.add_parser("fit", help=summary, description=summary)
    add_model_arguments(parser)
    add_data_arguments(parser)
    # A config may stand in for MODEL and FILE.
    for action in parser._get_positional_actions():
        action.required = False
    parser.add_argument("--config", type=Path, metavar="TOML", help="options; flags override it")
    parser.add_argument("--stan-code", type=Path, metavar="FILE", help="sample this edited program")
    parser.add_argument(
        "--templates", type=Path, metavar="DIR", help="templates that override ours"
    )
    parser.set_defaults(digests=None)
    add = parser.add_argument_group("one pooled fit of the groups of --group").add_argument
    add(
        "--pool",
        action="append",
        metavar="HOW",
        help="partial, shared or separate; NAME=HOW for one parameter; or mice, the paper's model",
    )
    add("--spread", action="append", metavar="NAME=PRIOR", help="as in 'rate=HalfNormal(0.5)'")
    add("--group-covariates", metavar="FILE", help="a row a group, with the columns of --group")
    add(
        "--effect",
        action="append",
        metavar="NAME[:COL][=PRIOR]",
        help="what those covariates act on (default: excitation and decay, or else rate)",
    )
    add = parser.add_argument_group("sampler").add_argument
    add("--seed", type=int, metavar="N", help="(default: a new one, which is reported)")
    add("--chains", type=int, metavar="N", help="(default: 4)")
    add("--warmup", type=int, metavar="N", help="iterations a chain (default: 1000)")
    add("--draws", type=int, metavar="N", help="draws kept a chain (default: 1000)")
    add("--engine", choices=ENGINES, help="(default: CmdStan if installed, else embedded)")
    add("--method", choices=("nuts", "laplace"), help="laplace is for very many events")
    add("--target-accept", type=float, metavar="P", help="Stan's adapt_delta (default: 0.8)")
    add("--max-depth", type=int, metavar="N", help="Stan's max_treedepth (default: 10)")
    add_batch_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add("--prob", type=float, metavar="P", help="of the intervals (default: 0.95)")
    add("--out", type=Path, metavar="DIR", help=f"write {', '.join(RESULTS)} there")
    add("--force", action="store_true", help="replace earlier results in DIR")
    add("--strict", action="store_true", help="exit with status 3 if a diagnostic fails")
    add("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(run=partial(_fit, parser), ties=None)


def _fit(parser: argparse.ArgumentParser, args: argparse.Namespace) -> int:
    if args.config:
        merge_config(args, parser)
    if not args.model or not args.file:
        parser.error("MODEL and FILE are needed, on the command line or in --config")
    args.ties, args.prob = args.ties or "spread", 0.95 if args.prob is None else args.prob
    if not 0 < args.prob < 1:
        raise InputError(f"--prob must be between 0 and 1, such as 0.95; not {args.prob:g}.")
    if not args.each and (args.workers is not None or args.scheduler is not None):
        raise InputError("--workers and --scheduler share out the fits of --each GROUP. Add it.")
    if (args.pool and (args.each or not args.group)) or (args.spread and not args.pool):
        raise InputError("A pooled fit takes --pool and --group, and no --each. Correct those.")
    if (args.group_covariates and not args.pool) or (args.effect and not args.group_covariates):
        raise InputError("Effects take --group-covariates, --pool and --group. Add those.")
    if args.out:
        _check_inputs(args)
    if args.out and not args.each:
        check_folder(args.out, args.force)
    if args.out and args.file == "-":
        _keep_standard_input(args)
    return _fit_file(args)


def _keep_standard_input(args: argparse.Namespace) -> None:
    """Read standard input into the results, so that their config can repeat the run."""
    content, copy = sys.stdin.buffer.read(), args.out / _INPUT
    if copy.exists() and copy.read_bytes() != content and not args.force:
        raise InputError(f"{copy} holds other events. Choose another --out, or add --force.")
    args.out.mkdir(parents=True, exist_ok=True)
    write_whole(copy, content)
    args.file = str(copy)


def _fit_file(args: argparse.Namespace) -> int:
    groups, names = groups_from_arguments(args) if args.each else (None, [])
    windows = groups.flat if groups else as_windows(events_from_arguments(args))
    note_data(args)
    columns = windows.events[0].mark_columns
    model = model_from_arguments(args, columns)
    if columns and args.model != "mmmpp":
        message = f"{args.model} does not use marks. Fit mmmpp to use {', '.join(columns)}."
        warnings.warn(message, DataWarning, stacklevel=1)
    options = {name: value for name in SAMPLER if (value := getattr(args, name)) is not None}
    code = _edited_program(model, args)
    if groups:
        return fit_each(args, model, groups, names, options | {"stan_code": code})
    fit: Fit | PooledFit
    if args.pool:
        if code or options.pop("method", "nuts") != "nuts":
            raise InputError("A pooled fit samples its own program by NUTS. Leave out the others.")
        fit = pooled_from_arguments(args, model).fit(windows, progress=not args.quiet, **options)
    else:
        fit = model.fit(windows, progress=not args.quiet, stan_code=code, **options)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        fit.save(args.out / "fit.nc")
    summary = fit.summary(args.prob)
    check = fit.check() if Timeline.of(windows.events).counted.any() else None
    if args.out:
        _write_results(fit, summary, check, args)
    table = summary.to_string(formatters=FORMATS, na_rep="-", index_names=False)
    parts = fit, table, check or "There is no gap between events to check."
    print(printable("\n\n".join(map(str, parts))), flush=True)
    return FAILED_DIAGNOSTICS if args.strict and fit.problems else 0


def _edited_program(model: Model, args: argparse.Namespace) -> str | Path | None:
    if args.stan_code and args.templates:
        raise InputError(
            "--stan-code is a whole program, so --templates would do nothing. Drop one."
        )
    if args.templates:
        return model.stan_code(args.engine or "auto", templates=args.templates)
    return Path(args.stan_code) if args.stan_code else None


def _check_inputs(args: argparse.Namespace) -> None:
    """Refuse to write over what the run reads, even with --force."""
    results = {(args.out / name).resolve() for name in RESULTS}
    own_config = args.config and args.config.read_text("utf-8-sig").startswith(HEADING)
    for path in (
        args.file,
        args.windows,
        args.covariates,
        args.group_covariates,
        None if own_config else args.config,
    ):
        if path and Path(path).resolve() in results:
            raise InputError(
                f"The results would replace {path}, which is read. Choose another --out."
            )


def check_folder(folder: Path, force: bool) -> None:
    """Find out before the fit, not after it, that its results cannot be kept."""
    try:
        present = [name for name in (*RESULTS, INDEX) if (folder / name).exists()]
        tempfile.TemporaryFile(dir=next(p for p in (folder, *folder.parents) if p.exists())).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    if INDEX in present:
        raise InputError(f"{folder} holds a batch from --each. Choose another --out.")
    if present and not force:
        raise InputError(
            f"{folder} already holds {', '.join(present)}. Choose another --out, or add --force."
        )


def check_json(fit: BaseResult, check: Check | None) -> str:
    figures = check.to_dict() if check else {"n_gaps": 0}
    return json.dumps({**figures, "problems": [*map(vars, fit.problems)]}, indent=2) + "\n"


def _write_results(
    fit: Fit | PooledFit, summary: Any, check: Check | None, args: argparse.Namespace
) -> None:
    folder = args.out
    # Were the run cut short from here, no earlier result would pass for one of this fit.
    inputs = {Path(path).resolve() for path in (args.config, args.stan_code) if path}
    for name in RESULTS[1:]:
        if (folder / name).resolve() not in inputs:
            (folder / name).unlink(missing_ok=True)
    if not args.quiet:
        print(f"Writing the results to {folder}.", file=sys.stderr)
    vars(args).update({name: fit.provenance[name] for name in SAMPLER})
    edited = fit.stan_code() if args.stan_code or args.templates else None
    write_whole(folder / "analysis.toml", config_text(args, folder, edited).encode())
    write_whole(folder / "model.stan", fit.stan_code().encode())
    write_whole(folder / "data.json", json.dumps(fit.stan_data()).encode())
    write_csv(summary, folder / "summary.csv")
    write_whole(folder / "check.json", check_json(fit, check).encode())
    write_csv(fit.states(), folder / "states.csv")
    write_whole(folder / "report.html", report_html(fit, prob=args.prob).encode())

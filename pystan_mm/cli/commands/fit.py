"""The ``fit`` command."""

import argparse
import contextlib
import sys
from pathlib import Path

from pystan_mm.cli import flags, outputs, reuse
from pystan_mm.cli.batches import fit_each, groups_from_arguments
from pystan_mm.cli.config import FILES, HEADING, config_text, merge_config, note_data
from pystan_mm.cli.models import marks_to_read, model_from_arguments
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.cli.reading import read_data
from pystan_mm.core.errors import InputError
from pystan_mm.data import as_windows
from pystan_mm.data.caller import warn_of_data
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.marks import used_marks
from pystan_mm.events.model import Model
from pystan_mm.events.posterior.rescaling import can_check
from pystan_mm.inference.run import say
from pystan_mm.io import read_events, write_csv
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.report import report_html
from pystan_mm.results.storage import write_whole
from pystan_mm.stan.source import program_text
from pystan_mm.stan.thread import exiting_if_stuck


def _fit(args: argparse.Namespace) -> int:
    args.digests, own_program = None, args.stan_code or args.templates
    if args.config:
        merge_config(args)
    args.is_foreign_program = not own_program and bool(args.stan_code or args.templates)
    if not args.model or not args.file:
        args.parser.error("MODEL and FILE are needed, on the command line or in --config")
    args.ties = args.ties or "spread"
    args.prob = checked_prob(0.95 if args.prob is None else args.prob)
    if not args.each and (args.workers is not None or args.scheduler is not None):
        raise InputError("--workers and --scheduler share out the fits of --each GROUP. Add it.")
    if args.pool and (args.each or not args.group):
        raise InputError("A pooled fit takes --pool and --group, and no --each. Correct those.")
    if args.out and args.config and not args.force:
        outputs.check_links(args.out)
    if args.out:
        # An earlier run's own program and config may be read, and then written again.
        read = [getattr(args, name) for name in FILES if name != "stan_code"]
        own_config = args.config and args.config.read_text("utf-8-sig").startswith(HEADING)
        outputs.check_inputs(args.out, read if own_config else [*read, args.config])
    if args.out and not args.each and not reuse.earlier_fit(args):
        outputs.check_folder(args.out, args.force)
    if args.out and args.file == "-":
        _keep_standard_input(args)
    return _fit_file(args)


def _keep_standard_input(args: argparse.Namespace) -> None:
    """Read standard input into the results, so that their config can repeat the run."""
    content, copy = sys.stdin.buffer.read(), args.out / "standard_input"
    if copy.exists() and copy.read_bytes() != content and not args.force:
        raise InputError(f"{copy} holds other events. Choose another --out, or add --force.")
    outputs.make_folder(args.out)
    write_whole(copy, content)
    args.file = str(copy)


def _fit_file(args: argparse.Namespace) -> int:
    groups, names = groups_from_arguments(args) if args.each else (None, [])
    reading = flags.options_for(read_events, args)
    reading["marks"] = marks_to_read(args)
    windows = groups.flat if groups else as_windows(read_data(args.file, args, reading)[0])
    note_data(args)
    columns = {} if windows.items == "bin" else windows.events[0].mark_columns
    model = model_from_arguments(args, columns)
    unused = [
        name for name in columns if name not in used_marks(model._structure, windows.events[0])
    ]
    if unused:
        cure = "Fit mmmpp" if args.model == "mmpp" else "Add --family"
        cure = (
            "Fit hawkes with --kernel, --productivity and --family"
            if args.model == "etas"
            else cure
        )
        which = "these marks" if len(unused) < len(columns) else "marks"
        warn_of_data(f"{args.model} does not use {which}. {cure} to use {', '.join(unused)}.")
    options = flags.given(args, flags.SAMPLER.flags)
    code = _edited_program(model._of_group(groups.labels[0]) if groups else model, args)
    if args.is_foreign_program:
        source = args.stan_code or args.templates
        say(True, f"{args.config} names an edited Stan program, which will run: {source}")
    if groups:
        return fit_each(args, model, groups, names, options | {"stan_code": code})
    if args.out:
        config_text(args, args.out, code)  # to learn now of a name that no config can hold
    if earlier := reuse.earlier_fit(args):
        changed = reuse.changes(earlier, model, windows, options, code)
        options |= {} if changed else {"file": earlier}
        if not (changed or args.force) and reuse.is_complete(args):
            args.out = None  # its results stay as they are, with any edits to them
        else:
            say(bool(changed), f"Changed since {earlier} was fitted: {changed}.")
            outputs.check_folder(args.out, args.force)
    # The states run an edited program again, after the fit.
    with exiting_if_stuck() if code else contextlib.nullcontext():
        fit = model.fit(windows, progress=not args.quiet, stan_code=code, **options)
        outputs.show(_results(args, fit, code))
    return outputs.exit_status(args, fit.problems)


def _results(args: argparse.Namespace, fit: Fit, code: str | None) -> str:
    """Write the results to any ``--out``, and return the text to print."""
    folder = args.out
    with outputs.keeping_results(folder, fit, inputs=(args.config, args.stan_code)):
        summary = fit.summary(args.prob)
        check = fit.check() if can_check(fit._likelihood) else None
        if folder:
            say(not args.quiet, f"Writing the results to {folder}.")
            settled = {flag.dest: fit.provenance[flag.dest] for flag in flags.SAMPLER.flags}
            vars(args).update(settled)
            write_whole(folder / "analysis.toml", config_text(args, folder, code).encode())
            outputs.write_results(folder, fit, summary, check)
            write_csv(fit.states(), folder / "states.csv")
            write_whole(folder / "report.html", report_html(fit, prob=args.prob).encode())
        return outputs.fit_text(fit, summary, check)


def _edited_program(model: Model, args: argparse.Namespace) -> str | None:
    if args.stan_code and args.templates:
        raise InputError("--stan-code is a whole program, so --templates does nothing. Drop one.")
    if args.templates:
        return model.stan_code(args.engine or "auto", templates=args.templates)
    return program_text(args.stan_code, confined=args.is_foreign_program)


_FLAGS = (
    # A config may stand in for MODEL and FILE.
    *(flags.MODEL.but(required=False), flags.MODEL_OPTIONS),
    *(flags.FILE.but(required=False), flags.EVENTS, flags.COUNTS, flags.FORMAT),
    Flag("--config TOML", "options; flags override it", type=Path),
    *(*flags.PROGRAM, flags.POOLING, flags.SAMPLER, flags.BATCH),
    flags.results(", ".join(outputs.RESULTS)),
)
_SUMMARY = "fit a model to a file of events, and print its summary and check"
COMMAND = Command("fit", _SUMMARY, _fit, _FLAGS)

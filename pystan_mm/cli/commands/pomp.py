"""The ``pomp`` commands. A model is written as in Python; it is parsed, and never evaluated."""

import argparse
import ast
import sys
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm import pomp
from pystan_mm.cli import flags, literals, outputs
from pystan_mm.cli.parser import Command, Flag, Section
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import seed_or_new, whole_number
from pystan_mm.data import Events
from pystan_mm.io import read_events, read_series, write_csv
from pystan_mm.loading import load
from pystan_mm.numerics.arguments import positive_number
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.filters.forecasting import DRAWS
from pystan_mm.pomp.model import Model
from pystan_mm.pomp.structure.steps import Observed

_WORDS = (
    *("Gaussian", "Poisson", "NegativeBinomial", "Bernoulli", "Cox", "Seasonal"),
    *("Brownian", "OrnsteinUhlenbeck"),
)
_LISTED = ", ".join(_WORDS)
_EXAMPLE = "Poisson(Brownian()) + Seasonal(24, harmonics=2)"


def load_pomp_fit(path: Path) -> pomp.Fit:
    fit = load(path)
    if not isinstance(fit, pomp.Fit):
        raise InputError(f"{path} is not the fit of a state-space model. See `pystan-mm pomp fit`.")
    return fit


def _model(args: argparse.Namespace) -> Model:
    start = f"Cannot read --model {args.model!r}"
    cure = f"Write a sum such as '{_EXAMPLE}', with plain numbers and the words {_LISTED}."

    def build(node: ast.expr) -> Model:
        try:
            return _only_model(_built(node))
        except TypeError as error:
            cause = str(error).replace(".__init__()", "")
            raise InputError(f"{start} ({cause}). {cure}") from None

    model = literals.parse_expression(args.model, build, f"{start}. {cure}")
    return Model._of(model._composition.assuming(**literals.assumptions(args)))


def _built(node: ast.expr) -> Any:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _only_model(_built(node.left)) + _only_model(_built(node.right))
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    word = ast.unparse(call.func).removeprefix("pomp.")
    if word not in _WORDS:
        return ast.literal_eval(node)
    arguments, named = literals.call_arguments(call, _built)
    return getattr(pomp, word)(*arguments, **named)


def _only_model(found: Any) -> Model:
    if not isinstance(found, Model):
        raise TypeError("a state goes inside a model")
    return found


def _data(args: argparse.Namespace, model: Model) -> Observed:
    options = flags.options_for(read_series, args)
    if not model._composition.is_cox:
        if args.start is not None or args.end is not None:
            raise InputError("--start and --end are for a Cox process. Choose rows with --where.")
        if args.ties or args.resolution is not None:
            raise InputError(
                "--ties and --resolution are for a Cox process. Leave them out: in a series, equal "
                "times are repeated measurements."
            )
        return read_series(args.file, **options)
    if options.pop("value") is not None:
        raise InputError("A Cox process takes event times alone. Leave out --value.")
    options |= {"ties": args.ties or "spread", "resolution": args.resolution}
    events = read_events(args.file, start=args.start, end=args.end, **options)
    assert isinstance(events, Events)
    return events


def _fit(args: argparse.Namespace) -> int:
    model, prob, folder = _model(args), checked_prob(args.prob), args.out
    if folder:
        outputs.check_inputs(folder, (args.file, args.checkpoint))
        outputs.check_folder(folder, args.force)
    data = _data(args, model)
    if folder and args.checkpoint and args.checkpoint.parent.resolve() == folder.resolve():
        outputs.make_folder(folder)
    fit = model.fit(data, progress=not args.quiet, **flags.given(args, _SAMPLER.flags))
    with outputs.keeping_results(folder, fit):
        summary, check = fit.summary(prob), fit.check()
        if folder:
            outputs.write_results(folder, fit, summary, check)
            write_csv(fit.states(prob=prob), folder / "states.csv")
        text = outputs.fit_text(fit, summary, check)
    outputs.show(text)
    return outputs.exit_status(args, fit.problems)


def _forecast(args: argparse.Namespace) -> None:
    outputs.check_files(args, "out")
    prob, fit = checked_prob(args.prob), load_pomp_fit(args.fit)
    forecast = fit.forecast(args.horizon, draws=args.draws, seed=args.seed)
    write_csv(forecast.summary(prob), args.out or sys.stdout)
    if args.out:
        print(forecast._describe(prob))


def _simulate(args: argparse.Namespace) -> None:
    outputs.check_files(args, "out")
    model, seed, end = _model(args), seed_or_new(args.seed), positive_number(args.end, "--end")
    params = literals.params_from_arguments(args)
    if model._composition.is_cox:
        if args.n_values is not None:
            raise InputError("A Cox process has as many events as it has. Leave out --n-values.")
        result = model.simulate(params, end=end, unit=args.unit, seed=seed)
    else:
        given = 101 if args.n_values is None else args.n_values
        count = whole_number(given, "--n-values", 1, 10**7)
        result = model.simulate(params, np.linspace(0, end, count), unit=args.unit, seed=seed)
    table = result.states
    if result.series:
        table.insert(1, "value", result.series.values)
    elif result.events is not None:
        table = type(table)({"time": result.events.times})
    outputs.write_simulation(args, table, seed)


def _render(args: argparse.Namespace) -> None:
    outputs.show_program(_model(args).stan_code(args.engine))


_MODEL = Section(
    "model",
    Flag("--model SUM", f"as in '{_EXAMPLE}'; of {_LISTED}", required=True),
    flags.PRIOR.but("as in 'scale=HalfNormal(2)'"),
    flags.FIX.but("as in level.drift=0"),
)
_DATA = Section(
    f"data {flags.COLUMNS}",
    *(flags.TIME, flags.VALUE, flags.UNIT, flags.WHERE),
    *(flags.START.but("when observation began"), flags.END.but("when observation ended")),
    *(flags.TIES, flags.RESOLUTION),
    *flags.FORMAT.but(flags.DECIMAL.but(choices=None)).flags,  # the reader checks the mark
    about="--start, --end, --ties and --resolution are for a Cox process.",
)
_SAMPLER = Section(
    "sampler",
    *(flags.SEED, flags.CHAINS, flags.WARMUP, flags.DRAWS),
    flags.METHOD.but(
        "pmmh is particle MCMC", choices=("nuts", "pmmh", "importance", "smc"), unset="nuts"
    ),
    *(flags.ENGINE.but("for nuts"), flags.TARGET_ACCEPT.but(unset="0.9"), flags.MAX_DEPTH),
    *(flags.PARTICLES, flags.RESAMPLING),
    Flag("--thin N", "pmmh: proposals per iteration", type=int, unset="5"),
    Flag("--checkpoint FILE", "pmmh: save the chains there, and resume", type=Path),
)
_FIT = (flags.FILE, _MODEL, _DATA, _SAMPLER, flags.results(", ".join(outputs.RESULTS[:6]), 0.95))
_FORECAST = (
    *(flags.FIT, flags.HORIZON, flags.PROB, flags.DRAWS.but("futures", default=DRAWS)),
    *(flags.FIT_SEED, flags.OUT, flags.FORCE),
)
_SIMULATION = Section(
    "simulation",
    *flags.PARAMS,
    flags.END.but("simulate from 0 to this time", type=float, required=True),
    Flag("--n-values N", "evenly spaced; not for Cox", type=int, unset="101"),
    *(flags.UNIT, flags.SEED, flags.OUT, flags.FORCE),
)
_COMMANDS = (
    Command("fit", "fit a model to a file, and print its summary and check", _fit, _FIT),
    Command("forecast", "forecast from a saved fit, as CSV", _forecast, _FORECAST),
    Command("simulate", "simulate a model, as CSV", _simulate, [_MODEL, _SIMULATION]),
    Command("render", "print a model's Stan program", _render, [_MODEL, flags.TARGET_ENGINE]),
)
COMMAND = Command("pomp", "state-space models of values at irregular times", commands=_COMMANDS)

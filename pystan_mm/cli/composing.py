"""The ``pomp`` commands. A model is written as in Python; it is parsed, and never evaluated."""

import argparse
import ast
import json
import sys
from pathlib import Path
from typing import Any

from pystan_mm import pomp
from pystan_mm.cli.batches import FAILED_DIAGNOSTICS
from pystan_mm.cli.fitting import RESULTS, check_folder, check_json
from pystan_mm.cli.literals import UNPARSABLE, parse_assignments, parse_prior, parse_value
from pystan_mm.cli.outputs import check_csv_out
from pystan_mm.cli.reading import printable
from pystan_mm.cli.simulating import read_params
from pystan_mm.cli.streaming import load_pomp_fit
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import seed_or_new, whole_number
from pystan_mm.data import Events
from pystan_mm.data.ties import POLICIES
from pystan_mm.io import read_events, read_series, write_csv
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.forecasting import DRAWS
from pystan_mm.pomp.model import Model
from pystan_mm.pomp.particle_filter import RESAMPLING
from pystan_mm.pomp.states import positive_number
from pystan_mm.pomp.steps import Observed
from pystan_mm.results.storage import write_whole
from pystan_mm.results.summary import FORMATS
from pystan_mm.stan.engines import ENGINES

_WORDS = (
    *("Gaussian", "Poisson", "NegativeBinomial", "Bernoulli", "Cox", "Seasonal"),
    *("Brownian", "OrnsteinUhlenbeck"),
)
_EXAMPLE = "Poisson(Brownian()) + Seasonal(24, harmonics=2)"
_SAMPLER = (
    *("seed", "chains", "warmup", "draws", "engine", "method", "target_accept", "max_depth"),
    *("particles", "resampling", "thin", "checkpoint"),
)


def add_pomp_command(commands: Any) -> None:
    summary = "state-space models of values at irregular times"
    group = commands.add_parser("pomp", help=summary, description=summary)
    verbs = group.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary, add_arguments, run in (
        ("fit", "fit a model to a file, and print its summary and check", _add_fit, _fit),
        ("forecast", "forecast from a saved fit, as CSV", _add_forecast, _forecast),
        ("simulate", "simulate a model, as CSV", _add_simulate, _simulate),
        ("render", "print a model's Stan program", _add_render, _render),
    ):
        parser = verbs.add_parser(name, help=summary, description=summary)
        add_arguments(parser)
        parser.set_defaults(run=run)


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", required=True, metavar="SUM", help=f"as in '{_EXAMPLE}'; of {', '.join(_WORDS)}")
    add("--prior", action="append", metavar="NAME=PRIOR", help="as in 'scale=HalfNormal(2)'")
    add("--fix", action="append", metavar="NAME=VALUE", help="as in level.drift=0")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a table, as for `fit`; - for standard input")
    _add_model(parser)
    add = parser.add_argument_group("data (COL is a name, or a position from 0)").add_argument
    add("--time", action="append", metavar="COL", help="the times; DATE,TIME for two columns")
    add("--value", metavar="COL", help="the values; empty or NA where missing")
    add("--unit", help="the unit of time for periods and parameters, such as hour")
    add("--where", metavar="TEST", action="append", help="keep matching rows, as in 'site = 5'")
    add("--start", metavar="T", help="Cox: when observation began")
    add("--end", metavar="T", help="Cox: when observation ended")
    add("--ties", choices=POLICIES, help="Cox: for equal times (default: spread)")
    add(
        "--resolution", type=float, metavar="TICK", help="Cox: the clock's tick, for spreading ties"
    )
    add = parser.add_argument_group(
        "for a file that leaves its reading open; see `fit`"
    ).add_argument
    for flag in ("time-format", "timezone", "encoding", "separator", "decimal", "sheet"):
        add(f"--{flag}", metavar=flag.upper().removeprefix("TIME").lstrip("-"))
    add("--header", type=int, metavar="LINE")
    add("--dayfirst", action="store_const", const=True)
    add("--monthfirst", action="store_const", const=False, dest="dayfirst")
    add("--skip-unreadable", action="store_true")
    add = parser.add_argument_group("sampler").add_argument
    for flag, default in (("seed", "a new one"), ("chains", 4), ("warmup", 1000), ("draws", 1000)):
        add(f"--{flag}", type=int, metavar="N", help=f"(default: {default})")
    add("--method", choices=("nuts", "pmmh"), help="(default: nuts)")
    add("--engine", choices=ENGINES, help="nuts (default: CmdStan if installed, else embedded)")
    add("--target-accept", type=float, metavar="P", help="nuts: Stan's adapt_delta (default: 0.9)")
    add("--max-depth", type=int, metavar="N", help="nuts: Stan's max_treedepth (default: 10)")
    add("--particles", type=int, metavar="N", help="pmmh (default: found by a pilot run)")
    add("--resampling", choices=RESAMPLING, help="pmmh (default: systematic)")
    add("--thin", type=int, metavar="N", help="pmmh: proposals an iteration (default: 5)")
    add("--checkpoint", type=Path, metavar="FILE", help="pmmh: save the chains there, and resume")
    add = parser.add_argument_group("results").add_argument
    add("--prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--out", type=Path, metavar="DIR", help=f"write {', '.join(RESULTS[:6])} there")
    add("--force", action="store_true", help="replace earlier results in DIR")
    add("--strict", action="store_true", help="exit with status 3 if a diagnostic fails")
    add("--quiet", action="store_true", help="show no progress")


def _add_forecast(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", type=Path, metavar="FIT", help="a fit.nc, or the folder that holds one")
    add("--horizon", required=True, metavar="T", help="in the data's unit, or as in '36 hours'")
    add("--prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--draws", type=int, default=DRAWS, metavar="N", help=f"futures (default: {DRAWS})")
    add("--seed", type=int, metavar="N", help="(default: the fit's own)")
    _add_out(add)


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument_group("simulation").add_argument
    add("--param", action="append", metavar="NAME=VALUE", help="as in level.volatility=0.1")
    add("--params", metavar="JSON", help="all the parameters: a JSON object, or a file of one")
    add("--end", type=float, required=True, metavar="T", help="simulate from 0 to this time")
    add("--n-values", type=int, metavar="N", help="evenly spaced (default: 101); not for Cox")
    add("--unit", help="the unit that the times are in, for a period such as '1 day'")
    add("--seed", type=int, metavar="N", help="(default: a new one, which is reported)")
    _add_out(add)


def _add_out(add: Any) -> None:
    add("--out", type=Path, metavar="FILE", help="write the CSV there")
    add("--force", action="store_true", help="replace an earlier FILE")


def _add_render(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    parser.add_argument(
        "--engine", choices=ENGINES, default="auto", help="the engine to write it for"
    )


def _model(args: argparse.Namespace) -> Model:
    try:
        model = _only_model(_built(ast.parse(args.model.strip(), mode="eval").body))
    except InputError:
        raise
    except UNPARSABLE as error:
        cause = f" ({error})".replace(".__init__()", "") * isinstance(error, TypeError)
        raise InputError(
            f"Cannot read --model {args.model!r}{cause}. Write a sum such as '{_EXAMPLE}', with "
            f"plain numbers and the words {', '.join(_WORDS)}."
        ) from None
    priors = parse_assignments(args.prior, "--prior", parse_prior)
    fixed = parse_assignments(args.fix, "--fix", parse_value)
    return Model._of(model._structure.assuming(priors, fixed))


def _built(node: ast.expr) -> Any:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _only_model(_built(node.left)) + _only_model(_built(node.right))
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    word = ast.unparse(call.func).removeprefix("pomp.")
    if word not in _WORDS:
        return ast.literal_eval(node)
    named = {str(keyword.arg): _built(keyword.value) for keyword in call.keywords}
    return getattr(pomp, word)(*map(_built, call.args), **named)


def _only_model(found: Any) -> Model:
    if not isinstance(found, Model):
        raise TypeError("a state goes inside a model")
    return found


def _data(args: argparse.Namespace, model: Model) -> Observed:
    options = {name: getattr(args, name) for name in read_series.__kwdefaults__ or {}}
    if model._structure.family != "Cox":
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
        for path in filter(None, (args.file, args.checkpoint)):
            if Path(path).resolve() in {(folder / name).resolve() for name in RESULTS}:
                raise InputError(f"The results would replace {path}. Choose another --out.")
        check_folder(folder, args.force)
    data = _data(args, model)
    options = {name: value for name in _SAMPLER if (value := getattr(args, name)) is not None}
    if folder and args.checkpoint and args.checkpoint.parent.resolve() == folder.resolve():
        folder.mkdir(parents=True, exist_ok=True)
    fit = model.fit(data, progress=not args.quiet, **options)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        fit.save(folder / "fit.nc")
        for name in RESULTS[1:]:
            (folder / name).unlink(missing_ok=True)
    summary, check = fit.summary(prob), fit.check()
    if folder:
        texts = {"check.json": check_json(fit, check)}
        if fit.provenance["method"] == "nuts":
            texts |= {"model.stan": fit.stan_code(), "data.json": json.dumps(fit.stan_data())}
        for name, text in texts.items():
            write_whole(folder / name, text.encode())
        write_csv(summary, folder / "summary.csv")
        write_csv(fit.states(prob=prob), folder / "states.csv")
    table = summary.to_string(formatters=FORMATS, na_rep="-", index_names=False)
    print(printable(f"{fit}\n\n{table}\n\n{check}"), flush=True)
    return FAILED_DIAGNOSTICS if args.strict and fit.problems else 0


def _forecast(args: argparse.Namespace) -> None:
    check_csv_out(args)
    prob, fit = checked_prob(args.prob), load_pomp_fit(args.fit)
    forecast = fit.forecast(args.horizon, draws=args.draws, seed=args.seed)
    write_csv(forecast.summary(prob), args.out or sys.stdout)
    if args.out:
        print(forecast._describe(prob))


def _simulate(args: argparse.Namespace) -> None:
    import numpy as np

    check_csv_out(args)
    model, seed, end = _model(args), seed_or_new(args.seed), positive_number(args.end, "--end")
    params = read_params(args.params) | parse_assignments(args.param, "--param", parse_value)
    if model._structure.family == "Cox":
        if args.n_values is not None:
            raise InputError("A Cox process has as many events as it has. Leave out --n-values.")
        result = model.simulate(params, end=end, unit=args.unit, seed=seed)
    else:
        count = whole_number(
            101 if args.n_values is None else args.n_values, "--n-values", 1, 10**7
        )
        result = model.simulate(params, np.linspace(0, end, count), unit=args.unit, seed=seed)
    if args.seed is None:
        print(f"The seed was {seed}.", file=sys.stderr)
    table = result.states
    if result.series:
        table.insert(1, "value", result.series.values)
    elif result.events is not None:
        table = type(table)({"time": result.events.times})
    write_csv(table, args.out or sys.stdout)


def _render(args: argparse.Namespace) -> None:
    print(_model(args).stan_code(args.engine), end="")

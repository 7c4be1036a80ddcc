"""The ``hmm`` command: from files of towers and events to parameters and occupancy."""

import argparse
import io
import json
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pystan_mm import hmm
from pystan_mm.cli.batches import FAILED_DIAGNOSTICS
from pystan_mm.cli.fitting import check_json
from pystan_mm.cli.reading import printable
from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.hmm.checking import Check
from pystan_mm.hmm.likelihood import Impossible
from pystan_mm.hmm.plane import Plane
from pystan_mm.hmm.reading import REPEATS
from pystan_mm.inference.run import say
from pystan_mm.io import write_csv
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.results.storage import write_whole
from pystan_mm.results.summary import FORMATS
from pystan_mm.stan.engines import ENGINES

_ALWAYS = ("summary.csv", "occupancy.csv", "map.png")
_SAMPLED = ("fit.nc", "check.json", "model.stan", "data.json")
RESULTS = (*_ALWAYS, *_SAMPLED)
_SAMPLER = ("chains", "warmup", "draws", "engine", "target_accept", "max_depth")
# Each is a function of the distance as a share of the reach.
_SIGNALS: dict[str, Callable[[Floats], Floats]] = {
    "log": lambda share: -np.log(share),
    "linear": lambda share: 1 - share,
    "inverse-square": lambda share: share**-2,
    "flat": np.ones_like,
}


class _Outcome(NamedTuple):
    """``doubtful`` is what --strict fails. Only a posterior has a ``fit`` and a ``check``."""

    summary: Any
    occupancy: Floats
    text: str
    doubtful: bool
    fit: hmm.Fit | None = None
    check: Check | None = None


def add_hmm_command(commands: Any) -> None:
    summary = "locate devices on a grid from the towers that they connected to"
    example = "pystan-mm hmm towers.csv log.csv --width 10 --height 10 --reach 5 --out results"
    parser = commands.add_parser(
        "hmm", help=summary, description=summary, epilog=f"For example: {example}"
    )
    parser.add_argument("towers", metavar="TOWERS", help="a table with the columns tower, x and y")
    parser.add_argument("events", metavar="EVENTS", help="a table with device, time and tower")
    add = parser.add_argument_group("map (lengths are in the unit of x and y)").add_argument
    add("--width", type=int, required=True, metavar="N", help="tiles along x")
    add("--height", type=int, required=True, metavar="N", help="tiles along y")
    add("--reach", type=float, required=True, metavar="LENGTH", help="where a signal ends")
    add("--signal", choices=_SIGNALS, default="log", help="(default: log(reach / distance))")
    add("--tile-size", type=float, default=1.0, metavar="LENGTH", help="(default: 1)")
    centre = "the centre of the first tile (default: 0 0)"
    add("--origin", type=float, nargs=2, default=(0.0, 0.0), metavar=("X", "Y"), help=centre)
    add("--tower-columns", metavar="NAME,X,Y", help="the columns of TOWERS, if named otherwise")

    add = parser.add_argument_group("events (COL is a name, or a position from 0)").add_argument
    add("--step", metavar="T", help="such as '5 min' (default: 1, where times are whole numbers)")
    add("--device", metavar="COL")
    add("--time", metavar="COL", action="append", help="DATE,TIME for a date in two columns")
    add("--tower", metavar="COL")
    add("--repeats", choices=REPEATS, default="error", help="for several towers within a step")
    add("--where", metavar="TEST", action="append", help="keep matching rows, as in 'day = 3'")
    add("--time-format", metavar="FORMAT", help="number, unix, excel, a unit, or a pattern")
    order: dict[str, Any] = {"dest": "dayfirst", "action": "store_const"}
    add("--dayfirst", **order, const=True, help="01/02/2024 is 1 February")
    add("--monthfirst", **order, const=False, help="01/02/2024 is January 2")
    add("--timezone", metavar="ZONE", help="the zone of local dates, such as Europe/Berlin")
    add("--skip-unreadable", action="store_true", help="leave out bad rows and unknown towers")
    add("--encoding", metavar="NAME", help="of both files, such as cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help="of both files: . or ,")
    add("--separator", metavar="CHAR", help="a character, or tab or space")
    add("--header", type=int, metavar="LINE", help="the line of the column names; 0 for none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")

    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=("mle", "nuts"), default="mle", help="nuts gives Stan's posterior")
    add("--seed", type=int, metavar="N", help="(default: 0 for mle; a new one for nuts)")
    add("--chains", type=int, metavar="N", help="(default: 4)")
    add("--warmup", type=int, metavar="N", help="iterations a chain (default: 1000)")
    add("--draws", type=int, metavar="N", help="draws kept a chain (default: 1000)")
    add("--engine", choices=ENGINES, help="(default: CmdStan if installed, else embedded)")
    add("--target-accept", type=float, metavar="P", help="Stan's adapt_delta (default: 0.8)")
    add("--max-depth", type=int, metavar="N", help="Stan's max_treedepth (default: 10)")
    add("--prob", type=float, metavar="P", help="of the posterior's intervals (default: 0.95)")
    add = parser.add_argument_group("results").add_argument
    written = f"write {', '.join(_ALWAYS)} there; with nuts also {', '.join(_SAMPLED)}"
    add("--out", type=Path, metavar="DIR", help=written)
    add("--force", action="store_true", help="replace earlier results in DIR")
    add("--strict", action="store_true", help="exit with status 3 if a diagnostic fails")
    add("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(run=_locate)


def _locate(args: argparse.Namespace) -> int:
    _check_options(args)
    plane = Plane.of(args.width, args.height, args.origin, args.tile_size)
    if args.out:
        args.out = args.out.expanduser()
        check_folder(args)
    towers = hmm.read_towers(
        args.towers, columns=args.tower_columns, encoding=args.encoding, decimal=args.decimal
    )
    reading = {name: getattr(args, name) for name in hmm.read_observations.__kwdefaults__ or {}}
    observations = hmm.read_observations(args.events, towers, **reading)
    model = _grid(towers, args)
    try:
        outcome = (_sampled if args.method == "nuts" else _maximised)(model, observations, args)
    except Impossible as error:
        key = " and ".join(
            f"{k} is tower {towers.index.tolist()[k]!r}" for k in dict.fromkeys(error.events)
        )
        raise InputError(f"{error} Event {key}. See --step and --reach.") from None
    occupancy = outcome.occupancy
    if args.out:
        say(not args.quiet, f"Writing the results to {args.out}.")
        args.out.mkdir(parents=True, exist_ok=True)
        # Were the run cut short from here, no earlier result would pass for one of this fit.
        for name in RESULTS:
            (args.out / name).unlink(missing_ok=True)
        if fit := outcome.fit:
            fit.save(args.out / "fit.nc")
            write_whole(args.out / "check.json", check_json(fit, outcome.check).encode())
            write_whole(args.out / "model.stan", fit.stan_code().encode())
            write_whole(args.out / "data.json", json.dumps(fit.stan_data()).encode())
        write_csv(outcome.summary, args.out / "summary.csv")
        step, tile = np.nonzero(occupancy)
        table = _tiles(tile, occupancy[step, tile], plane)
        table.insert(0, "time", observations.index[step])
        write_csv(table, args.out / "occupancy.csv")
        write_whole(args.out / "map.png", _map(model, occupancy, plane.towers(towers).places))
    mean = occupancy.mean(axis=0)
    busiest = np.argsort(-mean.round(10), kind="stable")[:5]
    formats = {"x": "{:.10g}".format, "y": "{:.10g}".format, "devices": "{:.4g}".format}
    top = _tiles(busiest, mean[busiest], plane).to_string(index=False, formatters=formats)
    period = f"in the steps from {observations.index[0]} to {observations.index[-1]}"
    print(printable(f"{outcome.text}\n\nThe busiest tiles, on average {period}:\n{top}"))
    return FAILED_DIAGNOSTICS if args.strict and outcome.doubtful else 0


def _check_options(args: argparse.Namespace) -> None:
    if args.towers == args.events == "-":
        raise InputError("Only one of TOWERS and EVENTS can be standard input. Name a file.")
    given = [name for name in (*_SAMPLER, "prob") if getattr(args, name) is not None]
    if given and args.method == "mle":
        raise InputError(f"--{given[0].replace('_', '-')} is for a posterior. Add --method nuts.")
    args.prob = checked_prob(0.95 if args.prob is None else args.prob)


def check_folder(args: argparse.Namespace) -> None:
    """Find out before the fit, not after it, that its results cannot be kept."""
    results = [args.out / name for name in RESULTS]
    try:
        present = [path for path in results if path.exists()]
        tempfile.TemporaryFile(dir=next(p for p in results[0].parents if p.exists())).close()
    except OSError as error:
        raise InputError(f"Cannot write to {args.out}: {error.strerror}. Change --out.") from None
    inputs = {Path(path).expanduser().resolve() for path in (args.towers, args.events)}
    for path in present:
        if path.resolve() in inputs or path.is_dir():
            what = "a folder" if path.is_dir() else "read"
            raise InputError(f"The results would replace {path}, which is {what}. Change --out.")
    if present and not args.force:
        names = ", ".join(path.name for path in present)
        raise InputError(f"{args.out} already holds {names}. Choose another --out, or add --force.")


def _grid(towers: Any, args: argparse.Namespace) -> hmm.Grid:
    signal = partial(_signal, args.signal, args.reach)
    lengths = {"reach": args.reach, "origin": args.origin, "tile_size": args.tile_size}
    emissions = hmm.tower_emissions(args.width, args.height, towers, signal, **lengths)
    return hmm.Grid(args.width, args.height, emissions=emissions)


def _signal(name: str, reach: float, distance: Floats) -> Floats:
    return _SIGNALS[name](distance / reach)


def _sampled(model: hmm.Grid, observations: Any, args: argparse.Namespace) -> _Outcome:
    options = {name: value for name in _SAMPLER if (value := getattr(args, name)) is not None}
    fit = model.fit(observations, seed=args.seed, progress=not args.quiet, **options)
    summary, check = fit.summary(args.prob), fit.check()
    table = summary.to_string(formatters=FORMATS, na_rep="-", index_names=False)
    text = f"{fit}\n\n{table}\n\n{check}"
    return _Outcome(summary, fit.occupancy(), text, bool(fit.problems), fit, check)


def _maximised(model: hmm.Grid, observations: Any, args: argparse.Namespace) -> _Outcome:
    import pandas as pd

    subject = model._estimable(observations)
    say(not args.quiet, f"Fitting {subject} by maximum likelihood.")
    with warnings.catch_warnings(record=True) as caught:
        best = model.mle(observations, seed=args.seed or 0)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    summary = pd.DataFrame({"estimate": best.params, "stderr": best.stderr})
    return _Outcome(
        summary.rename_axis("parameter"),
        model.occupancy(observations, best.params),
        f"{model._title()} fitted to {subject}\n\n{best}",
        any(warning.category is FitWarning for warning in caught),
    )


def _tiles(tile: Any, devices: Floats, plane: Plane) -> Any:
    import pandas as pd

    x, y = plane.centres(tile).round(10).T
    return pd.DataFrame({"tile": tile, "x": x, "y": y, "devices": devices})


def _map(model: hmm.Grid, occupancy: Floats, places: Floats) -> bytes:
    from matplotlib.figure import Figure

    figure, image = Figure((6, 4.8), layout="constrained"), io.BytesIO()
    middle = (np.array(model.shape) - 1) / 2
    near = places[(np.abs(places - middle) <= 1.5 * middle + 2).all(axis=1)]
    hmm.plots.tiles(model, occupancy, towers=near if len(near) else None, ax=figure.subplots())
    figure.savefig(image, format="png", dpi=150)
    return image.getvalue()

"""The ``hmm`` command: from files of towers and events to parameters and occupancy."""

import argparse
import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pystan_mm import hmm
from pystan_mm.cli import flags, outputs
from pystan_mm.cli.parser import Command, Flag, Section
from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.hmm.checking import Check
from pystan_mm.hmm.likelihood import Impossible
from pystan_mm.hmm.reading import REPEATS
from pystan_mm.hmm.structure.plane import Plane
from pystan_mm.inference.run import say
from pystan_mm.io import write_csv
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.results.storage import write_whole

_ALWAYS = ("summary.csv", "occupancy.csv", "map.png")
_SAMPLED = ("fit.nc", "check.json", "model.stan", "data.json")
_RESULTS = (*_ALWAYS, *_SAMPLED)
_NUTS = tuple(flag for flag in flags.SAMPLER.flags if flag not in (flags.SEED, flags.METHOD))
# Each is a function of the distance as a share of the reach.
_SIGNALS: dict[str, Callable[[Floats], Floats]] = {
    "log": lambda share: -np.log(share),
    "linear": lambda share: 1 - share,
    "inverse-square": lambda share: share**-2,
    "flat": np.ones_like,
}


class _Estimation(NamedTuple):
    """``has_problems`` is what --strict fails. Only a posterior has a ``fit`` and a ``check``."""

    summary: Any
    occupancy: Floats
    text: str
    has_problems: bool
    check: Check | None = None


def _hmm(args: argparse.Namespace) -> int:
    _check_options(args)
    plane = Plane.of(args.width, args.height, args.origin, args.tile_size)
    if args.out:
        args.out = args.out.expanduser()
        outputs.check_inputs(args.out, (args.towers, args.events), _RESULTS)
        outputs.check_folder(args.out, args.force, _RESULTS)
    towers = hmm.read_towers(
        args.towers, columns=args.tower_columns, encoding=args.encoding, decimal=args.decimal
    )
    reading = flags.options_for(hmm.read_observations, args)
    observations = hmm.read_observations(args.events, towers, **reading)
    model = _grid(towers, args)
    with _naming_towers(towers):
        if args.method == "mle":
            fit, outcome = None, _maximised(model, observations, args)
        else:
            options = flags.given(args, (*_NUTS, flags.METHOD))
            fit = model.fit(observations, seed=args.seed, progress=not args.quiet, **options)
    with outputs.keeping_results(args.out, fit, _RESULTS), _naming_towers(towers):
        if fit:
            outcome = _described(fit, args)
        occupancy = outcome.occupancy
        if args.out:
            say(not args.quiet, f"Writing the results to {args.out}.")
            if fit:
                outputs.write_results(args.out, fit, outcome.summary, outcome.check)
            else:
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
    outputs.show(f"{outcome.text}\n\nThe busiest tiles, on average {period}:\n{top}")
    return outputs.exit_status(args, outcome.has_problems)


@contextlib.contextmanager
def _naming_towers(towers: Any) -> Iterator[None]:
    try:
        yield
    except Impossible as error:
        key = " and ".join(
            f"{k} is tower {towers.index.tolist()[k]!r}" for k in dict.fromkeys(error.events)
        )
        raise InputError(f"{error} Event {key}. See --step and --reach.") from None


def _check_options(args: argparse.Namespace) -> None:
    if args.towers == args.events == "-":
        raise InputError("Only one of TOWERS and EVENTS can be standard input. Name a file.")
    given = list(flags.given(args, (*_NUTS, flags.PROB)))
    if given and args.method == "mle":
        raise InputError(f"--{given[0].replace('_', '-')} is for a posterior. Add --method nuts.")
    args.prob = checked_prob(0.95 if args.prob is None else args.prob)


def _grid(towers: Any, args: argparse.Namespace) -> hmm.Grid:
    def signal(distance: Floats) -> Floats:
        return _SIGNALS[args.signal](distance / args.reach)

    lengths = {"reach": args.reach, "origin": args.origin, "tile_size": args.tile_size}
    emissions = hmm.tower_emissions(args.width, args.height, towers, signal, **lengths)
    return hmm.Grid(args.width, args.height, emissions=emissions)


def _described(fit: hmm.Fit, args: argparse.Namespace) -> _Estimation:
    summary, check = fit.summary(args.prob), fit.check()
    text = outputs.fit_text(fit, summary, check)
    return _Estimation(summary, fit.occupancy(), text, bool(fit.problems), check)


def _maximised(model: hmm.Grid, observations: Any, args: argparse.Namespace) -> _Estimation:
    import pandas as pd

    subject = model._estimable(observations)
    say(not args.quiet, f"Fitting {subject} by maximum likelihood.")
    with warnings.catch_warnings(record=True) as caught:
        best = model.mle(observations, seed=args.seed or 0)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    summary = pd.DataFrame({"estimate": best.params, "stderr": best.stderr})
    return _Estimation(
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


_CENTRE = "the centre of the first tile"
_MAP = Section(
    "map (lengths are in the unit of x and y)",
    Flag("--width N", "tiles along x", type=int, required=True),
    Flag("--height N", "tiles along y", type=int, required=True),
    Flag("--reach LENGTH", "where a signal ends", type=float, required=True),
    Flag("--signal", "log is log(reach / distance)", choices=_SIGNALS, default="log"),
    Flag("--tile-size LENGTH", type=float, default=1.0),
    Flag("--origin", _CENTRE, type=float, nargs=2, metavar=("X", "Y"), default=(0.0, 0.0)),
    Flag("--tower-columns NAME,X,Y", "the columns of TOWERS, if named otherwise"),
)
_EVENTS = Section(
    f"events {flags.COLUMNS}",
    Flag("--step T", "such as '5 min'", unset="1, where times are whole numbers"),
    *(Flag("--device COL"), flags.TIME, Flag("--tower COL")),
    Flag("--repeats", "for several towers within a step", choices=REPEATS, default="error"),
    *(flags.WHERE, *flags.FORMAT.flags),
    about="--encoding and --decimal hold for TOWERS too. --skip-unreadable also leaves out the "
    "rows of unknown towers.",
)
_METHOD = flags.METHOD.but(
    "all but mle give a posterior", choices=("mle", "nuts", "importance", "smc"), default="mle"
)
COMMAND = Command(
    "hmm",
    "locate devices on a grid from the towers that they connected to",
    _hmm,
    [
        Flag("TOWERS", "a table with the columns tower, x and y"),
        Flag("EVENTS", "a table with device, time and tower"),
        *(_MAP, _EVENTS),
        Section("estimation", _METHOD, flags.SEED.but(unset="0 for mle, else a new one"), *_NUTS),
        flags.results(f"{', '.join(_ALWAYS)} (with nuts also {', '.join(_SAMPLED)})"),
    ],
    example="pystan-mm hmm towers.csv log.csv --width 10 --height 10 --reach 5 --out results",
)

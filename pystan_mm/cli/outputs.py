"""What the commands print, and what they write to ``--out``."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from pystan_mm.batches.plan import INDEX
from pystan_mm.core.errors import InputError
from pystan_mm.io.writing import as_utf8, withdraw, write_csv
from pystan_mm.results.check import Check
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.rescue import check_room, keeping_fit
from pystan_mm.results.storage import write_whole
from pystan_mm.results.summary import FORMATS
from pystan_mm.stan.source import is_within

RESULTS = (
    *("fit.nc", "summary.csv", "states.csv", "check.json"),
    *("model.stan", "data.json", "report.html", "analysis.toml"),
)
_FAILED_DIAGNOSTICS = 3


def show(text: str) -> None:
    print(text, flush=True)


def show_program(code: str) -> None:
    """Print a Stan program, in the encoding in which it is read again."""
    with as_utf8(sys.stdout):
        print(code, end="")


def fit_text(fit: BaseFit, summary: Any, check: Check | None) -> str:
    table = summary.to_string(formatters=FORMATS, na_rep="-", index_names=False)
    return f"{fit}\n\n{table}\n\n{check or 'There is no gap between events to check.'}"


def exit_status(args: argparse.Namespace, problems: object) -> int:
    return _FAILED_DIAGNOSTICS if args.strict and problems else 0


def check_files(args: argparse.Namespace, *names: str, csv: bool = True) -> None:
    """Guard the files that these flags name. Not even --force writes a CSV over a fit."""
    for name, path in ((name, getattr(args, name)) for name in names if getattr(args, name)):
        if csv and path.suffix == ".nc":
            raise InputError(f"--{name} is a CSV file, and {path} names a fit. Choose another.")
        if path.is_file() and not args.force:
            raise InputError(f"{path} already exists. Choose another --{name}, or add --force.")


def by_columns(table: Any, columns: list[str]) -> Any:
    """The table with these columns, one for each part of a label, in place of ``group``."""
    labels = [label if len(columns) > 1 else (label,) for label in table.pop("group")]
    for position, name in enumerate(columns):
        table.insert(position, name, [label[position] for label in labels], allow_duplicates=True)
    return table


def write_simulation(args: argparse.Namespace, table: Any, seed: int) -> None:
    if args.seed is None:
        print(f"The seed was {seed}.", file=sys.stderr)
    write_csv(table, args.out or sys.stdout)


def check_inputs(folder: Path, inputs: Iterable[Any], names: Iterable[Any] = RESULTS) -> None:
    """Refuse to write over what the run reads, even with --force."""
    for given, name in product(filter(None, inputs), filter(None, names)):
        path, result = Path(given).expanduser().resolve(), (folder / name).resolve()
        if path == result or (path.exists() and result.exists() and path.samefile(result)):
            raise InputError(f"The results would replace {given}, which is read. Write elsewhere.")


def check_folder(folder: Path, force: bool, names: Sequence[str] = (*RESULTS, INDEX)) -> None:
    """Find out before the fit, not after it, that its results cannot be kept."""
    cure = "Choose another --out"
    try:
        present = [name for name in names if (folder / name).exists()]
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. {cure}.") from None
    if INDEX in present:
        raise InputError(f"{folder} holds a batch from --each. {cure}.")
    if folders := [folder / name for name in present if (folder / name).is_dir()]:
        raise InputError(f"The results would replace {folders[0]}, which is a folder. {cure}.")
    if present and not force:
        raise InputError(f"{folder} already holds {', '.join(present)}. {cure}, or add --force.")
    check_room(folder / "fit.nc", None, 0, cure)


def check_links(folder: Path) -> None:
    """A folder from someone else may hold links, through which results would replace any file."""
    names = (*RESULTS, INDEX, "status.csv", "standard_input", "fits")
    for path in (*(folder / name for name in names), *folder.glob("fits/*")):
        if not is_within(path, folder):
            raise InputError(
                f"{path} is a link that leads out of {folder}, and the results would be written "
                "through it. Remove the link, or add --force if you made it."
            )


@contextlib.contextmanager
def keeping_results(
    folder: Path | None, fit: Any, names: Sequence[str] = RESULTS, inputs: Iterable[Any] = ()
) -> Iterator[None]:
    """Save the fit, if there is one, before all that follows from it, which may yet fail.

    The other results of an earlier run are removed. Were the run cut short from here, none of them
    would pass for one of this fit.
    """
    path, kept = folder and folder / "fit.nc", {Path(each).resolve() for each in inputs if each}

    def guard(is_saved: bool) -> contextlib.AbstractContextManager[None]:
        return keeping_fit(fit, path, is_saved) if fit else contextlib.nullcontext()

    with guard(is_saved=False):
        if folder:
            make_folder(folder)
        if path and fit:
            fit.save(path)
    with guard(is_saved=True):
        for result in [folder / name for name in names] if folder else ():
            if not (fit and result == path) and result.resolve() not in kept:
                withdraw(result)
        yield


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another --out.") from None


def write_results(folder: Path, fit: BaseFit, summary: Any, check: Check | None) -> None:
    """Write what every posterior has: its summary, its check, and any Stan program that ran."""
    if fit.provenance["method"] != "pmmh":
        write_whole(folder / "model.stan", fit.stan_code().encode())
        write_whole(folder / "data.json", json.dumps(fit.stan_data()).encode())
    write_csv(summary, folder / "summary.csv")
    figures = check.to_dict() if check else {"n_gaps": 0}
    text = json.dumps({**figures, "problems": [*map(vars, fit.problems)]}, indent=2)
    write_whole(folder / "check.json", f"{text}\n".encode())

"""The ``report`` command."""

import argparse

from pystan_mm.cli import flags
from pystan_mm.cli.outputs import check_not_replaced
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.cli.saved_fits import chosen
from pystan_mm.core.errors import InputError
from pystan_mm.loading import fit_file
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.report import report_html
from pystan_mm.results.storage import write_whole


def _report(args: argparse.Namespace) -> None:
    prob = checked_prob(args.prob)
    source = fit_file(args.fit.expanduser())
    target = (args.out or source.parent).expanduser()
    if target.is_dir():
        target /= "report.html"
    if target.exists() and source.exists() and target.samefile(source):
        raise InputError(f"--out {target} is the fit itself. Choose another, such as report.html.")
    check_not_replaced(target, args.force)
    fit, window = chosen(args, target)
    page = report_html(fit, title=args.title, window=window, prob=prob)
    write_whole(target, page.encode(errors="replace"))
    print(target)


COMMAND = Command(
    "report",
    "write one self-contained HTML page about a saved fit",
    _report,
    [
        flags.FIT,
        flags.OUT.but("write the page there", unset="report.html beside the fit"),
        flags.FORCE,
        Flag("--title TEXT", unset="the model and the number of events"),
        flags.FIT_GROUP.but(unset="all the groups"),
        flags.WINDOW.but("the window to plot over time", unset="the first"),
        *(flags.PROB, flags.NEW_DATA),
    ],
)

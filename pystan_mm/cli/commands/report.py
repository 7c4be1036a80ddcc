"""The ``report`` command."""

import argparse

from pystan_mm.cli import flags
from pystan_mm.cli.outputs import check_files
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.cli.saved_fits import chosen
from pystan_mm.loading import fit_file
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.report import report_html
from pystan_mm.results.storage import write_whole


def _report(args: argparse.Namespace) -> None:
    prob, target = checked_prob(args.prob), (args.out or fit_file(args.fit).parent).expanduser()
    args.out = target / "report.html" if target.is_dir() else target
    fit, window = chosen(args, args.out)
    check_files(args, "out", csv=False)
    page = report_html(fit, title=args.title, window=window, prob=prob)
    write_whole(args.out, page.encode(errors="replace"))
    print(args.out)


_FLAGS = (
    *(flags.FIT, flags.OUT.but("write the page there", unset="report.html beside the fit")),
    *(flags.FORCE, Flag("--title TEXT", unset="the model and the size of the data")),
    flags.FIT_GROUP.but(unset="all the groups"),
    flags.WINDOW.but("the window to plot over time", unset="the first"),
    *(flags.PROB, flags.NEW_DATA),
)
COMMAND = Command("report", "write one self-contained HTML page about a saved fit", _report, _FLAGS)

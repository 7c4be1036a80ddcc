"""The ``report`` command."""

import argparse
from pathlib import Path
from typing import Any

from pystan_mm.cli.labels import group_written, label_written
from pystan_mm.core.errors import InputError
from pystan_mm.loading import fit_file, load_event_fit
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.report import report_html
from pystan_mm.results.storage import write_whole


def add_report_command(commands: Any) -> None:
    summary = "write one self-contained HTML page about a saved fit"
    parser = commands.add_parser("report", help=summary, description=summary)
    add = parser.add_argument
    add("fit", type=Path, metavar="FIT", help="a saved fit, or the folder that holds fit.nc")
    add("--out", type=Path, metavar="FILE", help="(default: report.html beside the fit)")
    add("--force", action="store_true", help="replace an earlier page")
    add("--title", metavar="TEXT", help="(default: the model and the number of events)")
    add("--group", metavar="LABEL", help="report on one group of a pooled fit (default: on all)")
    add("--window", metavar="NAME", help="the window to plot over time (default: the first)")
    add("--prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    parser.set_defaults(run=_report)


def _report(args: argparse.Namespace) -> None:
    prob = checked_prob(args.prob)
    source = fit_file(args.fit.expanduser())
    fit = load_event_fit(source)
    target = (args.out or source.parent).expanduser()
    if target.is_dir():
        target /= "report.html"
    if target.exists() and target.samefile(source):
        raise InputError(f"--out {target} is the fit itself. Choose another, such as report.html.")
    if target.exists() and not args.force:
        raise InputError(f"{target} already exists. Choose another --out, or add --force.")
    if args.group is not None:
        fit = group_written(args.group, fit)
    window = label_written(args.window, fit._data.labels)
    page = report_html(fit, title=args.title, window=window, prob=prob)
    write_whole(target, page.encode(errors="replace"))
    print(target)

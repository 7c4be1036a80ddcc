"""The events or the counts that the flags ask for."""

import argparse
from typing import Any

from pystan_mm.core.errors import InputError
from pystan_mm.data import Events
from pystan_mm.io.counts import counts_with_facts
from pystan_mm.io.events import read_with_facts


def read_data(file: Any, args: argparse.Namespace, options: dict[str, Any]) -> tuple[Any, Any]:
    """As ``read_with_facts`` with these options, unless ``--count`` or ``--binned`` is given."""
    if args.count is not None and args.binned:
        raise InputError("--count reads counts, and --binned makes them from events. Drop one.")
    if args.absent and args.count is None:
        raise InputError("--absent says what a missing row of counts means. Add --count COL.")
    if args.count is not None:
        given = {k: v for k, v in options.items() if v is not None and v is not False}
        if given.get("ties") == "spread":
            del given["ties"]
        given |= {name: options[name] for name in ("dayfirst", "header")}
        return counts_with_facts(file, args.count, args.bin_width, args.absent, given)
    if not args.binned:
        if args.bin_width is not None:
            raise InputError("--bin-width needs bins. Add --binned, or --count COL.")
        return read_with_facts(file, **options)
    ties = "keep" if options.get("ties") in (None, "spread") else options["ties"]
    found, facts = read_with_facts(file, **options | {"ties": ties})
    if isinstance(found, Events):
        return found.binned(args.bin_width), facts
    return {label: events.binned(args.bin_width) for label, events in found.items()}, facts

"""Finding a group or a window by the text that a user types. Labels may be numbers or tuples."""

import argparse
from collections.abc import Hashable, Sequence
from typing import Any

from pystan_mm.core.errors import InputError
from pystan_mm.core.labels import label_texts
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import PooledFit


def label_written(text: str | None, labels: Sequence[Hashable]) -> Hashable:
    """The label that tables show as ``text``, or else the text. ``a,b`` stands for ("a", "b")."""
    joined = [",".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels]
    bare = text and text.strip("()").replace(", ", ",")
    for wanted, texts in ((text, label_texts(labels)), (text, joined), (bare, joined)):
        if wanted is not None and texts.count(wanted) == 1:
            return labels[texts.index(wanted)]
    return text


def chosen(fit: Fit | PooledFit, args: argparse.Namespace) -> tuple[Any, Hashable]:
    """The fit of the group that --group names, or else the whole; and the label of --window."""
    if args.group is not None:
        if not isinstance(fit, PooledFit):
            raise InputError("This fit is not pooled, so it has no groups. Leave out --group.")
        fit = fit.group(label_written(args.group, fit.groups))
    return fit, label_written(args.window, fit._data.labels)

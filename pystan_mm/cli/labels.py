"""Finding a group or a window by the text that a user types. Labels may be numbers or tuples."""

from collections.abc import Hashable, Sequence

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


def group_written(text: str, fit: Fit | PooledFit) -> Fit:
    if not isinstance(fit, PooledFit):
        raise InputError("This fit is not pooled, so it has no groups. Leave out --group.")
    return fit.group(label_written(text, fit.groups))

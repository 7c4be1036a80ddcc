"""The summary table of posterior draws, and how a notebook shows it."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np

from pystan_mm.core import Floats, pd
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.numerics.spin import spin, standard_deviation

# Each column, and how it is shown: in significant digits, so that a rate of 2e-6 is not 0.000.
FORMATS = {
    **dict.fromkeys(("mean", "sd", "spin_lower", "spin_upper"), "{:.4g}".format),
    **dict.fromkeys(("ess_bulk", "ess_tail"), "{:.0f}".format),
    "r_hat": "{:.3f}".format,
}


def summarised(
    labelled: Iterable[tuple[str, str, Floats]],
    bounds: Mapping[str, tuple[float, float]],
    prob: float,
    bootstrap: int,
    seed: int,
) -> "pd.DataFrame":
    """The table of any rows, given as ``rows`` gives them."""
    table: dict[str, tuple[float, ...]] = {}
    for name, label, draws in labelled:
        first = float(draws[0, 0])
        if (draws == first).all():
            table[label] = (first, 0.0, first, first, np.nan, np.nan, np.nan)
        elif not np.isfinite(draws).all():
            table[label] = (np.nan,) * len(FORMATS)
        else:
            low, high = bounds.get(name, (None, None))
            interval = spin(draws, prob, low, high, bootstrap=bootstrap, seed=seed)
            table[label] = (draws.mean(), standard_deviation(draws), *interval, *convergence(draws))
    return pd.DataFrame(table.values(), pd.Index(table, name="parameter"), list(FORMATS))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def fit_html(text: str, table: str) -> str:
    """The plain repr, escaped since names and units are users' text, and then a table's HTML."""
    title, *rest = map(escape, text.splitlines())
    lines = "<br>".join([f"<strong>{title}</strong>", *rest])
    # Notebooks would otherwise typeset whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{table}</div>'

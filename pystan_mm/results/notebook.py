"""How a fit shows itself in a notebook."""

from html import escape
from typing import TYPE_CHECKING

from pystan_mm.results.summary import FORMATS

if TYPE_CHECKING:
    import pandas as pd


def fit_html(text: str, summary: "pd.DataFrame") -> str:
    """The plain repr, then the summary. Names and units are users' text, so all is escaped."""
    title, *rest = map(escape, text.splitlines())
    table = summary.to_html(formatters=FORMATS, na_rep="-", index_names=False, border=0)
    lines = "<br>".join([f"<strong>{title}</strong>", *rest])
    # Notebooks would otherwise typeset whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{table}</div>'

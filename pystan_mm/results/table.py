"""A summary for print: a data frame of text that writes itself as LaTeX and as Markdown.

The rows' names hold users' labels, which may contain any character. Both writers escape all that
their language would act on, so a label comes out as it went in. This module loads pandas, so it is
imported only when a table is asked for.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from pystan_mm.results.storage import write_whole

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"\\text{word}{{}}" for sign, word in (_WORDS | {"|": "bar"}).items()}
    # After a line's end, LaTeX would take these for that command's options.
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {"`": "\\textasciigrave{}", "\N{EN DASH}": "--"}
)
_NUMBER = r"(-?\d+(?:\.\d+)?)(?:e([-+]\d+))?"


class SummaryTable(pd.DataFrame):  # type: ignore[misc]
    """What ``fit.table`` returns. A choice of its rows or columns is a ``SummaryTable`` too."""

    @property
    def _constructor(self) -> type["SummaryTable"]:
        return SummaryTable

    def to_latex(self, buf: str | os.PathLike[str] | None = None) -> str:
        """A ``tabular`` with the rules of the booktabs package; also written to a file ``buf``."""
        heading, *body = (" & ".join(row) + r" \\" for row in self._cells(_latex, _latex_numbers))
        sides = "".join("l" if is_text else "r" for is_text in self._is_text)
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule", *body]
        return _written([*lines, r"\bottomrule", r"\end{tabular}"], buf)

    def to_markdown(self, buf: str | os.PathLike[str] | None = None) -> str:
        """A pipe table, as GitHub and pandoc read it; also written to a file ``buf``."""
        heading, *body = self._cells(_markdown, _markdown)
        rule = [":--" if is_text else "--:" for is_text in self._is_text]
        return _written([f"| {' | '.join(row)} |" for row in (heading, rule, *body)], buf)

    @property
    def _is_text(self) -> list[bool]:
        return [True, *(name == "unit" for name in self.columns)]

    def _cells(self, text: Callable[[str], str], numbers: Callable[[str], str]) -> list[list[str]]:
        writers = [text if is_text else numbers for is_text in self._is_text]
        heading = [text(_one_line(name)) for name in (self.index.name or "", *self.columns)]
        return [heading] + [
            [write(_one_line(cell)) for write, cell in zip(writers, row, strict=True)]
            for row in self.itertuples(name=None)
        ]

    def __repr__(self) -> str:
        return str(self.to_string(index_names=False))

    def _repr_html_(self) -> str:
        table = self.to_html(index_names=False, border=0)
        # Notebooks would otherwise typeset whatever stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def _one_line(cell: Any) -> str:
    return re.sub(r"[\s\x00-\x1f]+", " ", str(cell))


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-\0", text).translate(_LATEX).replace("\0", "{}")


def _latex_numbers(cell: str) -> str:
    def typeset(number: re.Match[str]) -> str:
        power = rf" \times 10^{{{int(number[2])}}}" if number[2] else ""
        return f"${number[1]}{power}$" if power or number[1].startswith("-") else number[1]

    is_numeric = re.fullmatch(f"{_NUMBER}( to {_NUMBER})?", cell)
    return re.sub(_NUMBER, typeset, cell) if is_numeric else _latex(cell)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~^$@]", r"\\\g<0>", text)


def _written(lines: list[str], path: str | os.PathLike[str] | None) -> str:
    text = "\n".join(lines) + "\n"
    if path is not None:
        write_whole(Path(path), text.encode(errors="replace"))
    return text

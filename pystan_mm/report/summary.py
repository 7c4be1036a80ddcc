"""The report's summary: ``fit.table``, with the label by which code and plots know each row."""

from typing import NamedTuple

from pystan_mm.results.fit import BaseFit


class Row(NamedTuple):
    label: str
    words: str
    unit: str
    cells: list[str]


def table_rows(fit: BaseFit, prob: float) -> list[Row]:
    pairs = zip(fit._rows(), fit.table(prob).itertuples(name=None), strict=True)
    return [
        Row(label, words, unit, [_with_minus(cell) for cell in (mean, interval, sd, *mixing)])
        for (_, label, _), (words, unit, mean, sd, interval, *mixing) in pairs
    ]


def _with_minus(cell: str) -> str:
    return cell.replace("-", "\N{MINUS SIGN}").replace("e\N{MINUS SIGN}", "e-")

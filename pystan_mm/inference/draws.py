"""Draws are arrays of the shape (chains, draws, ...), by name. These pick and label them."""

from collections.abc import Iterator

import numpy as np

from pystan_mm.core.arrays import Floats, Params


def spaced(draws: dict[str, Floats], count: int) -> list[dict[str, Floats]]:
    """Up to ``count`` draws, evenly spaced through (chains, draws, ...) arrays."""
    chains, length = next(iter(draws.values())).shape[:2]
    total = chains * length
    picks = ((np.arange(min(count, total)) + 0.5) * total / min(count, total)).astype(int)
    return [{name: v[divmod(k, length)] for name, v in draws.items()} for k in picks]


def labelled_entries(name: str, shape: tuple[int, ...]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The label and index of each entry, without the generator's redundant diagonal."""
    for index in np.ndindex(shape):
        if name != "generator" or index[0] != index[1]:
            yield f"{name}[{', '.join(map(str, index))}]" if index else name, index


def rows(posterior: Params) -> Iterator[tuple[str, str, Floats]]:
    """The parameter, label and (chains, draws) values of each row of the table."""
    for name, values in posterior.items():
        for label, index in labelled_entries(name, values.shape[2:]):
            yield name, label, np.moveaxis(values, (0, 1), (-2, -1))[index]

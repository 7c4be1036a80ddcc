"""Draws are arrays of the shape (chains, draws, ...), by name. These pick and label them.

They also hold on to them. A sampler gives its draws to ``hold`` as soon as it has them, and an
error that then leaves ``holding`` carries them along, out of a worker process too.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, Params

_HELD: ContextVar[Params | None] = ContextVar("held", default=None)


def hold(draws: Params) -> None:
    if (held := _HELD.get()) is not None:
        held.clear()
        held.update(draws)


@contextmanager
def holding() -> Iterator[None]:
    token = _HELD.set(held := Params())
    try:
        yield
    except BaseException as error:
        if held:
            vars(error)["held_draws"] = held
        raise
    finally:
        _HELD.reset(token)


def take_held(error: BaseException) -> Params:
    return Params(vars(error).pop("held_draws", {}))


def spaced(draws: dict[str, Floats], count: int) -> list[dict[str, Floats]]:
    """Up to ``count`` draws, evenly spaced through (chains, draws, ...) arrays."""
    chains, length = next(iter(draws.values())).shape[:2]
    total = chains * length
    picks = ((np.arange(min(count, total)) + 0.5) * total / min(count, total)).astype(int)
    return [{name: v[divmod(k, length)] for name, v in draws.items()} for k in picks]


class Layout(NamedTuple):
    """How one array's entries are labelled.

    ``words`` has, for some axes, a word for each place. A ``hollow`` array is a generator, whose
    diagonal is redundant and gets no rows.
    """

    words: Mapping[int, Sequence[str]] = {}
    hollow: bool = False


def labelled_entries(
    name: str, shape: tuple[int, ...], layout: Layout | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The label and index of each entry, such as ``rate[ann, 0]``."""
    for index in np.ndindex(shape):
        if not (layout and layout.hollow) or index[-2] != index[-1]:
            yield entry_label(name, index, layout), index


def entry_label(name: str, index: tuple[int, ...], layout: Layout | None = None) -> str:
    named = layout.words if layout else {}
    words = [named[axis][k] if axis in named else k for axis, k in enumerate(index)]
    return f"{name}[{', '.join(map(str, words))}]" if index else name


def rows(
    posterior: Params, layouts: Mapping[str, Layout] | None = None
) -> Iterator[tuple[str, str, Floats]]:
    """The parameter, label and (chains, draws) values of each row of a summary."""
    for name, values in posterior.items():
        for label, index in labelled_entries(name, values.shape[2:], (layouts or {}).get(name)):
            yield name, label, np.moveaxis(values, (0, 1), (-2, -1))[index]

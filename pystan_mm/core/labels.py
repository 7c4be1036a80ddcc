"""The labels of groups: how they are matched, written and stored.

A table read from a file cannot tell the number 7 from the text "7", so a label that has no exact
match takes one that is spelled like it.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np


def label_texts(labels: Sequence[Hashable]) -> list[str]:
    """The labels as text, with quotes only where two would otherwise read the same."""
    texts = [str(label) for label in labels]
    return texts if len(set(texts)) == len(texts) else [repr(label) for label in labels]


def places(labels: Sequence[Hashable], among: Sequence[Hashable]) -> list[int]:
    """Where each label is among some plain ones, or -1."""
    exact = {label: row for row, label in enumerate(among)}
    spelled = {_spelled(label): row for label, row in exact.items()}
    return [exact.get(key, spelled.get(_spelled(key), -1)) for key in map(plain_label, labels)]


def plain_label(label: Any) -> Hashable:
    """A label in types that a saved fit gives back unchanged."""
    if isinstance(label, tuple):
        return tuple(map(plain_label, label))
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return int(label) if is_whole or isinstance(label, int | np.integer) else str(label)


def _spelled(label: Hashable) -> Hashable:
    return tuple(map(_spelled, label)) if isinstance(label, tuple) else str(label)

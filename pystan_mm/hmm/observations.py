"""The events of one device or many, a step at a time."""

import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Integers, pd
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.text.table import from_polars
from pystan_mm.data.ticks import from_pandas
from pystan_mm.hmm.columns import check_frame, check_keys

MISSING = -1


@dataclass(frozen=True, eq=False)
class Observations:
    """``kind`` is the form that they came in: "single", "list", "dict" or "frame".

    ``times`` is the pandas index that names the steps, if there was one.
    """

    sequences: tuple[Integers, ...]
    labels: tuple[Hashable, ...]
    kind: str
    times: Any = None

    @classmethod
    def of(cls, given: Any, events: int) -> "Observations":
        given = from_polars(given)
        pandas, times = sys.modules.get("pandas"), None
        items: Iterable[tuple[Hashable, Any]]
        if pandas and isinstance(given, pandas.DataFrame | pandas.Series):
            times = _checked_times(given.index)
        if pandas and isinstance(given, pandas.DataFrame):
            check_frame(given)
            kind, items = "frame", given.items()
        elif isinstance(given, Mapping):
            check_keys(given)
            kind, items = "dict", given.items()
        elif not _is_sequence(given):
            raise InputError(
                "observations must be a sequence of events such as [0, 1, None, 6], or a list, a "
                f"dict or a data frame of those for several devices; not {type(given).__name__}."
            )
        elif len(given) and _is_sequence(next(iter(given))):
            kind, items = "list", enumerate(given)
            if isinstance(given, np.ndarray) and len(given) > 1 and given.shape[1:] == (1,):
                warn_of_data(
                    f"An array of shape {given.shape} is {len(given):,} devices of one step each. "
                    "For one device, flatten it; if that is meant, give list(array)."
                )
        else:
            kind, items = "single", [(0, given)]
        labels, sequences = [], []
        for label, values in items:
            labels.append(label)
            sequences.append(_events(values, events, label, times))
        if not any(map(len, sequences)):
            raise InputError("There are no observations. Give at least one step, even if missing.")
        return cls(tuple(sequences), tuple(labels), kind, times)

    @cached_property
    def steps(self) -> int:
        return max(map(len, self.sequences))

    @property
    def seen(self) -> int:
        return sum(int((events != MISSING).sum()) for events in self.sequences)

    def locate(self, device: int, step: int) -> str:
        return _place(self.labels[device], step, self.times)

    def shaped(self, results: Sequence[Any]) -> Any:
        """A result for each device, in the form of the observations; a dict for a data frame."""
        if self.kind in ("single", "list"):
            return results[0] if self.kind == "single" else list(results)
        return dict(zip(self.labels, results, strict=True))

    def original(self) -> Any:
        """Equivalent to what was given, as floats with NaN where missing."""
        plain = self.shaped([as_floats(events) for events in self.sequences])
        if self.kind == "frame":
            frame = pd.DataFrame(plain, index=self.times).rename_axis("time")
            return frame.set_axis(pd.Index(self.labels, name="device", tupleize_cols=False), axis=1)
        return plain if self.times is None else pd.Series(plain, index=self.times)

    def __str__(self) -> str:
        devices = len(self.sequences)
        return (
            f"{self.seen:,} event{'s' * (self.seen != 1)} of {devices:,} device"
            f"{'s' * (devices > 1)} over {self.steps:,} step{'s' * (self.steps > 1)}"
        )


def as_floats(events: Integers) -> Floats:
    return np.where(events == MISSING, np.nan, events)


def _is_sequence(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return False
    return isinstance(value, Sequence) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def _place(label: Hashable, step: int, times: Any) -> str:
    name = label.item() if isinstance(label, np.generic) else label
    if times is None or (times.dtype.kind in "iu" and times[step] == step):
        return f"device {name!r} at time {step}"
    return f"device {name!r} at time {times[step]} (step {step})"


def _checked_times(index: Any) -> Any:
    if index.dtype.kind not in "iufMm" or index.hasnans or not len(index):
        return None
    gaps = np.diff(from_pandas(index).values).astype(float)
    if (uneven := (gaps <= 0) | ~np.isclose(gaps, gaps[:1], rtol=1e-3, atol=0)).any():
        raise InputError(
            f"Each row of the observations is one step, but their index does not rise evenly at "
            f"{index[uneven.argmax() + 1]}. Add the absent steps as NaN, or drop the index."
        )
    return index.copy()


def _events(values: Any, events: int, label: Hashable, times: Any) -> Integers:
    if not _is_sequence(values):
        raise InputError(f"Device {label!r} needs a sequence of events, not {values!r}.")
    if getattr(getattr(values, "dtype", None), "kind", "O") in "iuf" and np.ndim(values) == 1:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        numeric = np.asarray(values, dtype=float)
    else:
        numeric = np.array([_number(value) for value in values], dtype=float)
    seen = ~np.isnan(numeric)
    if (bad := seen & ((numeric < 0) | (numeric >= events) | (numeric != np.floor(numeric)))).any():
        step = int(bad.argmax())
        value = list(values)[step]
        raise InputError(
            f"The observation of {_place(label, step, times)} is "
            f"{value.item() if isinstance(value, np.generic) else value!r}. An event is a column "
            f"of the emissions, counted from 0 to {events - 1}, and a missing one is None or NaN."
        )
    return np.where(seen, numeric, MISSING).astype(np.int64)


def _number(value: Any) -> float:
    """NaN where missing, and a number that is no event where it is not a number at all."""
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else -1

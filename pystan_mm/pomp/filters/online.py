"""The online particle filter: one observation at a time, in constant memory.

The state is Markov, so the particles hold all that the past says about the future. Each value is
first forecast from them, and then reweights them:

    p(x | values so far, y) is proportional to p(y | x) p(x | values so far)

A model's or a fit's ``filter`` gives a ``Filter``, whose ``update`` returns that forecast as a
``Step``. A filter can be saved, and goes on from the file with the very same results.
"""

import math
import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from pystan_mm.core import Floats, InputError, seed_or_new
from pystan_mm.data import Events, Scale, scale_of, warn_of_chosen_unit
from pystan_mm.data.placing import as_times, one_time, placed, rounding
from pystan_mm.data.series import Series, as_value, pack_scale, unpack_scale
from pystan_mm.data.units import NANOSECONDS, unit_ratio
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.filters.forecasting import DRAWS, Forecast, future_times, simulate_futures
from pystan_mm.pomp.filters.particles import ParticleSystem, generator
from pystan_mm.pomp.filters.snapshots import read_snapshot, write_snapshot
from pystan_mm.pomp.numerics.particle_filter import RESAMPLING
from pystan_mm.pomp.structure.description import as_plain, restored
from pystan_mm.pomp.structure.steps import Observed, check_kind, kind_name
from pystan_mm.results.storage import must_be_whole


class Step(NamedTuple):
    """One observation, with the forecast that was made for it.

    Attributes
    ----------
    time, value
        As given; ``value`` is NaN where missing, and 1 for an event.
    mean, lower, upper : float
        The mean and equal-tailed interval of the value, given the earlier ones alone. For a Cox
        process, those of the rate just before the event.
    ess : float
        The effective number of particles after the value, summed over the parameters' draws.
    log_likelihood : float
        log p(value | the earlier ones): 0 where missing, and minus infinity where impossible.
    """

    time: Any
    value: float
    mean: float
    lower: float
    upper: float
    ess: float
    log_likelihood: float


class Filter:
    """A bootstrap particle filter over a stream. Models and fits have a ``filter``.

    Each draw of the parameters has its own particles, and their forecasts are pooled. New values
    update the state but not the parameters. A call that fails changes nothing.
    """

    def __init__(self, system: ParticleSystem, scale: Scale, time: float, seed: int) -> None:
        self._system, self._scale, self._time = system, scale, time
        # Forecasts have their own random numbers, so that asking for one changes no later result.
        self._forecasts = generator(seed, 6)
        self._log_likelihood, self._impossible_at = 0.0, math.nan

    @property
    def time(self) -> Any:
        """The time reached, as a date where the times are dates; None before it has begun."""
        return self._shown(self._time)

    @property
    def log_likelihood(self) -> float:
        """The sum of all its steps' log-likelihoods."""
        return self._log_likelihood

    @property
    def impossible_at(self) -> Any:
        """The time of the first value that no particle could explain, or None.

        Such a value makes ``log_likelihood`` minus infinity. The filter goes on as if it had been
        missing.
        """
        return self._shown(self._impossible_at)

    def update(self, time: Any, value: Any = None, *, prob: float = 0.95) -> Step:
        """Forecast the value at ``time``, and then take it.

        Parameters
        ----------
        time : float or date
            No earlier than ``Filter.time``.
        value : float, optional
            None or NaN is missing. For a Cox process leave it out for an event, give 0 to say
            that none has come by ``time``, or NaN to say that nothing was watched until then.
        prob : float
            The probability that the forecast's interval holds.
        """
        return self._take(self._placed(time), value, checked_prob(prob))

    def run(self, stream: Iterable[Any], *, prob: float = 0.95) -> Iterator[Step]:
        """Lazily ``update`` with each (time, value) pair of any iterable, or with a ``Series``.

        A Cox process takes event times, or ``Events``. After an error, the filter stands where it
        was, and ``run`` can go on with the rest of the same iterator.
        """
        prob = checked_prob(prob)
        if isinstance(stream, Series | Events):
            return (self._take(float(t), value, prob) for t, value in self._pairs(stream))
        if isinstance(stream, str) or hasattr(stream, "keys") or not isinstance(stream, Iterable):
            raise InputError(
                f"run takes a mm.Series, or any iterable of (time, value) pairs such as "
                f"zip(times, values); not a {kind_name(stream)}."
            )
        return (self.update(*self._pair(item), prob=prob) for item in stream)

    def forecast(
        self, horizon: Any = None, *, times: Any = None, draws: int = DRAWS, seed: int | None = None
    ) -> Forecast:
        """Forecast from ``Filter.time``, as ``Fit.forecast`` does. Nothing changes."""
        if math.isnan(self._time):
            raise InputError("The filter has not begun. Give it a first value, even a missing one.")
        future = future_times(self._scale, self._time, horizon, times, None)
        return self._futures(future, draws, seed_or_new(seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, from which ``Filter.load`` goes on with the very same results."""
        system = self._system
        header = {
            "model": as_plain(system.composition),
            "scale": pack_scale(self._scale),
            "resampling": RESAMPLING[system.scheme],
            "random": [rng.bit_generator.state for rng in (system.rng, self._forecasts)],
            "draws": [{name: np.asarray(v) for name, v in draw.items()} for draw in system.draws],
        }
        reached = [self._time, self._log_likelihood, self._impossible_at]
        write_snapshot(path, "filter", header, {"particles": system.rows, "reached": reached})

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Any = None) -> Self:
        """The filter that ``save`` wrote. One with an SDE needs its ``model`` again."""
        header, arrays = read_snapshot(path, "filter")
        with must_be_whole(path, "filter"):
            return cls._restored(header, arrays, model, path)

    @classmethod
    def _restored(
        cls, header: dict[str, Any], arrays: dict[str, Any], model: Any, path: object
    ) -> Self:
        composition = restored(header["model"])
        if model is not None:
            if as_plain(composition) != getattr(model, "_description", dict)():
                raise InputError(f"{path} holds the filter of another model. Name another file.")
            composition = model._composition
        draws = [{name: np.array(v) for name, v in draw.items()} for draw in header["draws"]]
        filters, rows, particles = arrays["particles"].shape
        if (filters, rows) != (len(draws), composition.size + 2):
            raise ValueError("the particles are not those of this model")
        system = ParticleSystem(composition, draws, particles, header["resampling"], generator(0))
        system.rows[:] = arrays["particles"]
        found = cls(system, unpack_scale(header["scale"]), math.nan, 0)
        found._time, found._log_likelihood, found._impossible_at = arrays["reached"].tolist()
        system.rng.bit_generator.state, found._forecasts.bit_generator.state = header["random"]
        return found

    def _futures(self, times: Floats, draws: int, seed: int) -> Forecast:
        return simulate_futures(self._system, self._scale, self._time, times, draws, seed)

    def _shown(self, time: float) -> Any:
        return None if math.isnan(time) else self._scale.clock(time)

    def _pairs(self, data: Observed) -> Iterable[tuple[float, float]]:
        check_kind(self._system.composition, data)
        if self._scale.unit is None and data.origin is None:
            warn_of_chosen_unit(scale_of(data), "the filter's parameters")
        if isinstance(data, Series):
            return zip(_times_on(data.times, scale_of(data), self._scale), data.values, strict=True)
        # Nothing was watched between the time reached and a window that starts later.
        pairs = [
            (data.start, 0 if math.isnan(self._time) else math.nan),
            *((time, 1) for time in data.times),
            (data.end, 0),
        ]
        times, values = np.array([pair for pair in pairs if pair[0] is not None]).T
        return zip(_times_on(times, scale_of(data), self._scale), values, strict=True)

    def _pair(self, item: Any) -> tuple[Any, Any]:
        if isinstance(item, tuple | list | np.ndarray) and len(item) == 2:
            return item[0], item[1]
        if self._system.composition.is_cox:
            return item, None
        raise InputError(
            f"Each item must be a (time, value) pair, not {item!r}. The filter is unchanged."
        )

    def _placed(self, given: Any) -> float:
        if self._scale.origin is None and isinstance(given, float) and math.isfinite(given):
            return given
        is_new = math.isnan(self._time) and self._scale == Scale()
        if is_new and as_times(given, "time").kind == "date":
            raise InputError(
                "The data's times are plain numbers, so time cannot be dates. Give plain numbers. "
                "Or use model.filter(params, mm.Series([date], [None], unit=...))."
            )
        return one_time(given, self._scale, "time", np.nan_to_num(self._time))

    def _take(self, time: float, given: Any, prob: float) -> Step:
        system, value, show = self._system, as_value(given, "value"), self._scale.show
        is_cox, begun = system.composition.is_cox, not math.isnan(self._time)
        value = 1.0 if is_cox and given is None else value
        if is_cox and not (value in (0, 1) or math.isnan(value)):
            raise InputError(
                "A Cox process takes a time alone for an event, with 0 for none, or with NaN for "
                f"the end of a stretch that was not watched; not {given!r}."
            )
        since = self._time if begun else time
        if time < since and time < since - rounding(self._scale, time, since):
            raise InputError(
                f"The time {show(time)} is before {show(since)}, which the filter has reached. "
                "Give values in order of time. The filter is unchanged."
            )
        time, shown = max(time, since), self._scale.clock(time)
        before = system.rows, system.rng.bit_generator.state
        try:
            system.rows = system.rows.copy()
            silence: Any = 0.0
            if system.composition.longest_step < math.inf:
                # The steps within the gap may change the weights, so they come first.
                watched = is_cox and not math.isnan(value)
                silence = system.advance_to(time, since, self._scale, 0.0, watched)[0].sum(axis=1)
                since = time
            weights = system.weights
            # A Cox process's first event only opens its window.
            seen = float(value == 1 and begun) if is_cox else value
            logs, ess = system.advance_to(time, since, self._scale, seen)[..., -1]
            mean, lower, upper = system.predictive(weights, prob, self._forecasts)
            log_likelihood = 0.0
            if not math.isnan(value):
                log_likelihood = float(np.logaddexp.reduce(logs + silence) - math.log(len(logs)))
            step = Step(shown, value, mean, lower, upper, float(ess.sum()), log_likelihood)
            if log_likelihood == -math.inf and math.isnan(self._impossible_at):
                self._impossible_at = time
        except BaseException:
            system.rows, system.rng.bit_generator.state = before
            raise
        self._time, self._log_likelihood = time, self._log_likelihood + log_likelihood
        return step

    def __repr__(self) -> str:
        filters, _, particles = self._system.rows.shape
        begun = not math.isnan(self._time)
        where = f"at {self._scale.show(self._time)}" if begun else "before its first value"
        count = f"{filters} draws of " * (filters > 1) + f"{particles:,} particles"
        return f"Filter {where}: {count}, log-likelihood {self._log_likelihood:.6g}"


def _times_on(times: Floats, theirs: Scale, ours: Scale) -> Floats:
    """Times of other data, on our scale."""
    if (theirs.origin is None) != (ours.origin is None):
        kinds = ["plain numbers" if each.origin is None else "dates" for each in (theirs, ours)]
        raise InputError(
            f"These times are {kinds[0]}, and the filter's are {kinds[1]}. Give {kinds[1]}, or "
            "start a filter from data of this kind: model.filter(params, series)."
        )
    if theirs.origin is not None:
        return placed(as_times(theirs.clock(times), "The times"), ours, "The times")
    if theirs.unit == ours.unit or None in (theirs.unit, ours.unit):
        return times
    if theirs.unit not in NANOSECONDS or ours.unit not in NANOSECONDS:
        raise InputError(f"These times count {theirs.unit}s, not {ours.unit}s. Convert them.")
    return times * unit_ratio(theirs.unit, ours.unit)

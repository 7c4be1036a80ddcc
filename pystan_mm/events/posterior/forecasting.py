"""Forecasts, by simulating futures.

Each future takes a posterior draw of the parameters, a state from that draw's filter, and the
excitation that the past has left. So the spread holds all three kinds of doubt: in the parameters,
in the present state, and in what happens next.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import whole_number
from pystan_mm.data.placing import duration
from pystan_mm.data.scale import Scale
from pystan_mm.events.posterior.filter_state import Belief
from pystan_mm.events.simulation.modulated_runs import first_event
from pystan_mm.events.simulation.simulation import draw_state, free_run
from pystan_mm.numerics.intervals import central_interval

if TYPE_CHECKING:
    import pandas as pd

# Each draw of the parameters costs a pass over the events, so futures share at most this many.
PARAMETER_DRAWS = 250
MAX_DRAWS = 1_000_000
_GRID = 101
_PATIENCE = 10
_MAX_SWITCHES = 10_000_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """Simulated futures. Times are floats on the events' scale; ``Events.clock`` gives dates.

    Attributes
    ----------
    start, horizon : float
        Where the futures begin, and how long they last.
    counts : (draws,)
        The number of events within the horizon.
    waits : (draws,)
        The time from ``start`` to the next event, even if that is beyond the horizon. It is
        infinite where no event ever follows. With terms, the search for it stops where a covariate
        ends, or after ten times the longer of the horizon and the time spanned.
    times : (101,)
        A regular grid from ``start`` to ``start + horizon``.
    cumulative : (draws, 101)
        The number of events from ``start`` to each of ``times``.
    """

    start: float
    horizon: float
    counts: Integers
    waits: Floats
    times: Floats
    cumulative: Integers
    _scale: Scale

    def summary(self, prob: float = 0.95) -> "pd.DataFrame":
        """The mean, median, lower and upper of the ``count`` and the ``wait``.

        The intervals are equal-tailed and include their ends. Counts are whole numbers, so theirs
        holds at least ``prob``, and more where few events are expected.
        """
        import pandas as pd

        rows = {
            name: [values.mean(), np.median(values), *central_interval(values, prob)]
            for name, values in (("count", self.counts), ("wait", self.waits))
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["mean", "median", "lower", "upper"])

    def _fan(self, prob: float) -> "pd.DataFrame":
        import pandas as pd

        lower, upper = central_interval(self.cumulative, prob)
        mean, median = self.cumulative.mean(axis=0), np.median(self.cumulative, axis=0)
        columns = {"mean": mean, "median": median, "lower": lower, "upper": upper}
        return pd.DataFrame({"time": self._scale.clock(self.times), **columns})

    def __repr__(self) -> str:
        return self._describe(0.95)

    def _describe(self, prob: float) -> str:
        scale, (count, wait) = self._scale, self.summary(prob).to_numpy()
        unit, interval = f" {scale.unit}s" if scale.unit else "", f"{100 * prob:g}% interval"
        return (
            f"Forecast from {scale.show(self.start)} to {scale.show(self.times[-1])}, "
            f"by {len(self.counts):,} simulated futures\n"
            f"  events          mean {count[0]:.4g}, {interval} {count[2]:.0f} to "
            f"{count[3]:.0f}\n  chance of none  {np.mean(self.counts == 0):.1%}\n"
            f"  wait for one    median {wait[1]:.3g}{unit}, {interval} {wait[2]:.3g} to "
            f"{wait[3]:.3g}"
        )


def forecast_options(scale: Scale, horizon: Any, draws: Any, limit: Any) -> tuple[float, int, int]:
    """The horizon, the number of futures and the limit on their events, checked."""
    return (
        duration(horizon, scale, "horizon"),
        whole_number(draws, "draws", 1, MAX_DRAWS),
        whole_number(limit, "max_events", 1, 10**9),
    )


def simulate_futures(
    belief: Belief, scale: Scale, horizon: float, draws: int, limit: int, rng: np.random.Generator
) -> Forecast:
    grid, probs, onward = (
        np.linspace(0, horizon, _GRID),
        np.exp(belief.log_probs),
        belief.onward_levels,
    )
    cumulative, waits = np.zeros((draws, _GRID), dtype=np.int64), np.empty(draws)
    from_now = [replace(each, offset=each.offset + belief.time) for each in belief.modulations]
    for future in range(draws):
        draw = future * len(probs) // draws
        dynamics, levels = belief.dynamics[draw], onward[draw].copy()
        state = draw_state(probs[draw], rng)
        terms = from_now[draw] if from_now else None
        terms = terms and terms.continued(terms.offset + horizon, rng)
        times, _, states = free_run(
            dynamics,
            state,
            levels,
            (0.0, horizon),
            limit + 1,
            _MAX_SWITCHES,
            rng,
            belief.onward_age,
            terms,
        )
        if len(times) > limit:
            ratio = (dynamics.excitation / dynamics.decay).max()
            cause = (
                f" Its branching ratio is {ratio:.3g}, and from 1 up events multiply without end; "
                "a Beta prior on branching_ratio rules that out."
            )
            raise InputError(
                f"A simulated future passed the limit of {limit:,} "
                f"events.{cause * bool(ratio >= 1)} Shorten the horizon, or raise max_events "
                "(--max-events)."
            )
        cumulative[future, 1:] = np.searchsorted(times, grid[1:], side="right")
        if not len(times):
            state, age = int(states[-1]), belief.onward_age + horizon
            beyond = horizon, _PATIENCE * max(horizon, terms.axis.end) if terms else np.inf
            times = (
                first_event(terms, dynamics, state, levels, beyond, _MAX_SWITCHES, rng)
                if terms
                else free_run(dynamics, state, levels, beyond, 1, _MAX_SWITCHES, rng, age)[0]
            )
        waits[future] = times[0] if len(times) else np.inf
    counts = cumulative[:, -1].copy()
    return Forecast(belief.time, horizon, counts, waits, belief.time + grid, cumulative, scale)

"""Forecasts of the occupancy: the devices' last filtered laws, carried on by the chain.

Expectations add up, and all the devices follow one transition matrix P. So h steps ahead,

    E(devices in each state) = (sum over devices of P(last state | the device's events)) P^h

which takes one sparse product per step for all the devices together. ``occupancy_ahead`` does this
for one draw of the parameters, and a ``Forecast`` holds the results of many.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pystan_mm.core import Floats, Integers, pd
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.numerics.intervals import central_interval


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expected number of devices in each tile, at the steps after the observations.

    Attributes
    ----------
    steps : (horizon,)
        Their numbers, where the observations begin at step 0.
    occupancy : (draws, horizon, tiles)
        E(devices in the tile at the step | all the events, the draw's parameters).
    """

    steps: Integers
    occupancy: Floats

    def summary(self, prob: float = 0.95) -> "pd.DataFrame":
        """The mean, median, lower and upper of the expected number, by ``step`` and ``tile``.

        The intervals are equal-tailed, and hold the parameters' uncertainty alone. The number of
        devices that will really be in a tile varies more.
        """
        values = self.occupancy.reshape(len(self.occupancy), -1)
        lower, upper = central_interval(values, prob)
        mean, median = values.mean(axis=0), np.median(values, axis=0)
        tiles = range(self.occupancy.shape[2])
        index = pd.MultiIndex.from_product([self.steps, tiles], names=["step", "tile"])
        return pd.DataFrame({"mean": mean, "median": median, "lower": lower, "upper": upper}, index)

    def __repr__(self) -> str:
        draws, _, tiles = self.occupancy.shape
        last = self.occupancy[:, -1].mean(axis=0)
        return (
            f"Forecast of {tiles:,} tiles from step {self.steps[0]} to {self.steps[-1]}, over "
            f"{draws:,} draws\n  busiest at the end  tile {last.argmax()}, with {last.max():.3g} "
            f"of {last.sum():,.0f} devices expected"
        )


def occupancy_ahead(likelihood: SequenceLikelihood, horizon: int) -> Iterator[Floats]:
    """By tile, at each further step, of the devices whose sequences last to the end."""
    data, expected = likelihood.observations, np.zeros(likelihood.chain.states)
    for device, events in enumerate(data.sequences):
        if len(events) == data.steps:
            expected += likelihood.filtered_probs(device, 0, len(events))[-1]
    for _ in range(horizon):
        expected = likelihood.onward @ expected
        yield likelihood.parts.by_tile(expected[None])[0]

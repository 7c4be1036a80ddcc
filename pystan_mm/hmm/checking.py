"""The check of a fit by its one-step forecasts.

Given a device's earlier events, and that it is seen, each event has a probability. Towers have no
order of their own, so the events are ranked by that probability, which depends on the past alone.
With u uniform on (0, 1),

    residual = -log(P(a less likely event) + u P(an event just as likely))

Under the right model the residuals are independent standard exponentials, so the tests are those
of time rescaling. ``check`` makes them at the posterior's centre and at some draws, with the same
u for all.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.hmm.likelihood import SequenceLikelihood, informative
from pystan_mm.hmm.observations import MISSING
from pystan_mm.results import check as rescaling

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Check(rescaling.Check):
    """Tests of the one-step forecasts, with the fields of the time-rescaling check.

    The posterior mean stands in for the median, which need not meet the constraints. ``gaps``
    holds -log P(a less likely event | the device's past) for each event that is not missing, device
    after device, with a random share of the events that are just as likely.
    """

    _title, _items, _centre = "One-step forecast check", "events", "mean"
    _residuals, _misfit = "forecasts' errors", "are too large or too small"


def check(
    centre: SequenceLikelihood, draws: Iterable[SequenceLikelihood], rng: np.random.Generator
) -> Check:
    centre.parts.check_probabilities("check the fit")
    uniforms = 1 - rng.random(centre.observations.seen)
    at_draws = (_residuals(likelihood, uniforms) for likelihood in draws)
    return Check(**vars(rescaling.check_of(_residuals(centre, uniforms), at_draws)))


def _residuals(likelihood: SequenceLikelihood, uniforms: Floats) -> Floats:
    blocks = []
    for events, forecasts in _forecasts(likelihood):
        own = np.take_along_axis(forecasts, events[:, None], axis=1)
        kinds = forecasts < own, forecasts == own, True
        blocks.append([forecasts.sum(axis=1, where=kind) for kind in kinds])
    rarer, alike, seen = np.hstack(blocks)
    # An event whose probability underflows is infinitely surprising.
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log((rarer + uniforms * alike) / np.where(seen > 0, seen, 1)))


def _forecasts(likelihood: SequenceLikelihood) -> Iterator[tuple[Integers, Floats]]:
    """Some events that are not missing, each with P(any event | the device's earlier ones)."""
    parts, onward = likelihood.parts, likelihood.onward
    emitted, size = parts.emissions.T, max(_CELLS_AT_ONCE // max(parts.emissions.shape), 1)
    for device, begin, end in informative(likelihood.observations, parts):
        events = likelihood.observations.sequences[device][begin:end]
        filtered = likelihood.filtered_probs(device, begin, end)
        seen = np.flatnonzero(events != MISSING)
        for steps in np.split(seen, range(size, len(seen), size)):
            predicted = onward @ filtered[steps - 1].T
            predicted[:, steps == 0] = likelihood.start[:, None]
            yield events[steps], (emitted @ predicted).T

"""Observations as the pieces that ``compare`` predicts: whole devices, or all the devices' steps.

A refit treats what it must not see as missing, which the model integrates out exactly.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystan_mm.core import Flags, Floats, Params
from pystan_mm.hmm.fitting.program import StanProgram
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.hmm.observations import MISSING, Observations
from pystan_mm.hmm.structure.parts import Parts
from pystan_mm.inference.run import Run
from pystan_mm.results.compare.scores import Pieces
from pystan_mm.stan.sampling import Settings


def pieces_of(parts: Parts, data: Observations, by_device: bool) -> Pieces:
    def given(known: Flags) -> Observations:
        sequences = (
            np.where(known[device] if by_device else known[: len(events)], events, MISSING)
            for device, events in enumerate(data.sequences)
        )
        return replace(data, sequences=tuple(sequences))

    def log_densities(draws: Sequence[Params], count: int, _: np.random.Generator) -> Floats:
        some = given(np.arange(len(sizes)) < count)
        each = (SequenceLikelihood(parts, parts.chain.point(params), some) for params in draws)
        return np.transpose([one.by_step().sum(axis=int(by_device))[:count] for one in each])

    def refit(known: Flags, settings: Settings) -> Run:
        return StanProgram(parts, given(known)).sample("nuts", "embedded", settings, False)

    seen = np.zeros((len(data.sequences), data.steps))
    for row, events in zip(seen, data.sequences, strict=True):
        row[: len(events)] = events != MISSING
    sizes = seen.sum(axis=int(by_device))
    return Pieces(sizes, log_densities, refit)

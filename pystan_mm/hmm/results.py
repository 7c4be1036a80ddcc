"""What a hidden Markov fit gives the base of every fit: its rows in words, priors and replicates.

Events are labels without an order, so a replicate is compared by the share of each event among
those seen. It keeps the steps at which the real devices were missing.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from pystan_mm.core import Floats, InputError, Params
from pystan_mm.core.priors import Uniform
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.hmm.numerics.polytope import at, extent
from pystan_mm.hmm.observations import MISSING
from pystan_mm.hmm.simulation import simulate
from pystan_mm.hmm.structure.parts import Parts
from pystan_mm.results.arviz_groups import Replicated
from pystan_mm.results.priors import EntryPrior
from pystan_mm.results.wording import RowName

_MOST_ROUNDS, _LEAST_TRIES = 200, 5000


def wordings(parts: Parts) -> dict[str, RowName]:
    def words(name: str) -> str:
        if pair := re.fullmatch(r"(\d+)->(\d+)", name):
            return f"transition {pair[1]} to {pair[2]}"
        return name if parts.rules else f"{name} move"

    return {name: RowName(words(name), "probability per step") for name in parts.chain.names}


def entry_priors(parts: Parts) -> Iterator[EntryPrior]:
    for k, name in enumerate(parts.chain.names):
        given = parts.priors.get(name)
        yield EntryPrior(name, (), given or Uniform(*extent(parts.chain.limits, k)), not given)


def stacked_prior(parts: Parts, count: int, rng: np.random.Generator) -> Params:
    """Each parameter is drawn within its own range, and draws that break a constraint are lost."""
    chain, priors = parts.chain, [each.prior for each in entry_priors(parts)]
    ranges = [extent(chain.limits, k) for k in range(len(priors))]
    kept: list[Floats] = []
    for _ in range(_MOST_ROUNDS):
        levels = rng.random((len(priors), max(count, _LEAST_TRIES)))
        columns = [p._quantile(u, *ends) for p, u, ends in zip(priors, levels, ranges, strict=True)]
        kept += [point for point in np.transpose(columns) if (at(chain.limits, point) > 0).all()]
        if len(kept) >= count:
            return dict(zip(chain.names, np.transpose(kept[:count]), strict=True))
    raise InputError(
        "The constraints leave too small a part of the parameters' ranges for draws from the "
        "prior. Leave out the group 'prior', or ask for fewer draws."
    )


def replicated(
    likelihoods: Iterable[SequenceLikelihood], rng: np.random.Generator
) -> dict[str, Replicated]:
    rows = []
    for each in likelihoods:
        data, size, seed = each.observations, each.parts.events, int(rng.integers(2**31))
        walks = simulate(each, data.steps, len(data.sequences), 0.0, seed).observations
        pairs = zip(walks, data.sequences, strict=True)
        events = np.concatenate([walk[: len(own)][own != MISSING] for walk, own in pairs])
        rows.append(_shares(events[~np.isnan(events)], size))
    seen = np.concatenate(data.sequences)
    return {"share": Replicated("emission", _shares(seen[seen != MISSING], size), np.array(rows))}


def _shares(events: Floats, size: int) -> Floats:
    return np.bincount(events.astype(np.int64), minlength=size) / max(len(events), 1)

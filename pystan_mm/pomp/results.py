"""What a state-space fit gives the base of every fit: its rows in words, priors and replicates.

A replicate of the values is drawn around one of the hidden paths that the fit kept, so it shows
whether the observation's law suits the data. ``Fit.check`` tests the dynamics.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pystan_mm.core import Floats, InputError, Params
from pystan_mm.core.priors import Flat, Prior
from pystan_mm.inference.draws import labelled_entries
from pystan_mm.pomp.fitting.space import Block, Space
from pystan_mm.pomp.structure.composition import StaticParameter
from pystan_mm.pomp.structure.steps import FilterSteps
from pystan_mm.results.arviz_groups import Replicated, bin_edges
from pystan_mm.results.priors import EntryPrior
from pystan_mm.results.wording import RowName, cycle_words, index_notes, unit_words, wave_words

_TIME_POWERS = {"drift": 1, "reversion": 1, "volatility": 0.5}


def wordings(steps: FilterSteps) -> dict[str, RowName]:
    composition, found = steps.composition, {}
    link = composition.observation.link
    for name, each in composition.parameters.items():
        noun, units = each.role.replace("_", " ").replace(" sd", " SD"), []
        words = f"observation {noun}" if each.part is None else f"{_part(steps, each.part)}, {noun}"
        if each.part is not None and not each.custom:
            units += ["logit scale" if link == "log odds" else "log scale"] * (
                composition.family != "Gaussian" and each.role != "reversion"
            )
            units += [unit_words(steps.scale.unit, _TIME_POWERS.get(each.role, 0))]
        for label, index in labelled_entries(name, each.shape):
            place = f", {_coordinates(steps, each)[index[0]]}" if index else ""
            found[label] = RowName(words + place, ", ".join(filter(None, units)))
    return found


def notes_on_indices(steps: FilterSteps) -> Iterator[str]:
    arrays = (each for each in steps.composition.parameters.values() if each.shape)
    return index_notes({(each.name, 0, 1): _coordinates(steps, each) for each in arrays})


def _part(steps: FilterSteps, index: int) -> str:
    name, period = steps.composition.names[index], steps.composition.parts[index].period
    periods = [part.period for part in steps.composition.parts]
    if period and name.startswith("seasonal_") and periods.count(period) == 1:
        return cycle_words(period, steps.scale)
    return name.replace("_", " ")


def _coordinates(steps: FilterSteps, parameter: StaticParameter) -> list[str]:
    if steps.composition.parts[parameter.part or 0].period:
        return wave_words(parameter.size)
    return [f"coordinate {k}" for k in range(parameter.size)]


def entry_priors(steps: FilterSteps) -> Iterator[EntryPrior]:
    for block in Space(steps).blocks:
        each = block.parameter
        # One series has one beginning, which can never tell how widely beginnings vary.
        is_watched = each.prior is None and each.role != "initial_sd"
        for index, prior in zip(np.ndindex(each.shape), _by_entry(block), strict=True):
            yield EntryPrior(each.name, index, prior, is_watched)


def stacked_prior(steps: FilterSteps, count: int, rng: np.random.Generator) -> Params:
    found = {}
    for block in Space(steps).blocks:
        each = block.parameter
        if isinstance(block.prior, Flat):
            raise InputError(
                f"The prior of {each.name} is Flat, so it cannot be simulated from. Give it a "
                "proper prior."
            )
        entries = [prior._quantile(rng.random(count), *each.bounds) for prior in _by_entry(block)]
        found[each.name] = np.transpose(entries).reshape(count, *each.shape)
    return found


def _by_entry(block: Block) -> list[Prior]:
    columns = [np.full(block.parameter.size, each) for each in block.prior._numbers().values()]
    return [type(block.prior)(*(c[k] for c in columns)) for k in range(block.parameter.size)]


def replicated(
    steps: FilterSteps, draws: Sequence[Params], signals: Floats, rng: np.random.Generator
) -> dict[str, Replicated]:
    """The values that are not missing, or a Cox process's counts in bins, for each path."""
    composition, times = steps.composition, steps.times[steps.shown]
    law = composition.observation
    if not composition.is_cox:
        seen = steps.seen[steps.shown]
        extras = np.array([composition.dynamics(params)[2] for params in draws])
        values = law.sample(signals[:, seen], extras[:, None], rng)
        observed = steps.values[steps.shown][seen]
        return {"value": Replicated("seen", observed, values, {"seen_time": times[seen]})}
    rates, edges = law.mean(signals), bin_edges(times[0], times[-1])
    hazards = np.cumsum(steps.gaps * (rates + np.roll(rates, 1, axis=1)) / 2, axis=1)
    expected = np.diff([np.interp(edges, times, each) for each in hazards])
    counts = np.histogram(times[steps.values > 0], edges)[0]
    where = {"bin_start": edges[:-1], "bin_end": edges[1:]}
    return {"count": Replicated("bin", counts, rng.poisson(expected), where)}

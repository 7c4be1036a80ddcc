"""The entries of a fit that have a density, each with the prior that it really had.

In a pooled fit the model's prior belongs to a population's median, not to any group's value, and
default priors scale with all the groups' events. So a group's priors come from the pooled fit.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.events.description.effects import BoundEffect
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.defaults import resolved_priors
from pystan_mm.events.pooled_fit import GroupFit, PooledFit
from pystan_mm.events.pooled_program import stem_of
from pystan_mm.inference.draws import labelled_entries
from pystan_mm.plots.marginals import marginal_prior
from pystan_mm.plots.style import plural
from pystan_mm.results.family import FamilyFit
from pystan_mm.results.summary import bounds_of

AnyFit = Fit | PooledFit
Curve = Callable[[Floats], Floats | None]

_NO_DENSITY = "All the draws are the same, so there is no density. Ask for more draws."


class Entry(NamedTuple):
    """One row of the summary that varies, with its (chains, draws) values.

    ``stem`` is the model's name for it: "rate" for "rate_median" too. ``effect`` is set for a
    covariate's effect, whose ``position`` is that of the entry that it acts on.
    """

    name: str
    stem: str
    label: str
    position: tuple[int, ...]
    draws: Floats
    effect: BoundEffect | None = None


def entries(fit: AnyFit, wanted: str | Sequence[str] | None = None) -> list[Entry]:
    """The entries that ``wanted`` names, or else those that were estimated."""
    by_group = fit._posterior.grouped if isinstance(fit, PooledFit) else ()
    varying = varying_entries(fit, [name for name in fit._record.posterior if name not in by_group])
    names = list(wanted) if isinstance(wanted, list | tuple) and wanted else [wanted]
    own = [name for name in names if str(name).partition("[")[0] in by_group]
    if own or (by_group and not varying):
        raise InputError(
            f"{repr(own[0]) if own else 'Every estimate'} differs by group. Draw all the groups "
            "with plots.groups(fit), or one with plots.posterior(fit.group(label))."
        )
    if not varying:
        raise InputError(_NO_DENSITY)
    if wanted is None:
        return [entry for entry in varying if is_estimated(fit, entry)]
    return [entry for name in names for entry in named(varying, name, "no parameter of this fit")]


def family_entries(fit: FamilyFit, wanted: str | Sequence[str] | None) -> list[Entry]:
    """As ``entries``, for the rows of a ``pomp`` or ``hmm`` summary."""
    varying = [Entry(name, name, label, (), v) for name, label, v in fit._rows() if np.ptp(v)]
    if not varying:
        raise InputError(_NO_DENSITY)
    if wanted is None:
        return varying
    names = list(wanted) if isinstance(wanted, list | tuple) and wanted else [wanted]
    return [entry for name in names for entry in named(varying, name, "no parameter of this fit")]


def varying_entries(fit: AnyFit, names: Sequence[str]) -> list[Entry]:
    """The entries of these names that are not constant. Any groups are the draws' last axis."""
    posterior, found = fit._record.posterior, []
    for name in names:
        values, stem = posterior[name], stem_of(name, posterior)
        if isinstance(fit, PooledFit) and (effects := fit._program.effects_named(name)):
            found += _effect_entries(effects, stem, values)
            continue
        leading = 2 + (isinstance(fit, PooledFit) and name in fit._posterior.grouped)
        for label, index in labelled_entries(stem, values.shape[leading:]):
            draws = values[(slice(None),) * leading + index]
            if (draws != draws.flat[0]).any():
                found.append(Entry(name, stem, name + label[len(stem) :], index, draws))
    return found


def _effect_entries(effects: list[BoundEffect], stem: str, values: Floats) -> list[Entry]:
    found = []
    for place, each in enumerate(effects):
        for label, index in labelled_entries(stem, values.shape[3:]):
            name, draws = each.effect.name, values[(slice(None),) * 2 + (place, *index)]
            if (draws != draws.flat[0]).any():
                full = f"{name}[{each.effect.term}, {label[len(stem) + 1 :]}"
                found.append(Entry(name, stem, full, index, draws, each))
    return found


def named(among: list[Entry], name: object, otherwise: str) -> list[Entry]:
    """The entries of a name such as "rate", or the one of a label such as "rate[0]"."""
    text = str(name).replace(" ", "")
    found = [each for each in among if text in (each.name, each.label.replace(" ", ""))]
    if not found:
        raise InputError(
            f"{name!r} is fixed, or {otherwise}. Choose from "
            f"{', '.join(dict.fromkeys(entry.name for entry in among))}, or one entry such as "
            f"{among[0].label!r}."
        )
    return found


def is_estimated(fit: AnyFit, entry: Entry) -> bool:
    if entry.effect:
        return True
    parameter = fit._likelihood.structure.parameters.get(entry.stem)
    # A random curve is better seen whole, in plots.effects.
    return bool(parameter and parameter.support != "curve") or entry.stem == "switching_ratio"


def range_of(fit: AnyFit, entry: Entry) -> tuple[float, float]:
    if entry.effect:
        return entry.effect.effect.declaration.parameter.bounds
    whole = fit._whole if isinstance(fit, GroupFit) else fit
    bounds = whole._bounds if isinstance(whole, PooledFit) else bounds_of(fit._likelihood.structure)
    return bounds[entry.name]


def prior_of(fit: AnyFit, entry: Entry) -> Curve | str:
    """The prior's density as a function, or the reason why it has none of its own."""
    if fit.provenance.get("edited"):
        return "edited program"
    if bound := entry.effect:
        return partial(
            marginal_prior, bound.effect.declaration.parameter, bound.priors, entry.position
        )
    if not isinstance(fit, GroupFit | PooledFit):
        parameter = fit._likelihood.structure.parameters.get(entry.name)
        if parameter is None:
            return "derived"
        if parameter.support == "curve":
            return "random curve"
        priors = resolved_priors(fit._likelihood)[entry.name]
        return partial(marginal_prior, parameter, priors, entry.position)
    whole, group = (fit._whole, fit._position) if isinstance(fit, GroupFit) else (fit, 0)
    declared = {each.parameter.name: each for each in whole._program.declarations}.get(entry.stem)
    if declared is None:
        return "derived"
    if whole._program.scheme.has_median(entry.stem) and entry.name == entry.stem:
        return "pooled"
    if entry.name == f"{entry.stem}_spread":
        spread = declared.spread_parameter
        return partial(marginal_prior, spread, [prior for prior in spread.priors if prior], (0,))
    priors = whole._program.priors[entry.stem][group]
    return partial(marginal_prior, declared.parameter, priors, entry.position)


def state_of(fit: AnyFit, entry: Entry) -> int | None:
    """The state that an entry belongs to, or that its switch leaves; None for a shared term."""
    structure = fit._likelihood.structure
    if entry.stem in structure.effect_of:
        first = structure.parameters[entry.stem].dims[0]
        if first == "switch":
            return int(np.nonzero(structure.allowed)[0][entry.position[0]])
        return entry.position[0] if first == "state" else None
    exciting = entry.stem in ("excitation", "decay", "branching_ratio")
    return entry.position[0] + (structure.states - structure.exciting_states) * exciting


def unit_of(fit: AnyFit, entry: Entry) -> str:
    """What follows the entry's label on an axis."""
    unit = (
        None if entry.effect or entry.name == f"{entry.stem}_spread" else fit._record.windows.unit
    )
    if unit and entry.stem in ("rate", "generator", "excitation", "decay"):
        return f" (per {unit})"
    return f" ({plural(unit)})" if unit and entry.stem == "dwell_time" else ""

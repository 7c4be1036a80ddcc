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
from pystan_mm.core.parameters import Effect
from pystan_mm.events.description.quantities import Quantity, layouts
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.pooled_fit import GroupFit
from pystan_mm.inference.draws import Layout, labelled_entries
from pystan_mm.plots.marginals import marginal_prior
from pystan_mm.plots.style import plural
from pystan_mm.results.fit import BaseFit

Curve = Callable[[Floats], Floats | None]

_NO_DENSITY = "All the draws are the same, so there is no density. Ask for more draws."


class Entry(NamedTuple):
    """One row of the summary that varies, with its (chains, draws) values.

    ``quantity`` says what its name stands for in a model of events. ``effect`` is set for a
    covariate's effect, whose ``position`` is that of the entry that it acts on.
    """

    name: str
    label: str
    position: tuple[int, ...]
    draws: Floats
    quantity: Quantity | None = None
    effect: Effect | None = None

    @property
    def role(self) -> str:
        return self.quantity.role if self.quantity else "derived"

    @property
    def is_estimated(self) -> bool:
        # A random curve is better seen whole, in plots.effects.
        is_curve = self.quantity and self.quantity.stem.support == "curve" and self.role != "spread"
        return self.role != "derived" and not is_curve

    @property
    def state(self) -> int | None:
        """The state that it belongs to, or that its switch leaves; None for a shared term."""
        if not self.quantity or self.quantity.dims[-1].endswith("_curve"):
            return None
        return self.quantity.stem.states[self.position[0]] if self.quantity.stem.states else None


def entries(fit: BaseFit, wanted: str | Sequence[str] | None = None) -> list[Entry]:
    """The entries that ``wanted`` names, or else those that were estimated."""
    names = list(wanted) if isinstance(wanted, list | tuple) and wanted else [wanted]
    if isinstance(fit, Fit):
        varying, by_group = varying_entries(fit), grouped_names(fit)
        own = [name for name in names if str(name).partition("[")[0] in by_group]
        if own or (by_group and not varying):
            raise InputError(
                f"{repr(own[0]) if own else 'Every estimate'} differs by group. Draw all the "
                "groups with plots.groups(fit), or one with plots.posterior(fit.group(label))."
            )
    else:
        varying = [Entry(name, label, (), v) for name, label, v in fit._rows() if np.ptp(v)]
    if not varying:
        raise InputError(_NO_DENSITY)
    if wanted is None:
        return [entry for entry in varying if entry.is_estimated or not isinstance(fit, Fit)]
    return [entry for name in names for entry in named(varying, name, "no parameter of this fit")]


def grouped_names(fit: Fit) -> list[str]:
    known = fit._quantities
    return [name for name in fit._record.posterior if name in known and known[name].by_group]


def varying_entries(fit: Fit, by_group: bool = False) -> list[Entry]:
    """The entries that are not constant: the common ones, or with the groups as a last axis."""
    structure, grouped, found = fit._likelihood.structure, grouped_names(fit), []
    for name, values in fit._record.posterior.items():
        if (name in grouped) != by_group:
            continue
        quantity, layout = fit._quantities.get(name), layouts(structure).get(name, Layout())
        effects = [each for each in structure.effects if each.parameter.name == name]
        if by_group:
            layout = layout._replace(words={k - 1: v for k, v in layout.words.items() if k})
        for label, index in labelled_entries(name, values.shape[2 + by_group :], layout):
            draws, effect = values.T[index[::-1]].T, effects[index[0]] if effects else None
            if (draws != draws.flat[0]).any():
                found.append(Entry(name, label, index[bool(effects) :], draws, quantity, effect))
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


def range_of(fit: BaseFit, entry: Entry) -> tuple[float, float]:
    if entry.effect:
        return entry.effect.parameter.bounds
    return fit._bounds().get(entry.name, (-np.inf, np.inf))


def prior_of(fit: BaseFit, entry: Entry) -> Curve | str:
    """The prior's density as a function, or the reason why it has none of its own."""
    if not isinstance(fit, Fit) or fit._is_applied:
        return ""
    if fit.provenance.get("edited"):
        return "edited program"
    whole, row = (fit._whole, fit._row) if isinstance(fit, GroupFit) else (fit, 0)
    quantity, defaults = whole._quantities[entry.name], Defaults(whole._likelihood)
    parameter = quantity.stem
    if effect := entry.effect:
        return partial(marginal_prior, effect.parameter, defaults.of_effect(effect), entry.position)
    if quantity.role == "spread" and parameter.predictor.spread:
        return partial(
            marginal_prior, parameter.predictor.spread, defaults.of_spread(parameter), (0,)
        )
    if quantity.role == "derived" or parameter.support == "curve":
        return "derived" if quantity.role == "derived" else "random curve"
    if parameter.by_totals:
        return "ordered by the total"
    if parameter.predictor.has_median and quantity.role == "estimated":
        return "pooled"
    return partial(marginal_prior, parameter, defaults.by_group(parameter)[row], entry.position)


def unit_of(fit: BaseFit, entry: Entry) -> str:
    """What follows the entry's label on an axis."""
    unit = fit._data.unit if isinstance(fit, Fit) else None
    if not (unit and entry.quantity) or entry.role in ("spread", "effect"):
        return ""
    return {1.0: f" (per {unit})", -1.0: f" ({plural(unit)})"}.get(
        entry.quantity.stem.time_power, ""
    )

"""Default priors. They scale with the data, so that no unit changes the answer."""

from typing import NamedTuple

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.data import Windows
from pystan_mm.data.events import scale_of
from pystan_mm.data.scale import warn_of_chosen_unit
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import Effect
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.modulation import mesh
from pystan_mm.terms.curves import Curve, Roughness
from pystan_mm.terms.parametric import Trend
from pystan_mm.terms.shapes import Line, Splines, Stairs


class _LogNormalRule(NamedTuple):
    """A log-normal whose median is ``multiple``, times the mean event rate if ``per_time``."""

    multiple: float
    sigma: float
    per_time: bool = True


_RULES = {
    "rate": _LogNormalRule(1, 2),
    "generator": _LogNormalRule(0.1, 2),
    "excitation": _LogNormalRule(1.5, 2.5),
    "branching_ratio": _LogNormalRule(0.5, 1, per_time=False),
    "decay": _LogNormalRule(3, 2),
}
_MARK_SIGMA = 1.5
_MARK_SPREADS = 2.5
_UNSCALED: dict[str, Prior] = {
    "unit": priors.Beta(1, 1),
    "angle": priors.Flat(),
    "simplex": priors.Dirichlet(1),
}


def describe_default(structure: Structure, parameter: Parameter) -> str:
    """The default prior in words, before the data are known."""
    if effect := structure.effect_of.get(parameter.name):
        if parameter.name == effect.name:
            return effect.part._default_prior
        roughness = _roughness(effect, parameter.name)
        return f"LogNormal(log({roughness.median_text}), {roughness.sigma:g})"
    if rule := _RULES.get(parameter.name):
        median = f"{rule.multiple:g}{' * mean event rate' * rule.per_time}".removeprefix("1 * ")
        return f"LogNormal(log({median}), {rule.sigma:g})"
    if parameter.support == "positive":
        return f"LogNormal(log(its estimate from all marks), {_MARK_SIGMA:g})"
    if parameter.support == "real":
        return f"Normal(centre of all marks, {_MARK_SPREADS:g} * their spread)"
    return repr(_UNSCALED[parameter.support])


def _roughness(effect: Effect, name: str) -> Roughness:
    assert isinstance(effect.part, Curve)
    return effect.part._roughness[name.removeprefix(f"{effect.name}_")]


def typical_roughness(structure: Structure, name: str) -> float:
    """The median of the default prior of a parameter of a random curve's law."""
    roughness, shape = _roughness(structure.effect_of[name], name), structure.shape_of(name)
    assert isinstance(shape, Splines)
    return float(roughness.multiple * (shape.end - shape.start) ** roughness.power)


def check_marks_inform(likelihood: Likelihood) -> None:
    """Refuse marks from which nothing can be estimated."""
    for mark, values in zip(likelihood.structure.marks, likelihood.marks, strict=True):
        seen, name = values[~np.isnan(values)], mark.column or mark.prefix
        if not len(seen):
            raise InputError(f"Every value of the mark {name!r} is missing. Leave that mark out.")
        if len(seen) > 1 and not np.ptp(seen) and not mark.family._discrete:
            raise InputError(
                f"Every value of the mark {name!r} is {seen[0]:g}, so it has no spread to "
                "estimate. Leave that mark out."
            )


def warn_of_unit_of_priors(
    structure: Structure, windows: Windows, uses_priors: bool = True
) -> None:
    """The default priors follow the unit of time, but a user's own numbers do not."""
    given = structure.priors if uses_priors else {}
    timed = {"rate", "generator", "excitation", "decay"}
    for effect in structure.effects:
        timed |= {name for name in effect.roughness_names if not name.endswith("_sd")}
        timed |= {effect.name} if isinstance(effect.part, Trend) else set()
    own = [
        name
        for name, each in structure.parameters.items()
        if name in timed
        and (not isinstance(given.get(name), priors.Flat | None) or np.nan_to_num(each.fixed).any())
    ]
    if own:
        scale = scale_of(windows.events[0])
        warn_of_chosen_unit(scale, f"your priors or fixed values of {', '.join(own)}")


def check_terms_inform(likelihood: Likelihood) -> None:
    """Refuse terms that the default priors would settle in the events' place."""
    structure, axis = likelihood.structure, likelihood.structure.axis
    settled = {*structure.priors, *structure.fixed}
    for effect in structure.effects:
        assert axis is not None
        shape, span = structure.shape_of(effect.name), f"{axis.show(0)} to {axis.show(axis.end)}"
        if isinstance(shape, Stairs) and effect.name not in settled:
            starts = mesh([shape], likelihood.timeline.window_spans, 1)[0]
            seen = np.searchsorted(shape.times, starts, side="right")
            for level in np.setdiff1d(np.arange(len(shape.times) + 1), seen):
                side, time = "from" if level else "before", shape.times[max(level - 1, 0)]
                raise InputError(
                    f"No window sees the level of {effect.name} {side} {axis.show(time)}: they run "
                    f"from {span}. Give the breaks as times like the events', leave that one out, "
                    f"or give {effect.name} a prior."
                )
        base = "rate" if effect.target == "rate" else "generator"
        if isinstance(shape, Line) and base not in settled and abs(shape.origin) > 2 * axis.end:
            raise InputError(
                f"{effect.name} starts at {axis.show(shape.origin)}, far from the windows "
                f"({span}). The default prior of {base} would apply there, and flatten the trend. "
                f"Move its start nearer, or give {base} a prior."
            )


def pooled_estimates(likelihood: Likelihood) -> dict[str, float]:
    """Each mark parameter, estimated roughly from all the marks as if there were one state."""
    estimates: dict[str, float] = {}
    for mark, values in zip(likelihood.structure.marks, likelihood.marks, strict=True):
        seen = values[~np.isnan(values)]
        # With no mark to go by, any value that every family takes will do.
        seen = seen if len(seen) else np.array([0.5])
        estimates.update(zip(mark.parameter_names, mark.family._estimate(seen), strict=True))
    return estimates


def centre_and_spread(name: str, estimates: dict[str, float]) -> tuple[float, float]:
    """The scale of a mark's location: its pooled estimate, and that of the mark's scale."""
    return float(estimates[name]), float(estimates[name.removesuffix("loc") + "scale"])


def resolved_priors(likelihood: Likelihood) -> dict[str, list[Prior]]:
    """The prior of each free entry of each parameter, with the defaults worked out."""
    if likelihood.timeline.duration == 0:
        raise InputError(
            "No time was observed: without start and end, a window runs from its first event to "
            "its last. Give start and end, or more events."
        )
    structure, estimates = likelihood.structure, pooled_estimates(likelihood)

    def default(parameter: Parameter) -> Prior:
        if effect := structure.effect_of.get(name := parameter.name):
            if name == effect.name:
                return priors.Normal(0, structure.shape_of(name).spread)
            median = typical_roughness(structure, name)
            return priors.LogNormal(np.log(median), _roughness(effect, name).sigma)
        if rule := _RULES.get(parameter.name):
            unit = likelihood.timeline.mean_rate if rule.per_time else 1.0
            return priors.LogNormal(np.log(rule.multiple * unit), rule.sigma)
        if parameter.support == "positive":
            return priors.LogNormal(np.log(estimates[parameter.name]), _MARK_SIGMA)
        if parameter.support == "real":
            centre, spread = centre_and_spread(parameter.name, estimates)
            return priors.Normal(centre, _MARK_SPREADS * spread)
        return _UNSCALED[parameter.support]

    return {
        name: [prior or default(parameter) for prior in parameter.free_priors]
        for name, parameter in structure.parameters.items()
        if parameter.free.any() and parameter.support != "curve"
    }

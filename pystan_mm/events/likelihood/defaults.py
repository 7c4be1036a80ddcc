"""Default priors. They scale with the data, so that no unit changes the answer.

A parameter that is per unit of time gets a log-normal whose median is a multiple of the mean event
rate; the roughness of a curve goes by the curve's span instead. A mark's parameters are centred on
their estimates from all the marks. Weights, spreads and effects act on the scale of a link, where
``link_unit`` is a large move: 1 for a logarithm or a logit, and the marks' spread for a location.
A productivity is per unit of its mark, so a large one is 1 over that mark's spread.
"""

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError
from pystan_mm.core.parameters import Effect, Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.events.description.group_covariates import typical_change
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.terms.shapes import Splines

MARK_SIGMA = 1.5
MARK_SPREADS = 2.5
UNSCALED: dict[str, Prior] = {
    "unit": priors.Beta(1, 1),
    "angle": priors.Flat(),
    "simplex": priors.Dirichlet(1),
}
# The standard deviation of the paper's prior for a pair's quiet rate, per hour.
_MICE_RATE_SD = 0.1
QUIET_RATE_PRIOR = f"Normal(1 / the group's longest gap, {_MICE_RATE_SD})"


class Defaults:
    """The priors of a likelihood's parameters, with the defaults worked out from its data."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._structure, self._members = likelihood.structure, likelihood.members
        self._whole = likelihood.whole or likelihood
        if self._whole.timeline.duration == 0:
            raise InputError(
                "No time was observed: without start and end, a window runs from its first event "
                "to its last. Give start and end, or more events."
            )
        self.estimates: dict[str, float] = {}
        for mark, values in zip(self._structure.marks, self._whole.marks, strict=True):
            seen = values[~np.isnan(values)]
            # With no mark to go by, any value that every family takes will do.
            rough = mark.family._estimate(seen if len(seen) else np.array([0.5]))
            self.estimates.update(zip(mark.parameter_names, rough, strict=True))
        # The mean and the spread of each mark that scales the excitation, less its reference.
        pairs = zip(self._structure.productivity, self._whole.timeline.event_sizes.T, strict=True)
        self._sizes = {p.name: (x.mean(), x.std() or 1.0) if len(x) else (0, 1) for p, x in pairs}

    def median(self, parameter: Parameter) -> float:
        """The median of a log-normal default prior."""
        assert parameter.default is not None
        timeline = self._whole.timeline
        pace = timeline.pace if parameter.default.by_pace else timeline.mean_rate
        if parameter.name in self._structure.term_of:
            shape = self._structure.shape_of(parameter.name)
            assert isinstance(shape, Splines)
            pace = 1 / (shape.end - shape.start)
        shares = self._structure.type_count if parameter.default.per_type else 1
        return float(parameter.default.multiple * pace**parameter.time_power / shares)

    def link_unit(self, parameter: Parameter) -> float:
        """A large difference in the parameter, on the scale of its link."""
        structure = self._structure
        if parameter.support != "real":
            return 1.0
        if parameter.name in self._sizes:
            return 1 / self._sizes[parameter.name][1]
        if term := structure.term_of.get(parameter.name):
            target = structure.candidates[term.target]
            return structure.shape_of(term.name).spread * self.link_unit(target)
        names = next(
            m.parameter_names for m in structure.marks if parameter.name in m.parameter_names
        )
        return float(self.estimates[names[1]])

    def centre_and_spread(self, parameter: Parameter) -> tuple[float, float]:
        """Where a parameter on the whole line is expected."""
        return float(self.estimates.get(parameter.name, 0)), self.link_unit(parameter)

    def of(self, parameter: Parameter) -> list[Prior]:
        """The prior of each free entry, which in a population is that of the median."""
        if parameter.is_fixed or parameter.support == "curve":
            return []
        return [prior or self._default(parameter) for prior in parameter.free_priors]

    def by_group(self, parameter: Parameter) -> list[list[Prior]]:
        """The same for each group. Only the quiet rates of the mice differ in theirs."""
        common, pooling = self.of(parameter), self._structure.pooling
        if not (pooling and pooling.mice and parameter.name == "rate"):
            return [common] * len(self._members)
        longest = (_longest_gap((each.whole or each).timeline) or np.inf for each in self._members)
        return [[priors.Normal(1 / gap, _MICE_RATE_SD), common[1]] for gap in longest]

    def of_spread(self, parameter: Parameter) -> list[Prior]:
        spread, pooling = parameter.predictor.spread, self._structure.pooling
        assert spread and pooling
        prior = pooling.spreads.get(parameter.name) or priors.HalfNormal(self.link_unit(parameter))
        return [prior] * len(spread.fixed)

    def effect_unit(self, effect: Effect) -> float:
        """A large effect: a large move on the link, for a typical change of the covariate."""
        change = typical_change(self._structure.centred_covariates[effect.covariate])
        return self.link_unit(self._structure.candidates[effect.target]) / change

    def of_effect(self, effect: Effect) -> list[Prior]:
        default = priors.Normal(0, self.effect_unit(effect))
        return [prior or default for prior in effect.parameter.free_priors]

    def texts(self) -> dict[str, list[str]]:
        """Every prior in words, by the name that it has in the posterior."""
        found = {}
        for name, parameter in self._structure.parameters.items():
            groups, predictor = self.by_group(parameter), parameter.predictor
            differ = any(group != groups[0] for group in groups)
            each = [prior for group in groups[: None if differ else 1] for prior in group]
            found[name + "_median" * predictor.has_median] = each
            found[f"{name}_spread"] = self.of_spread(parameter) if predictor.spread else []
        for effect in self._structure.effects:
            found[f"{effect.parameter.name}[{effect.covariate}]"] = self.of_effect(effect)
        return {name: list(map(repr, each)) for name, each in found.items() if each}

    def _default(self, parameter: Parameter) -> Prior:
        if parameter.default:
            sigma = parameter.default.sigma
            if parameter.name == "excitation":
                # It is the jump at the references, which is less sure the further they lie out.
                sigma = float(np.linalg.norm([sigma, *(m / s for m, s in self._sizes.values())]))
            return priors.LogNormal(np.log(self.median(parameter)), sigma)
        if parameter.support == "positive":
            return priors.LogNormal(np.log(self.estimates[parameter.name]), MARK_SIGMA)
        if parameter.support == "real":
            centre, spread = self.centre_and_spread(parameter)
            is_weight = parameter.name in (*self._structure.term_of, *self._sizes)
            return priors.Normal(centre, spread * (1 if is_weight else MARK_SPREADS))
        return UNSCALED[parameter.support]


def _longest_gap(timeline: Timeline) -> float:
    """The most time observed without an event, with the windows laid end to end."""
    clock = np.cumsum(timeline.gap)
    return float(np.diff(clock[~timeline.closes], prepend=0, append=clock[-1]).max())

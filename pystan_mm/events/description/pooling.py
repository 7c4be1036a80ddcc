"""Which parameters the groups share, and how the others vary.

``Pooling`` holds the user's choices, and writes them into each parameter's predictor. A random
curve that is partial is a common curve plus ``spread`` times a curve of each group's own, which
has the same law. One law has one roughness, so only separate curves can differ in theirs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import one_of
from pystan_mm.core.parameters import Effect, Parameter, Predictor
from pystan_mm.events.description.effects import OTHER_STRENGTH, Choices, chosen_effects, effects_on
from pystan_mm.events.description.group_covariates import GroupCovariates

MODES = ("shared", "partial", "separate")
Parameters = dict[str, Parameter]


@dataclass(frozen=True, eq=False)
class Pooling:
    """The choices that ``Pooled`` takes.

    Attributes
    ----------
    modes
        One of ``MODES`` for all the parameters, or by name for those that are not "partial".
    spreads
        The prior of each partially pooled parameter's spread, where it is not the default.
    mice
        Whether this is the MMHP paper's model of the mice. Its switching rates are fractions of the
        event rates, and each group's quiet rate has a prior from that group's longest gap.
    covariates, choices
        The columns of the groups' table that are used, and which act on each parameter.
    """

    modes: str | Mapping[str, str]
    spreads: Mapping[str, Any] = field(default_factory=dict)
    mice: bool = False
    covariates: GroupCovariates | None = None
    choices: Choices = field(default_factory=dict)

    def applied(self, parameters: Parameters, curve_of: Mapping[str, str]) -> Parameters:
        """The parameters with their predictors. ``curve_of`` names each roughness's curve."""
        if self.mice:
            name, rate = "switching_ratio", parameters["rate"]
            ratio = Parameter.plain(name, "unit", rate.dims, rate.entries, states=rate.states)
            parameters = {key: each for key, each in parameters.items() if not each.is_generator}
            parameters[name] = ratio.with_prior(priors.Beta(0.5, 0.5))
        modes = self._modes([name for name, p in parameters.items() if not p.is_fixed], curve_of)
        effects: list[Effect] = []
        for name, columns in self.choices.items():
            assert self.covariates is not None
            effects += effects_on(
                name, parameters[_moved(name, parameters)], columns, self.covariates
            )
        pooled = {}
        for name, parameter in parameters.items():
            own = [(1, each) for each in effects if _moved(each.target, parameters) == name]
            if OTHER_STRENGTH.get(name) in self.choices:
                sign = 1 if name == "excitation" else -1
                own += [(sign, each) for each in effects if each.target == "decay"]
            mode = modes.get(name, "shared")
            spread = self._spread(parameter) if mode == "partial" else None
            predictor = Predictor(mode, spread, tuple(own), parameter.predictor.terms)
            pooled[name] = replace(parameter, predictor=predictor)
        return pooled

    def _modes(self, free: list[str], curve_of: Mapping[str, str]) -> dict[str, str]:
        usual, named = (self.modes, {}) if isinstance(self.modes, str) else ("partial", self.modes)
        for role, given in (("pooling", named), ("spreads", self.spreads)):
            for name in (name for name in given if name not in free):
                raise InputError(
                    f"{role} names {name!r}, which is not estimated in this model. "
                    f"The valid names are: {', '.join(free)}."
                )
        modes = {name: one_of(named.get(name, usual), f"pooling[{name!r}]", MODES) for name in free}
        for name, curve in curve_of.items():
            if name in modes and modes[curve] != "separate":
                if named.get(name, "shared") != "shared":
                    raise InputError(
                        f"{curve} is {modes[curve]}, so the groups have one {name}. Leave that out "
                        f"of pooling, or make {curve} separate."
                    )
                modes[name] = "shared"
        for name in (name for name in self.spreads if modes[name] != "partial"):
            raise InputError(f"{name} is {modes[name]}, so it has no spread. Leave it out.")
        return modes

    def _spread(self, parameter: Parameter) -> Parameter:
        name, is_curve = parameter.name, parameter.support == "curve"
        prior = self.spreads.get(name)
        if not isinstance(prior, priors.Prior | None) or (
            prior and any(map(np.ndim, prior._numbers().values()))
        ):
            raise InputError(
                f"spreads[{name!r}] must be one prior with single numbers, such as "
                f"HalfNormal(0.5); not {prior!r}."
            )
        entries = np.ones(1 if is_curve else max(int(parameter.free.sum()), 1), dtype=bool)
        stan_name = f"{parameter.stan_name}_spread"
        spread = Parameter.plain(
            f"{name}_spread", "positive", (f"{name}_curve",), entries, stan_name=stan_name
        )
        return spread.with_prior(prior or priors.HalfNormal(1))

    def with_covariates(
        self, covariates: Any, effects: Any, parameters: Parameters, has_plain_ratio: bool
    ) -> "Pooling":
        """Add the effects of a user's table on ``parameters``, which are pooled in this way."""
        if covariates is None:
            if effects is not None:
                raise InputError("effects needs covariates: a table with a row for each group.")
            return self
        table, rate = GroupCovariates.of(covariates), parameters.get("rate")
        by_type = bool(rate and "type" in rate.dims)
        if effects is None:
            excites = OTHER_STRENGTH.keys() & parameters.keys()
            usual = ["excitation", *["decay"] * ("decay" in parameters)] if excites else ["rate"]
            if not rate:
                usual = ["generator", "death_rate"]
            if by_type and "branching_ratio" in parameters:
                usual[0] = "branching_ratio"
            effects = [name for name in usual if not _obstacle(name, parameters)] or usual
        choices = chosen_effects(effects, list(table.columns))
        if "branching_ratio" in choices and "excitation" in parameters and not has_plain_ratio:
            raise InputError(
                "With this kernel or with productivity, branching_ratio follows from the other "
                "parameters, so covariates cannot act on it. Let them act on excitation."
            )
        for name in choices:
            if obstacle := _obstacle(name, parameters):
                valid = [
                    n
                    for n in {**parameters, **(OTHER_STRENGTH if has_plain_ratio else {})}
                    if not _obstacle(n, parameters)
                ]
                raise InputError(
                    f"Covariates cannot act on {name!r}: {obstacle}. Choose what they act on with "
                    f"effects; here they can act on {', '.join(valid) or 'nothing'}."
                )
        if OTHER_STRENGTH.keys() <= choices.keys():
            raise InputError(
                "branching_ratio is excitation / decay, so only one of excitation and "
                "branching_ratio can have effects. Remove the other."
            )
        for name in OTHER_STRENGTH.keys() & choices.keys() if "decay" in choices else ():
            moved = _moved(name, parameters)
            if moved != name and (by_type or not parameters[moved].free.all()):
                where = "With event types" if by_type else f"Where {moved} is fixed"
                raise InputError(
                    f"{where}, {name} moves with decay, and cannot have effects of its own. Use "
                    f"effects=[{moved!r}, 'decay']."
                )
        used = [name for name in table.columns if any(name in own for own in choices.values())]
        return replace(self, covariates=table.only(used), choices=choices)


def _moved(name: str, parameters: Parameters) -> str:
    """The pooled parameter through which effects on ``name`` act."""
    return name if name in parameters else OTHER_STRENGTH.get(name, name)


def _obstacle(name: str, parameters: Parameters) -> str | None:
    if (moved := parameters.get(_moved(name, parameters))) is None:
        return "the model has no such parameter"
    subject = "it is" if moved.name == name else f"it follows from {moved.name}, which is"
    if moved.is_fixed or moved.predictor.pooling == "separate":
        mode = "fixed" if moved.is_fixed else "separate"
        return f"{subject} {mode}, and effects need it partial or shared"
    if moved.support in ("simplex", "angle"):
        return "angles, and probabilities that sum to 1, have no linear scale"
    if moved.support == "curve" or moved.dims[0].endswith("_curve"):
        return "a random curve follows its own law"
    if moved.name != name and parameters["decay"].predictor.pooling == "separate":
        return f"it is tied to {moved.name} by decay, which is separate"
    return None

"""Which parameters the groups share, and how the others vary."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import one_of
from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.effects import OTHER_STRENGTH, Choices, Effect, chosen_effects
from pystan_mm.events.description.group_covariates import Covariates
from pystan_mm.events.description.structure import Structure

MODES = ("shared", "partial", "separate")
LINKS = {
    "positive": "log",
    "unit": "logit",
    "simplex": "log",
    "real": "identity",
    "angle": "identity",
}


@dataclass(frozen=True, eq=False)
class Scheme:
    """A model's structure with its pooling.

    Attributes
    ----------
    pooling
        The mode of each parameter that is not "partial".
    spreads
        The prior of each partially pooled parameter's spread, where it is not the default.
    mice
        Whether this is the MMHP paper's model of the mice. Its switching rates are fractions of the
        event rates, and each group's quiet rate has a prior from that group's longest gap.
    covariates, choices
        The columns of the groups' table that are used, and which act on each parameter.
    """

    structure: Structure
    pooling: Mapping[str, str] = field(default_factory=dict)
    spreads: Mapping[str, Any] = field(default_factory=dict)
    mice: bool = False
    covariates: Covariates | None = None
    choices: Choices = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.structure.varies:
            raise InputError(
                "Pooling takes no rates that vary in time. Leave out the rate and switching terms, "
                "or fit each group by itself with fit_many."
            )
        if self.structure.bound or self.structure.stepwise:
            raise InputError(
                "Pooling takes an MMHP with the exact likelihood and the exponential kernel. "
                "Use those defaults, or fit each group by itself with fit_many."
            )
        if self.structure.one_way:
            raise InputError(
                "Pooling needs every state to be reachable from every other. Forbid fewer "
                "switches, or fit each group by itself with fit_many."
            )
        free = [name for name in self.parameters if self.mode(name) != "fixed"]
        for role, given in (("pooling", self.pooling), ("spreads", self.spreads)):
            for name in given:
                if name not in free:
                    raise InputError(
                        f"{role} names {name!r}, which is not estimated in this model. "
                        f"The valid names are: {', '.join(free)}."
                    )
        for name, mode in self.pooling.items():
            one_of(mode, f"pooling[{name!r}]", MODES)
        for name in self.spreads:
            if self.mode(name) != "partial":
                raise InputError(f"{name} is {self.mode(name)}, so it has no spread. Leave it out.")
            self.spread(name)

    def with_covariates(self, covariates: Any, effects: Any) -> "Scheme":
        """Add the effects of a user's table, as the arguments of ``Pooled`` give them."""
        if covariates is None:
            if effects is not None:
                raise InputError("effects needs covariates: a table with a row for each group.")
            return self
        table = Covariates.of(covariates)
        if effects is None:
            usual = ["excitation", "decay"] if self.structure.excites else ["rate"]
            effects = [name for name in usual if not self._obstacle(name)] or usual
        choices = chosen_effects(effects, list(table.columns))
        for name in choices:
            if obstacle := self._obstacle(name):
                valid = [n for n in {**self.parameters, **OTHER_STRENGTH} if not self._obstacle(n)]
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
            if (moved := self._moved(name)) != name and not self.parameters[moved].free.all():
                raise InputError(
                    f"Where {moved} is fixed, {name} moves with decay, and cannot have effects of "
                    f"its own. Use effects=[{moved!r}, 'decay']."
                )
        used = [name for name in table.columns if any(name in own for own in choices.values())]
        return replace(self, covariates=table.only(used), choices=choices)

    def _moved(self, name: str) -> str:
        """The pooled parameter through which effects on ``name`` act."""
        return name if name in self.parameters else OTHER_STRENGTH.get(name, name)

    def _obstacle(self, name: str) -> str | None:
        if (moved := self._moved(name)) not in self.parameters:
            return "the model has no such parameter"
        subject = "it is" if moved == name else f"it follows from {moved}, which is"
        if self.mode(moved) in ("fixed", "separate"):
            return f"{subject} {self.mode(moved)}, and effects need it partial or shared"
        if self.parameters[moved].support in ("simplex", "angle"):
            return "angles, and probabilities that sum to 1, have no linear scale"
        if moved != name and self.mode("decay") == "separate":
            return f"it is tied to {moved} by decay, which is separate"
        return None

    @cached_property
    def effects(self) -> list[Effect]:
        """One for each covariate of each parameter."""
        table, found = self.covariates, []
        for name, columns in self.choices.items():
            assert table is not None
            found += Effect.all_on(name, self.parameters[self._moved(name)], columns, table)
        return found

    def shifts(self, name: str) -> list[tuple[int, Effect]]:
        """The effects that move a pooled parameter, each with its sign."""
        found = [(1, effect) for effect in self.effects if effect.moved == name]
        if OTHER_STRENGTH.get(name) in self.choices:
            sign = 1 if name == "excitation" else -1
            found += [(sign, effect) for effect in self.effects if effect.moved == "decay"]
        return found

    def has_median(self, name: str) -> bool:
        """Whether the groups' values lie around one value, to which the model's prior applies."""
        return self.mode(name) == "partial" or bool(self.shifts(name))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters of one group."""
        parameters = dict(self.structure.parameters)
        if self.mice:
            del parameters["generator"]
            name, each = "switching_ratio", np.ones(self.structure.states, dtype=bool)
            ratio = Parameter.plain(name, name, "unit", ("state",), each)
            parameters[name] = ratio.with_prior(priors.Beta(0.5, 0.5))
        return parameters

    def mode(self, name: str) -> str:
        """One of ``MODES``, or "fixed"."""
        parameter = self.parameters[name]
        if len(parameter.fixed) and not parameter.free.any():
            return "fixed"
        return self.pooling.get(name, "partial")

    def spread(self, name: str, unit: float = 1.0) -> Parameter:
        """The standard deviation between groups of each free entry, on the scale of its link."""
        parameter = self.parameters[name]
        entries = np.ones(max(int(parameter.free.sum()), 1), dtype=bool)
        names = f"{name}_spread", f"{parameter.stan_name}_spread"
        prior = self.spreads.get(name) or priors.HalfNormal(unit)
        if not isinstance(prior, priors.Prior) or any(map(np.ndim, prior._numbers().values())):
            raise InputError(
                f"spreads[{name!r}] must be one prior with single numbers, such as "
                f"HalfNormal(0.5); not {prior!r}."
            )
        return Parameter.plain(*names, "positive", parameter.dims, entries).with_prior(prior)

"""The structure of a model: its states, which of them self-excite, its marks and parameters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Flags
from pystan_mm.core.errors import InputError, described
from pystan_mm.core.marks import Categorical, Family
from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.terms import Effect
from pystan_mm.events.numerics.chain import has_one_stationary_law, reachable
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Shape

# Names that the posterior uses for other things, or may.
_RESERVED = (
    *("generator", "initial", "excitation", "decay", "branching_ratio", "dwell_time", "stationary"),
    *("chain", "draw", "state", "switch", "from_state", "to_state", "exciting_state"),
)


@dataclass(frozen=True)
class Mark:
    """A mark in a model. ``column`` is its name in the events, or None to go by position."""

    family: Family
    column: str | None
    prefix: str
    stan_name: str

    @property
    def parameter_names(self) -> list[str]:
        return [f"{self.prefix}_{name}" for name in self.family._supports]


def as_marks(given: Any) -> tuple[Mark, ...]:
    """Name the marks of one family, a list of families, or a dict of them by column."""
    if isinstance(given, Family):
        return (Mark(given, None, "mark", "mark"),)
    columns: list[Any] = []
    families: list[Any] = []
    if isinstance(given, Mapping):
        columns, families = [str(column) for column in given], list(given.values())
    elif isinstance(given, list | tuple):
        columns, families = [None] * len(given), list(given)
    if not families or not all(isinstance(family, Family) for family in families):
        raise InputError(
            "marks must be a family from pystan_mm.marks, such as Normal() with its parentheses, "
            f"or a list or dict of them; not {described(given)}."
        )
    found = []
    for position, (column, family) in enumerate(zip(columns, families, strict=True)):
        # Users' names never reach the Stan source.
        stan_name = f"mark{position}" if len(families) > 1 else "mark"
        prefix = stan_name if column is None else re.sub(r"\W+", "_", column).strip("_")
        found.append(Mark(family, column, prefix or stan_name, stan_name))
    if len({mark.prefix for mark in found}) < len(found):
        raise InputError(f"The mark names {columns} differ only in punctuation. Rename one.")
    return tuple(found)


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything that defines a model. Building one checks that its parts agree.

    Attributes
    ----------
    excites
        Whether the states self-excite: the only state, or all but state 0.
    bound
        Whether the likelihood is replaced by Jensen's bound.
    stepwise
        Whether the excitation is held constant between events.
    estimates_initial
        Whether the initial law is a parameter even without a prior or a fixed value.
    order
        The parameter whose entries increase with the state, if any.
    effects
        The terms that make its rates vary in time.
    axis
        Where those terms lie, once the windows are known.
    """

    states: int
    excites: bool = False
    bound: bool = False
    marks: tuple[Mark, ...] = ()
    forbidden: tuple[tuple[int, int], ...] = ()
    estimates_initial: bool = False
    order: str | None = "rate"
    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    stepwise: bool = False
    effects: tuple[Effect, ...] = ()
    axis: Axis | None = None

    def __post_init__(self) -> None:
        if self.varies and (self.stepwise or self.bound):
            raise InputError(
                "Terms need the exact likelihood and the exponential kernel. Use those defaults."
            )
        if self.stepwise and self.bound:
            raise InputError(
                "The variational bound stands in for the exponential kernel's likelihood. That of "
                "the stepwise kernel has a closed form: use the exact likelihood."
            )
        switches = self.possible_switches
        if self.states > 1 and not switches.any():
            raise InputError("Every switch is forbidden. Allow one, or fit a one-state model.")
        if "initial" not in self.parameters and not has_one_stationary_law(switches):
            raise InputError(
                "With these forbidden switches the chain has no single stationary law to start "
                "from. Set initial to 'estimated' or to the probability of each state."
            )
        if self.bound and self.one_way:
            raise InputError(
                "The variational likelihood needs every state to be reachable from every other. "
                "Forbid fewer switches, or use the exact likelihood."
            )

    @property
    def varies(self) -> bool:
        """Whether any rate varies in time."""
        return bool(self.effects)

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """The shape of each effect on the axis."""
        assert self.axis is not None
        return tuple(effect.part._shape(self.axis) for effect in self.effects)

    @cached_property
    def effect_of(self) -> dict[str, Effect]:
        """The effect that each of the terms' parameters belongs to."""
        return {name: e for e in self.effects for name in (*e.roughness_names, e.name)}

    def shape_of(self, name: str) -> Shape:
        return self.shapes[self.effects.index(self.effect_of[name])]

    @cached_property
    def allowed(self) -> Flags:
        """Whether the chain may switch from state i straight to state j."""
        allowed = ~np.eye(self.states, dtype=bool)
        for switch in self.forbidden:
            allowed[switch] = False
        return allowed

    @cached_property
    def possible_switches(self) -> Flags:
        """The allowed switches whose rates are not fixed at 0."""
        if self.states == 1:
            return self.allowed
        generator = self.parameters["generator"]
        return generator.assemble(np.nan_to_num(generator.fixed, nan=1.0)) > 0

    @cached_property
    def one_way(self) -> bool:
        """Whether some state cannot be reached from some other."""
        return not reachable(self.possible_switches).all()

    @property
    def exciting_states(self) -> int:
        return max(self.states - 1, 1) if self.excites else 0

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that are estimated or fixed, by the user's names."""
        every = {parameter.name: parameter for parameter in self._candidates()}
        for role, names in (("priors", self.priors), ("fixed", self.fixed)):
            for name in names:
                if name not in every:
                    raise InputError(
                        f"{role} names {name!r}, which is no parameter of this model. "
                        f"The valid names are: {', '.join(every)}."
                    )
        named = {*self.priors, *self.fixed}
        for name in named:
            if every[name].support == "curve":
                raise InputError(
                    f"{name} is a random curve, so it cannot be fixed or have a prior. Name "
                    f"{' or '.join(self.effect_of[name].roughness_names)} instead."
                )
        if {"excitation", "branching_ratio"} <= named:
            raise InputError(
                "branching_ratio is excitation / decay, so only one of excitation and "
                "branching_ratio can have a prior or be fixed. Remove the other."
            )
        every.pop("branching_ratio" if "excitation" in named else "excitation", None)
        if not (self.estimates_initial or "initial" in named):
            every.pop("initial", None)
        for name, parameter in every.items():
            if name in self.fixed:
                parameter = parameter.with_fixed(self.fixed[name])
            if name in self.priors:
                if name in self.fixed and not parameter.free.any():
                    raise InputError(f"{name} is fixed and has a prior too. Remove one of them.")
                parameter = parameter.with_prior(self.priors[name])
            every[name] = parameter
        return self._with_order(every)

    def can_order(self, parameter: Parameter) -> bool:
        return parameter.can_order and parameter.name not in self.effect_of

    def _with_order(self, every: dict[str, Parameter]) -> dict[str, Parameter]:
        if self.order is None or self.states == 1:
            return every
        valid = [name for name, each in every.items() if self.can_order(each)]
        if self.order not in valid:
            raise InputError(
                f"The states cannot be ordered by {self.order!r}. "
                f"Set order to one of: {', '.join(valid)}; or to None."
            )
        return every | {self.order: replace(every[self.order], ordered=True)}

    def _candidates(self) -> list[Parameter]:
        plain = Parameter.plain
        each = np.ones(self.states, dtype=bool)
        found = [plain("rate", "rate", "positive", ("state",), each)]
        if self.states > 1:
            pairs = ("from_state", "to_state")
            found.append(plain("generator", "switching", "positive", pairs, self.allowed))
            found.append(plain("initial", "initial", "simplex", ("state",), each))
        if self.excites:
            exciting = each[: self.exciting_states]
            for name in ("excitation", "branching_ratio", "decay"):
                found.append(plain(name, name, "positive", ("exciting_state",), exciting))
        for mark in self.marks:
            dims: tuple[str, ...] = ("state",)
            entries = each
            if isinstance(mark.family, Categorical):
                dims = ("state", f"{mark.prefix}_category")
                entries = np.ones((self.states, self._category_count(mark)), dtype=bool)
            for name, support in mark.family._supports.items():
                names = f"{mark.prefix}_{name}", f"{mark.stan_name}_{name}"
                found.append(plain(*names, support, dims, entries))
        terms = [p for e in self.effects for p in e.parameters(self.states, self.allowed.sum())]
        taken = {*_RESERVED, *(dim for each in found + terms for dim in each.dims)}
        for parameter in terms:
            if parameter.name in taken | {each.name for each in found}:
                raise InputError(
                    f"A term has the name {parameter.name!r}, which is taken. Give it another "
                    "name, or rename that column of covariates."
                )
            found.append(parameter)
        return found

    def _category_count(self, mark: Mark) -> int:
        """As listed, or as a fixed value or a prior implies; 0 until the events tell."""
        name = mark.parameter_names[0]
        given = self.fixed.get(name, getattr(self.priors.get(name), "concentration", None))
        implied = np.array(given, dtype=object).shape[-1:] or (0,)
        return len(getattr(mark.family, "categories", None) or ()) or implied[0]

    def with_categories(self, labels: Mapping[str, Any]) -> "Structure":
        """Settle the categories of the Categorical marks whose prefixes are given."""
        if not labels:
            return self
        settled = [
            replace(mark, family=Categorical(labels[mark.prefix]))
            if mark.prefix in labels
            else mark
            for mark in self.marks
        ]
        return replace(self, marks=tuple(settled))

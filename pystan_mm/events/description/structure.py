"""The one description of an event model, as a choice on each of some independent axes.

The axes are the hidden chain, the excitation, the marks, and how each parameter varies by group
and in time. Any choice on one goes with any on the others, but for the pairs in ``REFUSALS``.
A few facts come from the first events that a model meets, and then hold for all others: the
categories of its marks, the axis of its terms, and its groups.
"""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Flags, Floats
from pystan_mm.core.errors import InputError, described
from pystan_mm.core.marks import Categorical, Family
from pystan_mm.core.parameters import DefaultPrior, Effect, Parameter, Predictor
from pystan_mm.events.description.pooling import Pooling
from pystan_mm.events.description.terms import AppliedTerm, applied_terms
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

    @cached_property
    def terms(self) -> tuple[AppliedTerm, ...]:
        """Those on its location or mean."""
        argument = f"{next(iter(self.family._supports))} of {type(self.family).__name__}"
        names = self.parameter_names[0], f"{self.prefix}_", self.stan_name
        return tuple(applied_terms(self.family._terms, argument, *names))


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


class Refusal(NamedTuple):
    """Two choices that do not go together, and why."""

    first: str
    second: str
    reason: str
    applies: Callable[["Structure"], bool]


_BOUND, _STEPWISE = "the variational bound", "the stepwise kernel"
_FOR_THE_PAPER = "is here to reproduce its paper, in which"
REFUSALS = (
    *(
        Refusal(
            first,
            second,
            f"{first.capitalize()} {_FOR_THE_PAPER} {limit}. Use the exact likelihood and the "
            "exponential kernel.",
            lambda s, a=a, b=b: bool(getattr(s, a) and getattr(s, b)),  # type: ignore[misc]
        )
        for first, a in ((_BOUND, "bound"), (_STEPWISE, "stepwise"))
        for second, b, limit in (
            ("terms on rates or switches", "varies", "rates are constant"),
            ("pooling", "pooling", "one set of parameters holds for all the events"),
        )
    ),
    Refusal(
        _BOUND,
        _STEPWISE,
        "The variational bound stands in for the exponential kernel's likelihood. That of the "
        "stepwise kernel has a closed form: use the exact likelihood.",
        lambda s: s.bound and s.stepwise,
    ),
    Refusal(
        _BOUND,
        "a one-way chain",
        "The variational likelihood needs every state to be reachable from every other. Forbid "
        "fewer switches, or use the exact likelihood.",
        lambda s: s.bound and s.one_way,
    ),
    Refusal(
        "a mark's location or mean",
        "a random curve",
        "A curve's law is scaled for the logarithm of a rate, and not for a mark's unit. Use "
        "Covariates, Trend, Seasonal or Steps there.",
        lambda s: any(term.roughness_names for mark in s.marks for term in mark.terms),
    ),
)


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
    terms
        The terms that make its parameters vary in time.
    axis
        Where those terms lie, once the windows are known.
    pooling
        How the parameters vary between groups, in a model that has groups.
    groups
        The labels of the groups, once they are known. A parameter that differs by group has a
        leading axis in this order.
    splits
        Whether two self-exciting states take the scheme of more, as an edited program may need.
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
    terms: tuple[AppliedTerm, ...] = ()
    axis: Axis | None = None
    pooling: Pooling | None = None
    groups: tuple[Hashable, ...] = ()
    splits: bool = False

    def __post_init__(self) -> None:
        switches = self.possible_switches
        if self.states > 1 and not switches.any():
            raise InputError("Every switch is forbidden. Allow one, or fit a one-state model.")
        if "initial" not in self.parameters and not has_one_stationary_law(switches):
            raise InputError(
                "With these forbidden switches the chain has no single stationary law to start "
                "from. Set initial to 'estimated' or to the probability of each state."
            )
        for refusal in (each for each in REFUSALS if each.applies(self)):
            pair = f"{refusal.first} with {refusal.second}"
            raise InputError(f"A model cannot combine {pair}. {refusal.reason}")

    @cached_property
    def base(self) -> "Structure":
        """The model of one group."""
        return replace(self, pooling=None, groups=()) if self.pooling else self

    @cached_property
    def histories(self) -> tuple[Hashable, ...]:
        """The groups that have their own rows in a table of covariates."""
        return next(filter(None, (term.part._groups for term in self.terms)), ())

    def of_group(self, label: Hashable) -> "Structure":
        """The model of one group, with that group's own history."""
        if not self.histories:
            return self.base
        terms = tuple(replace(term, part=term.part._of_group(label)) for term in self.terms)
        return replace(self.base, terms=terms)

    @cached_property
    def rate_terms(self) -> tuple[AppliedTerm, ...]:
        """The terms on the event rates and the switching rates."""
        return tuple(term for term in self.terms if term.target in ("rate", "generator"))

    @property
    def varies(self) -> bool:
        """Whether any rate varies in time."""
        return bool(self.rate_terms)

    @cached_property
    def term_of(self) -> dict[str, AppliedTerm]:
        """The term that each of the terms' parameters belongs to."""
        return {name: each for each in self.terms for name in (*each.roughness_names, each.name)}

    @cached_property
    def _shapes(self) -> dict[str, Shape]:
        assert self.axis is not None
        if self.histories:
            return self.of_group(self.histories[0])._shapes
        return {term.name: term.part._shape(self.axis) for term in self.terms}

    def shape_of(self, name: str) -> Shape:
        """A term's functions on the axis. Of the groups' histories, that is the first one's."""
        return self._shapes[self.term_of[name].name]

    @property
    def rate_shapes(self) -> list[Shape]:
        return [self.shape_of(term.name) for term in self.rate_terms]

    @cached_property
    def effects(self) -> list[Effect]:
        """The effects of the groups' covariates, by target in the user's order."""
        every = (e for each in self.parameters.values() for _, e in each.predictor.effects)
        targets = list(self.pooling.choices) if self.pooling else []
        return sorted(dict.fromkeys(every), key=lambda effect: targets.index(effect.target))

    @cached_property
    def covariates(self) -> dict[str, Floats]:
        """Each of the groups' covariates, with its value in each group."""
        table = self.pooling and self.pooling.covariates
        return table.values(self.groups) if table else {}

    @cached_property
    def centred_covariates(self) -> dict[str, Floats]:
        return {name: values - values.mean() for name, values in self.covariates.items()}

    @property
    def has_own(self) -> bool:
        """Whether each group has parameters of its own to estimate."""
        return any(each.predictor.pooling != "shared" for each in self.parameters.values())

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
        generator = self.base.parameters["generator"]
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
        if self.pooling:
            curve_of = {name: t.name for t in self.terms for name in t.roughness_names}
            return self.pooling.applied(self.base.parameters, curve_of)
        every = dict(self.candidates)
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
                    f"{' or '.join(self.term_of[name].roughness_names)} instead."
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
        return parameter.can_order and parameter.name not in self.term_of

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

    @cached_property
    def candidates(self) -> dict[str, Parameter]:
        """All that could be a parameter, with nothing fixed and the default priors."""
        plain, each = Parameter.plain, np.ones(self.states, dtype=bool)
        states = tuple(range(self.states))
        rates = {"time_power": 1, "closed": True, "states": states}
        found = [plain("rate", "positive", ("state",), each, default=DefaultPrior(1, 2), **rates)]
        if self.states > 1:
            rates |= {"stan_name": "switching", "stan_size": "S", "default": DefaultPrior(0.1, 2)}
            pairs = ("from_state", "to_state")
            found += [
                plain("generator", "positive", pairs, self.allowed, levels_off=True, **rates),
                plain("initial", "simplex", ("state",), each, closed=True, states=states),
            ]
        if count := self.exciting_states:
            shape = "positive", ("exciting_state",), each[:count]
            kernel = partial(
                plain, stan_size="E", states=states[-count:], closed=True, time_power=1
            )
            found += [
                kernel("excitation", *shape, default=DefaultPrior(1.5, 2.5)),
                kernel("branching_ratio", *shape, default=DefaultPrior(0.5, 1), time_power=0),
                kernel("decay", *shape, default=DefaultPrior(3, 2), closed=False, levels_off=True),
            ]
        for mark in self.marks:
            dims: tuple[str, ...] = ("state",)
            entries = each
            if isinstance(mark.family, Categorical):
                dims = ("state", f"{mark.prefix}_category")
                entries = np.ones((self.states, self._category_count(mark)), dtype=bool)
            for name, support in mark.family._supports.items():
                facts = {"stan_name": f"{mark.stan_name}_{name}", "states": states}
                closed = mark.family._discrete and support != "positive"
                found.append(
                    plain(f"{mark.prefix}_{name}", support, dims, entries, closed=closed, **facts)
                )
        every = {parameter.name: parameter for parameter in found}
        weights = [p for term in self.terms for p in term.parameters(every[term.target])]
        taken = {*_RESERVED, *(dim for each in found + weights for dim in each.dims)}
        for parameter in weights:
            if parameter.name in taken | every.keys():
                raise InputError(
                    f"A term has the name {parameter.name!r}, which is taken. Give it another "
                    "name, or rename that column of covariates."
                )
            every[parameter.name] = parameter
        for target in {term.target for term in self.terms}:
            own = tuple(term.name for term in self.terms if term.target == target)
            every[target] = replace(every[target], predictor=Predictor(terms=own))
        return every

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

    @property
    def categories(self) -> dict[str, list[Any]]:
        """The categories of each Categorical mark, by its prefix."""
        return {
            mark.prefix: list(mark.family.categories or ())
            for mark in self.marks
            if isinstance(mark.family, Categorical)
        }

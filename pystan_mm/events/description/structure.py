"""The one description of an event model, as a choice on each of some independent axes.

The axes are the hidden chain, the excitation, the event types, the marks, and how each parameter
varies by group and in time. Any choice on one goes with any on the others, but for the pairs in
``REFUSALS``.
A few facts come from the first events that a model meets, and then hold for all others: the
labels of its types and marks, its constants, the axis of its terms, and its groups.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Flags, Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.marks import Categorical
from pystan_mm.core.parameters import DefaultPrior, Effect, Parameter, Predictor
from pystan_mm.events.description.excitation import Observed, excitation_parameters
from pystan_mm.events.description.marks import Mark, Productivity
from pystan_mm.events.description.pooling import Pooling
from pystan_mm.events.description.refusals import REFUSALS
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.description.types import TYPES, EventTypes, check_size
from pystan_mm.events.numerics.chain import has_one_stationary_law, reachable
from pystan_mm.kernels.exponentials import EXPONENTIAL
from pystan_mm.kernels.kernel import Kernel
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Shape
from pystan_mm.terms.since_last import Ages

# Names that the posterior uses for other things, or may.
_RESERVED = (
    *("generator", "initial", "excitation", "decay", "branching_ratio", "dwell_time", "stationary"),
    *("chain", "draw", "state", "switch", "from_state", "to_state", "exciting_state"),
    "spectral_radius",
)


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything that defines a model. Building one checks that its parts agree.

    Attributes
    ----------
    excites
        Whether any state self-excites.
    kernel, productivity, chosen_states
        How: the kernel, the marks that scale it, and the states if not the usual ones.
    is_seismic
        Whether its results also have the seismologists' names.
    constants
        The values of its constant parameters, as far as they are known.
    observed
        What the branching ratio needs of the first events, where it is not excitation / decay.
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
    orders_decays
        Whether the decays of a state's components are kept in increasing order.
    visits, binned
        What is seen, if not the events: marks at times that say nothing, or counts in bins.
    has_large_counts
        Whether those counts are too large to follow one by one.
    death
        The value of the first mark that stands for death, if the chain can die.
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
    kernel: Kernel = EXPONENTIAL
    productivity: tuple[Productivity, ...] = ()
    chosen_states: tuple[int, ...] = ()
    is_seismic: bool = False
    constants: Mapping[str, Any] = field(default_factory=dict)
    observed: Observed | None = None
    orders_decays: bool = True
    types: EventTypes | None = None
    visits: bool = False
    binned: bool = False
    has_large_counts: bool = False
    death: Any = None

    def __post_init__(self) -> None:
        if self.types:
            check_size(self.states, self.types)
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
    def type_count(self) -> int:
        return self.types.count(self.fixed, self.priors) if self.types else 1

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
        return {
            term.name: Ages(self.candidates[term.knots_name].fixed)
            if term.by_age
            else term.part._shape(self.axis)
            for term in self.terms
        }

    def shape_of(self, name: str) -> Shape:
        """A term's functions on the axis. Of the groups' histories, that is the first one's."""
        return self._shapes[self.term_of[name].name]

    @property
    def rate_shapes(self) -> list[Shape]:
        return [self.shape_of(term.name) for term in self.rate_terms]

    @cached_property
    def since_last(self) -> AppliedTerm | None:
        """The term in the time since the latest event, if it has one."""
        return next((term for term in self.terms if term.by_age), None)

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

    @cached_property
    def exciting(self) -> tuple[int, ...]:
        """The states that self-excite: as chosen, or else the only state or all but state 0."""
        usual = tuple(range(self.states > 1, self.states))
        return (self.chosen_states or usual) if self.excites else ()

    @property
    def has_latent_times(self) -> bool:
        return self.binned and self.excites

    @property
    def has_other_exciting(self) -> bool:
        return self.exciting not in ((), tuple(range(self.states > 1, self.states)))

    @property
    def is_exponential(self) -> bool:
        return self.kernel == EXPONENTIAL

    @property
    def has_plain_ratio(self) -> bool:
        """Whether the branching ratio is excitation / decay, and so may be a parameter."""
        return self.excites and self.is_exponential and not self.productivity

    @property
    def unsettled(self) -> list[str]:
        """The constants that are still to be found from events."""
        every = self.candidates.items()
        return [name for name, each in every if each.is_constant and name not in self.constants]

    def constants_of(self, mark: Mark) -> list[float]:
        return [
            self.candidates[f"{mark.prefix}_{name}"].fixed[0] for name in mark.family._constants
        ]

    def with_constants(self, values: Mapping[str, Any]) -> "Structure":
        """Settle the constants that are still open, and among the values."""
        found = {name: values[name] for name in self.unsettled if name in values}
        return replace(self, constants={**self.constants, **found}) if found else self

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that are estimated or fixed, by the user's names."""
        if self.pooling:
            curve_of = {name: t.name for t in self.terms for name in t.roughness_names}
            return self.pooling.applied(self.base.parameters, curve_of)
        every = dict(self.candidates)
        if self.excites and not self.has_plain_ratio:
            del every["branching_ratio"]
        for role, names in (("priors", self.priors), ("fixed", self.fixed)):
            for name in names:
                if name == "branching_ratio" and name in self.candidates.keys() - every.keys():
                    raise InputError(
                        "With this kernel or with productivity, branching_ratio follows from the "
                        f"other parameters, so {role} cannot name it. Name excitation instead."
                    )
                if name in every and every[name].is_constant:
                    raise InputError(
                        f"{name} is a constant, so {role} cannot name it. Give it as an argument "
                        "of its family or its term."
                    )
                if name not in every:
                    valid = (other for other, each in every.items() if not each.is_constant)
                    raise InputError(
                        f"{role} names {name!r}, which is no parameter of this model. "
                        f"The valid names are: {', '.join(valid)}."
                        + " K, c, p, alpha and b follow from those."
                        * self.is_seismic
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
        if self.has_plain_ratio:
            del every["branching_ratio" if "excitation" in named else "excitation"]
        if not (self.estimates_initial or "initial" in named):
            every.pop("initial", None)
        for name, parameter in every.items():
            if name in self.fixed:
                parameter = _with_unlinked(parameter, self.fixed[name])
            if name in self.priors:
                if name in self.fixed and not parameter.free.any():
                    raise InputError(f"{name} is fixed and has a prior too. Remove one of them.")
                parameter = parameter.with_prior(self.priors[name])
            every[name] = parameter
        return self._with_order(every)

    def can_order(self, parameter: Parameter) -> bool:
        is_other = parameter.is_constant or parameter.name in self.term_of
        return parameter.can_order and len(parameter.states) == self.states and not is_other

    def _with_order(self, every: dict[str, Parameter]) -> dict[str, Parameter]:
        if self.order is None or self.states == 1:
            return every
        valid = [name for name, each in every.items() if self.can_order(each)]
        if self.order not in valid:
            raise InputError(
                f"The states cannot be ordered by {self.order!r}. "
                f"Set order to one of: {', '.join(valid)}; or to None."
            )
        ordered = replace(every[self.order], ordered=True)
        if ordered.by_totals and ordered.prior_bounds:
            raise InputError(
                "The states are ordered by their total rate over the types, which a prior with "
                "bounds does not allow. Use a narrow LogNormal, or set order to None."
            )
        return every | {self.order: ordered}

    @cached_property
    def candidates(self) -> dict[str, Parameter]:
        """All that could be a parameter, with nothing fixed and the default priors."""
        plain, each = Parameter.plain, np.ones(self.states, dtype=bool)
        states = tuple(range(self.states))
        rates = {"time_power": 1, "closed": True, "states": states}
        found = [plain("rate", "positive", ("state",), each, default=DefaultPrior(1, 2), **rates)]
        if self.types:
            cells = np.ones((self.states, self.type_count), dtype=bool)
            rates |= {"stan_name": "type_rate", "stan_size": "K * T"}
            rates["default"] = DefaultPrior(1, 2, per_type=True)
            found = [plain("rate", "positive", ("state", "type"), cells, **rates)]
        found *= not self.visits
        if self.death is not None:
            rates |= {"stan_name": "death_rate", "stan_size": "K"}
            rates["default"] = DefaultPrior(0.03, 2, by_pace=True)
            found.append(plain("death_rate", "positive", ("state",), each, **rates))
        if self.states > 1:
            rates |= {"stan_name": "switching", "stan_size": "S"}
            rates["default"] = DefaultPrior(0.1, 2, by_pace=True)
            pairs = ("from_state", "to_state")
            found += [
                plain("generator", "positive", pairs, self.allowed, levels_off=True, **rates),
                plain("initial", "simplex", ("state",), each, closed=True, states=states),
            ]
        if self.excites:
            kernel = excitation_parameters(
                self.kernel, self.exciting, self.productivity, self.types, self.type_count
            )
            found += kernel if self.orders_decays else [replace(p, increasing=0) for p in kernel]
        for mark in self.marks:
            dims: tuple[str, ...] = ("state",)
            entries = each
            if isinstance(mark.family, Categorical):
                dims = ("state", f"{mark.prefix}_category")
                entries = np.ones((self.states, self._category_count(mark)), dtype=bool)
            for name, support in mark.family._supports.items():
                facts: dict[str, Any] = {"stan_name": f"{mark.stan_name}_{name}", "states": states}
                closed = mark.family._discrete and support != "positive"
                if name in mark.family._constants:
                    facts["is_constant"] = closed = True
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
        for name, constant in ((n, each) for n, each in every.items() if each.is_constant):
            # Until the events settle it, 0 holds its place, so that the program has it as data.
            every[name] = replace(constant, fixed=np.zeros(constant.entries.size))
            if name in self.constants:
                every[name] = constant.with_fixed(self.constants[name], name)
        return every

    def _category_count(self, mark: Mark) -> int:
        """As listed, or as a fixed value or a prior implies; 0 until the events tell."""
        name = mark.parameter_names[0]
        given = self.fixed.get(name, getattr(self.priors.get(name), "concentration", None))
        implied = np.array(given, dtype=object).shape[-1:] or (0,)
        return len(getattr(mark.family, "categories", None) or ()) or implied[0]

    def with_categories(self, labels: Mapping[str, Any]) -> "Structure":
        """Settle the categories of the Categorical marks whose prefixes are given, or the types."""
        if not labels:
            return self
        settled = [
            replace(mark, family=Categorical(labels[mark.prefix]))
            if mark.prefix in labels
            else mark
            for mark in self.marks
        ]
        types = self.types and replace(
            self.types, labels=tuple(labels.get(TYPES, self.types.labels))
        )
        return replace(self, marks=tuple(settled), types=types)

    @property
    def categories(self) -> dict[str, list[Any]]:
        """The categories of each Categorical mark, by its prefix, and any types' labels."""
        return ({TYPES: list(self.types.labels)} if self.types else {}) | {
            mark.prefix: list(mark.family.categories or ())
            for mark in self.marks
            if isinstance(mark.family, Categorical)
        }


def _with_unlinked(parameter: Parameter, fixed: Any) -> Parameter:
    """The parameter with the user's fixed values, beside any zeros that it already holds."""
    given = parameter.with_fixed(fixed)
    if not np.isscalar(fixed) and (given.fixed[~parameter.free] > 0).any():
        raise InputError(
            f"fixed[{parameter.name!r}] has a value above 0 for a pair that is unlinked. Its rows "
            "are the excited types, and its columns the exciting ones. Correct one of the two."
        )
    return replace(given, fixed=np.where(parameter.free, given.fixed, parameter.fixed))

"""The effects of the groups' covariates on their parameters.

On the scale of a parameter's link, group g lies sum_c effect[c] * (x[g, c] - mean(x[:, c])) from
the population's median. An effect is per unit of its covariate, and is sampled per typical change,
so that neither the sampler nor the default prior depends on that unit.

A self-exciting model pools one of excitation and branching_ratio, yet effects may be asked of the
other. Since log(excitation) = log(branching_ratio) + log(decay), the pooled one then moves by the
other's effects, plus or minus those of decay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.events.description.group_covariates import Covariates, typical_change
from pystan_mm.events.program.declarations import Declaration
from pystan_mm.stan.data import Data, Point

# For each parameter, the prior of the effect of each of its columns; None for the default.
Choices = dict[str, dict[str, Prior | None]]
OTHER_STRENGTH = {"excitation": "branching_ratio", "branching_ratio": "excitation"}
_FAMILIES = (priors.Normal, priors.StudentT, priors.Uniform)


def chosen_effects(given: Any, columns: Sequence[str]) -> Choices:
    """Any form of the argument ``effects`` in its fullest one."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        given = dict.fromkeys(given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "effects must name parameters, as in ['excitation', 'decay'] or "
            f"{{'decay': ['weight']}}; not {given!r}."
        )
    choices: Choices = {}
    for name, own in given.items():
        if own is None or isinstance(own, Prior):
            own = dict.fromkeys(columns, own)
        elif isinstance(own, str | list | tuple):
            own = dict.fromkeys([own] if isinstance(own, str) else map(str, own))
        if not isinstance(own, Mapping) or not own:
            raise InputError(
                f"effects[{name!r}] must be a list of columns, a prior, or a dict of priors by "
                f"column; not {own!r}."
            )
        for column, prior in own.items():
            if str(column) not in columns:
                raise InputError(
                    f"covariates has no column {column!r} for the effect on {name}. Its columns "
                    f"are {listed(columns)}."
                )
            is_valid = isinstance(prior, _FAMILIES)
            if prior is not None and (not is_valid or any(map(np.ndim, prior._numbers().values()))):
                raise InputError(
                    f"The prior of the effect of {column!r} on {name} cannot be {prior!r}. Use "
                    "Normal, StudentT or Uniform, with single numbers."
                )
        wanted = {str(column): prior for column, prior in own.items()}
        choices[name] = {column: wanted[column] for column in columns if column in wanted}
    return choices


@dataclass(frozen=True, eq=False)
class Effect:
    """The effect of one covariate on each entry of one parameter. A fixed entry's is 0.

    Attributes
    ----------
    target, moved
        The parameter that it is an effect on, and the pooled one that stands for it.
    term
        The covariate's name, which stays out of the Stan program.
    """

    target: str
    moved: str
    term: str
    prior: Prior | None
    declaration: Declaration

    @classmethod
    def all_on(
        cls, target: str, moved: Parameter, columns: Mapping[str, Prior | None], table: Covariates
    ) -> list["Effect"]:
        stem = moved.stan_name if target == moved.name else target
        terms = [(term, prior) for name, prior in columns.items() for term in table.terms(name)]
        found = []
        for number, (term, prior) in enumerate(terms, 1):
            names = f"{target}_effect", f"{stem}_effect{number}"
            parameter = Parameter.plain(*names, "real", moved.dims, moved.entries)
            parameter = replace(parameter, fixed=np.where(moved.free, np.nan, 0)).with_prior(prior)
            found.append(cls(target, moved.name, term, prior, Declaration(parameter)))
        return found

    @property
    def name(self) -> str:
        """Its name in the posterior, which all the effects on one parameter share."""
        return self.declaration.parameter.name


@dataclass(frozen=True, eq=False)
class BoundEffect:
    """An effect with its covariate's value in each group. ``unit`` is a large move on the link."""

    effect: Effect
    values: Floats
    unit: float

    @property
    def centred(self) -> Floats:
        return np.asarray(self.values - self.values.mean())

    @property
    def scale(self) -> float:
        return self.unit / typical_change(self.centred)

    @property
    def priors(self) -> list[Prior]:
        """The prior of each free entry."""
        free = int(self.effect.declaration.parameter.free.sum())
        return [self.effect.prior or priors.Normal(0, self.scale)] * free

    def data(self) -> Data:
        declaration = self.effect.declaration
        scalars = declaration.parameter.prior_bounds or (0.0, self.scale)
        covariate = {f"{declaration.name}_covariate": self.centred}
        return declaration.data(self.priors, scalars) | covariate

    def point(self, rng: np.random.Generator) -> Point:
        """A start near no effect, or as near as the prior's bulk is."""
        declaration, bulk = self.effect.declaration, self.priors[0]._law().ppf([0.05, 0.95])
        values = np.clip(rng.normal(0, 0.1 * self.scale, len(self.priors)), *bulk)
        return {declaration.sampled: values / (1 if declaration.form == "bounded" else self.scale)}


def check_distinct(bound: Sequence[BoundEffect]) -> None:
    """Refuse a covariate that a parameter's earlier ones determine."""
    earlier: dict[str, list[BoundEffect]] = {}
    for each in bound:
        own = earlier.setdefault(each.effect.target, [])
        own.append(each)
        design = np.array([other.centred / np.ptp(other.values) for other in own])
        if np.linalg.matrix_rank(design, tol=1e-9) < len(own):
            raise InputError(
                f"In these {len(each.values):,} groups the covariate {each.effect.term!r} follows "
                f"from {listed([other.effect.term for other in own[:-1]])}, so their effects on "
                f"{each.effect.target} cannot be told apart. Leave one out."
            )

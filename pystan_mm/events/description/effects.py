"""The effects of the groups' covariates on their parameters.

On the scale of a parameter's link, group g lies sum_c effect[c] * (x[g, c] - mean(x[:, c])) from
the population's median. An effect is per unit of its covariate, and is sampled per typical change,
so that neither the sampler nor the default prior depends on that unit.

A self-exciting model pools one of excitation and branching_ratio, yet effects may be asked of the
other. Since log(excitation) = log(branching_ratio) + log(decay), the pooled one then moves by the
other's effects, plus or minus those of decay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.parameters import Effect, Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.events.description.group_covariates import GroupCovariates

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


def effects_on(
    target: str, moved: Parameter, columns: Mapping[str, Prior | None], table: GroupCovariates
) -> list[Effect]:
    """An effect of each covariate on ``target``, for which the pooled ``moved`` stands."""
    stem = moved.stan_name if target == moved.name else target
    terms = [(term, prior) for name, prior in columns.items() for term in table.terms(name)]
    found = []
    for number, (term, prior) in enumerate(terms, 1):
        facts = {"stan_name": f"{stem}_effect{number}", "stan_size": moved.stan_size}
        parameter = Parameter.plain(f"{target}_effect", "real", moved.dims, moved.entries, **facts)
        parameter = replace(parameter, fixed=np.where(moved.free, np.nan, 0))
        found.append(Effect(target, term, parameter.with_prior(prior)))
    return found


def check_distinct(effects: Sequence[Effect], centred: Mapping[str, Floats]) -> None:
    """Refuse a covariate that a parameter's earlier ones determine."""
    earlier: dict[str, list[str]] = {}
    for each in effects:
        own = earlier.setdefault(each.target, [])
        own.append(each.covariate)
        design = np.array([centred[name] / np.ptp(centred[name]) for name in own])
        if np.linalg.matrix_rank(design, tol=1e-9) < len(own):
            raise InputError(
                f"In these {design.shape[1]:,} groups the covariate {each.covariate!r} follows "
                f"from {listed(own[:-1])}, so their effects on {each.target} cannot be told "
                "apart. Leave one out."
            )

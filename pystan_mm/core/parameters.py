"""One named parameter: its shape, support, prior and fixed entries, and how it varies.

A parameter owns its predictor. For group g at the time t, on the scale of its link,

    link(value[g](t)) = intercept + spread * z[g] + covariates[g] . effects + basis(g, t) . weights

Shared pooling drops z, separate pooling gives each group an intercept of its own, and an ordinary
fit has one group. The spread, the effects and the weights are parameters in their turn. Whatever
else must be known of a parameter is a field here, so that no code goes by its name.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.arrays import Flags, Floats, Integers
from pystan_mm.core.errors import InputError, described
from pystan_mm.core.priors import Prior

SUPPORT_BOUNDS = {
    "real": (-np.inf, np.inf),
    "angle": (-np.inf, np.inf),
    "curve": (-np.inf, np.inf),
    "positive": (0.0, np.inf),
    "unit": (0.0, 1.0),
    "simplex": (0.0, 1.0),
}
LINKS = dict.fromkeys(SUPPORT_BOUNDS, "identity") | {
    "positive": "log",
    "simplex": "log",
    "unit": "logit",
}
_DEFAULT_FAMILY: dict[str, type[Prior]] = {
    "real": priors.Normal,
    "angle": priors.Flat,
    "curve": priors.Flat,
    "positive": priors.LogNormal,
    "unit": priors.Beta,
    "simplex": priors.Dirichlet,
}


def rounding_of(values: Floats) -> float:
    """The most by which values that are written with few decimals may have been rounded."""
    decimals = (d for d in range(1, 9) if np.allclose(values, values.round(d), 1e-12, 0))
    return 0.5 * 10.0 ** -next(decimals, 300)


class DefaultPrior(NamedTuple):
    """A log-normal with the median ``multiple`` times the data's pace to the ``time_power``.

    The pace is the mean event rate; or, ``by_pace``, that of the visits or bins where they are
    rarer. One that is ``per_type`` is divided by the number of event types.
    """

    multiple: float
    sigma: float
    per_type: bool = False
    by_pace: bool = False


@dataclass(frozen=True, eq=False)
class Effect:
    """The effect of one of the groups' covariates on each entry of a parameter.

    Attributes
    ----------
    target
        The parameter that it is an effect on.
    covariate
        The covariate's name, which stays out of the Stan program.
    parameter
        The effect itself, which is 0 on a fixed entry.
    """

    target: str
    covariate: str
    parameter: "Parameter"


class Predictor(NamedTuple):
    """How a parameter varies.

    Attributes
    ----------
    pooling
        "shared", "partial" or "separate".
    spread
        The standard deviation between groups of each free entry, if the pooling is partial.
    effects
        The effects that move it, each with its sign.
    terms
        The names of the weights of its terms in time.
    """

    pooling: str = "shared"
    spread: "Parameter | None" = None
    effects: tuple[tuple[int, Effect], ...] = ()
    terms: tuple[str, ...] = ()

    @property
    def has_median(self) -> bool:
        """Whether the groups' values lie around one value, to which the prior applies."""
        return self.pooling == "partial" or bool(self.effects)

    @property
    def by_group(self) -> bool:
        return self.pooling != "shared" or bool(self.effects)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter as users see it, and as the flat vector of its entries that Stan sees.

    Attributes
    ----------
    support
        "real", "positive", "unit", "angle" or "simplex"; or "curve", for the weights of a random
        curve, whose prior is that curve's law.
    dims
        The names of its dimensions in the posterior.
    entries
        Which elements are entries; of the generator, only the allowed switches are.
    fixed
        The value of each entry, NaN where it is free.
    priors
        The prior of each entry, None for the default. A simplex has one for all its entries.
    ordered
        Whether the free entries increase, which is what tells the states apart. Of rates by type,
        each state's sum of them does.
    stan_size
        The number of entries, in Stan's terms.
    time_power
        It is per unit of time to this power.
    closed
        Whether the ends of its support are valid values, as a rate of 0 is.
    levels_off
        Whether the likelihood tends to a constant as it grows, so that its prior must be proper.
    states
        The state that each position along its first dimension belongs to, if any.
    increasing
        If above 1, its free entries increase within each run of so many.
    is_constant
        Whether it is never estimated: it is given, or else the first events settle it.
    """

    name: str
    stan_name: str
    support: str
    dims: tuple[str, ...]
    entries: Flags
    fixed: Floats
    priors: tuple[Prior | None, ...]
    ordered: bool = False
    stan_size: str = "K"
    time_power: float = 0
    closed: bool = False
    levels_off: bool = False
    states: tuple[int, ...] = ()
    increasing: int = 0
    is_constant: bool = False
    default: DefaultPrior | None = None
    predictor: Predictor = Predictor()  # noqa: RUF009

    @classmethod
    def plain(
        cls, name: str, support: str, dims: tuple[str, ...], entries: Flags, **facts: Any
    ) -> "Parameter":
        """A parameter with nothing fixed and the default prior."""
        size = int(entries.sum())
        defaults = (None,) * (1 if support == "simplex" else size)
        stan_name, free = facts.pop("stan_name", name), np.full(size, np.nan)
        return cls(name, stan_name, support, dims, entries, free, defaults, **facts)

    @property
    def is_generator(self) -> bool:
        """Whether it is a matrix of switching rates, whose diagonal follows from its rows."""
        return self.dims == ("from_state", "to_state")

    @property
    def is_fixed(self) -> bool:
        return bool(len(self.fixed)) and not self.free.any()

    @property
    def link(self) -> str:
        return LINKS[self.support]

    def linked(self, values: Floats) -> Floats:
        """The values on the scale of the link."""
        if self.link == "identity":
            return values
        return np.log(values if self.link == "log" else values / (1 - values))

    def shifted(self, values: Floats, shift: Floats) -> Floats:
        """The values after ``shift`` is added on the scale of the link."""
        moved = values + shift if self.link == "identity" else values * np.exp(shift)
        if self.link == "logit":
            moved /= moved + 1 - values
        return moved / moved.sum(axis=-1, keepdims=True) if self.support == "simplex" else moved

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def free(self) -> Flags:
        return np.isnan(self.fixed)

    @property
    def runs(self) -> list[Integers]:
        """The positions among its free entries of each set that must increase."""
        if self.by_totals:
            return []
        length = len(self.fixed) if self.ordered else self.increasing
        run = np.flatnonzero(self.free) // max(length, 1)
        sets = np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1)
        return [each for each in sets if len(each) > 1]

    @property
    def by_totals(self) -> bool:
        """Whether the order of the states is that of its rows' sums."""
        return self.ordered and len(self.dims) > 1

    @property
    def free_rows(self) -> Integers:
        """For each free entry, its row among those that have any."""
        return np.unique(np.nonzero(self.entries)[0][self.free], return_inverse=True)[1]

    @property
    def can_order(self) -> bool:
        """Whether it has one value, or one total, for each of its states, on a line."""
        is_vector = self.dims in (("state",), ("exciting_state",), ("state", "type"))
        return is_vector and self.support in ("real", "positive", "unit")

    @property
    def free_priors(self) -> list[Prior | None]:
        if self.support == "simplex":
            return list(self.priors)
        return [prior for prior, free in zip(self.priors, self.free, strict=True) if free]

    @property
    def families(self) -> list[type[Prior]]:
        """The family of each of ``free_priors``, which is known before the data are."""
        default = _DEFAULT_FAMILY[self.support]
        return [type(prior) if prior else default for prior in self.free_priors]

    @property
    def prior_bounds(self) -> tuple[float, float] | None:
        """The interval to which the prior confines every free entry, if it does."""
        return next((prior._bounds() for prior in self.free_priors if prior), None)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.prior_bounds or SUPPORT_BOUNDS[self.support]

    def assemble(self, flat: Floats) -> Floats:
        """From entries along the last axis to the user's shape."""
        values = np.zeros((*flat.shape[:-1], *self.shape))
        values[..., self.entries] = flat
        if self.is_generator:
            states = np.arange(len(self.entries))
            values[..., states, states] = 0.0 - values.sum(axis=-1)
        return values

    def placed(self, free: Floats) -> Floats:
        """From a number for each free entry, along the last axis, to its shape; 0 elsewhere."""
        values = np.zeros((*free.shape[:-1], *self.shape))
        values[(..., *np.argwhere(self.entries)[self.free].T)] = free
        return values

    def as_array(self, given: Any, role: str) -> Floats:
        """``given`` in this parameter's shape, with None as NaN."""
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{role} must be numbers, not {given!r}.") from None
        if values.size == 1 and (self.entries.size == 1 or self.is_constant):
            values = np.full(self.shape, values.item())
        if values.ndim and (1, *values.shape) == self.shape and "type" in "".join(self.dims):
            values = values[None]
        if values.shape != self.shape:
            each = " and ".join(dim.replace("_", " ") for dim in self.dims)
            raise InputError(
                f"{role} has shape {values.shape}, but this model needs {self.shape}: "
                f"a value for each {each}."
            )
        return values

    def checked_entries(self, values: Floats, role: str) -> Floats:
        """The entries of ``values``, inside the support. NaN passes."""
        flat = values[self.entries]
        low, high = SUPPORT_BOUNDS[self.support]
        outside = (flat < low) | (flat > high) if self.closed else (flat <= low) | (flat >= high)
        if (outside | np.isinf(flat)).any():
            limits = {
                "positive": "finite and at least 0" if self.closed else "finite and above 0",
                "unit": "between 0 and 1",
                "simplex": "between 0 and 1",
            }
            where = " off its diagonal" if self.is_generator else ""
            raise InputError(
                f"{role} must be {limits.get(self.support, 'finite')}{where}, "
                f"not {values.tolist()}."
            )
        if self.is_generator:
            self._check_generator(values, role)
        if self.support == "simplex" and not np.isnan(flat).all():
            totals = values.sum(axis=-1, keepdims=True)
            if not np.allclose(totals, 1, rtol=0, atol=0.0051 * self.shape[-1]):
                raise InputError(
                    f"{role} must be whole sets of probabilities that sum to 1, "
                    f"not {values.tolist()}."
                )
            flat = (values / totals)[self.entries]
        return flat

    def _check_generator(self, values: Floats, role: str) -> None:
        forbidden = ~self.entries & ~np.eye(len(values), dtype=bool)
        for origin, destination in np.argwhere(forbidden & (np.abs(values) > 0)):
            raise InputError(
                f"{role} switches from state {origin} to {destination}, which this model forbids. "
                "Set that entry to 0."
            )
        # Rounded draws do not sum to 0 exactly, so the diagonal is checked and then recomputed.
        known = values[~np.isnan(values)]
        slack = 0.05 * np.abs(values.diagonal()) + len(values) * rounding_of(known)
        for row in np.flatnonzero(np.abs(values.sum(axis=1)) > slack):
            raise InputError(
                f"Row {row} of {role} sums to {values[row].sum():g}, not 0. A generator holds "
                "switching rates, with minus each row's total on the diagonal."
            )

    def with_fixed(self, given: Any, role: str = "") -> "Parameter":
        """Hold entries at the given values. One number holds all; None leaves one free."""
        role = role or f"fixed[{self.name!r}]"
        if np.isscalar(given) and not isinstance(given, str):
            given = self.assemble(np.full(len(self.fixed), given))
        return replace(self, fixed=self.checked_entries(self.as_array(given, role), role))

    def with_prior(self, given: Any) -> "Parameter":
        """Take one prior for all the entries, or a list in the parameter's shape."""
        role = f"priors[{self.name!r}]"
        if isinstance(given, Prior):
            each = self._spread_over_entries(given, role)
        elif isinstance(given, list | tuple) and self.support != "simplex":
            table = np.array(given, dtype=object)
            if table.shape != self.shape:
                raise InputError(f"{role} is a list of shape {table.shape}; it needs {self.shape}.")
            each = tuple(table[self.entries])
        else:
            each = (given,)
        for prior in each:
            if prior is not None:
                self._check_prior(prior, role, single=not isinstance(given, Prior))
        whole = SUPPORT_BOUNDS[self.support]
        result = replace(self, priors=each if given is not None else self.priors)
        if len({(prior and prior._bounds()) or whole for prior in result.free_priors}) > 1:
            raise InputError(
                f"{role} gives its entries different bounds. Use the same Uniform or Beta for all "
                "of them, or priors without bounds."
            )
        return result

    def _spread_over_entries(self, prior: Prior, role: str) -> tuple[Prior, ...]:
        try:
            numbers = [np.broadcast_to(values, self.shape) for values in prior._numbers().values()]
        except ValueError:
            raise InputError(
                f"The numbers of {role} = {prior!r} do not fit the parameter's shape, "
                f"{self.shape}. Give single numbers, or one for each entry."
            ) from None
        if self.support == "simplex":
            return (prior,)
        columns = [values[self.entries] for values in numbers]
        return tuple(type(prior)(*(c[k] for c in columns)) for k in range(len(self.fixed)))

    def _check_prior(self, prior: Any, role: str, single: bool) -> None:
        valid = [name for name, kind in priors.FAMILIES.items() if self.support in kind._supports]
        if not isinstance(prior, Prior) or self.support not in prior._supports:
            raise InputError(
                f"{role} cannot be {prior if isinstance(prior, Prior) else described(prior)}. Use "
                f"one of {', '.join(valid)} from pystan_mm.priors; to hold a parameter at a value, "
                "use fixed."
            )
        if self.increasing > 1 and prior._bounds():
            raise InputError(
                f"{role} cannot have bounds, since its components are kept in increasing order. "
                "Use a narrow LogNormal, or a list with one for each component."
            )
        if isinstance(prior, priors.Flat) and self.levels_off:
            raise InputError(
                f"{role} cannot be Flat: the likelihood levels off as {self.name} grows, so the "
                "posterior would be improper. Use a wide LogNormal."
            )
        if single and any(np.ndim(values) for values in prior._numbers().values()):
            raise InputError(f"Each prior in the list {role} needs single numbers, not {prior!r}.")
        low, high = SUPPORT_BOUNDS[self.support]
        if (bounds := prior._bounds()) and (bounds[0] < low or bounds[1] > high):
            raise InputError(
                f"{role} = {prior!r} reaches outside the parameter's range, {low:g} to {high:g}. "
                "Narrow it."
            )

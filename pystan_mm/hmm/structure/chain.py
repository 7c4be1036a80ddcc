"""A chain whose transition probabilities are affine in a few free parameters.

Linear constraints leave every probability an affine function of the free parameters theta. Many
transitions share one function, which is called their *form*:

    P[i, j] = forms[form of i->j] @ [*theta, 1],    limits @ [*theta, 1] >= 0

A grid of any size has only a handful of forms, so checks and gradients work on those.
``Chain.point`` checks a user's parameters, ``Chain.values`` gives the forms' probabilities, and
``Chain.matrix`` spreads numbers over the transitions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core import Flags, Floats, InputError, sparse
from pystan_mm.hmm.numerics.polytope import at
from pystan_mm.hmm.numerics.steady_state import SteadyState, closed_classes
from pystan_mm.numerics.arguments import is_number

MOST_TRANSITIONS = 200_000_000
_MOST_SOLVED_STATES = 500_000
# Estimates that were rounded for print may overstep a bound by this much.
_ROUNDED = 1e-5


@dataclass(frozen=True, eq=False)
class Chain:
    """The transitions, by origin and then by target, and what their probabilities depend on.

    Attributes
    ----------
    first, target, form
        State i has the transitions ``first[i]:first[i + 1]``. Each has a target and a form.
    forms
        A sparse row for each distinct probability: its slopes in the parameters, then a constant.
    limits, reasons
        Rows of the same kind that must be at least 0; and the constraint that each comes from,
        or "" where it keeps a probability from being negative.
    interior
        Parameters that are strictly within every limit.
    balanced
        Whether every column sums to 1 too, whatever the parameters, so the steady state is uniform.
    recurrent
        A state that all the others can reach in the interior; -1 if there is none.
    """

    first: NDArray[np.int32]
    target: NDArray[np.int32]
    form: NDArray[np.int32]
    forms: Any
    names: tuple[str, ...]
    limits: Any
    reasons: tuple[str, ...]
    interior: Floats
    balanced: bool
    recurrent: int

    @property
    def states(self) -> int:
        return len(self.first) - 1

    @cached_property
    def origin(self) -> NDArray[np.int32]:
        return np.repeat(np.arange(self.states, dtype=np.int32), np.diff(self.first))

    @cached_property
    def possible(self) -> Flags:
        """The forms that the constraints do not hold at 0."""
        return self.values(self.interior) > 0

    def values(self, point: Floats) -> Floats:
        """The probability of each form."""
        return np.maximum(at(self.forms, point), 0)

    def matrix(self, by_transition: Any) -> Any:
        """A sparse (from, to) matrix of these numbers, which shares nothing with the chain."""
        parts = by_transition, self.target.copy(), self.first.copy()
        return sparse.csr_array(parts, shape=(self.states, self.states))

    def named(self, point: Floats) -> dict[str, Any]:
        return dict(zip(self.names, point, strict=True))

    def point(self, params: Any) -> Floats:
        """The user's parameters in order, once they are seen to meet the constraints."""
        wanted = ", ".join(self.names[:10]) + ", ..." * (len(self.names) > 10)
        cure = f"The free parameters are {wanted}." if wanted else "None is free, so give {}."
        if not isinstance(params, Mapping):
            raise InputError(f"params must be a dict, not {type(params).__name__}. {cure}")
        known = set(self.names)
        if unknown := [name for name in params if name not in known]:
            raise InputError(f"params has {unknown[0]!r}, which is not a free parameter. {cure}")
        if absent := [name for name in self.names if name not in params]:
            raise InputError(f"params lacks {absent[0]!r}. {cure}")
        for name, value in params.items():
            number = value[()] if isinstance(value, np.ndarray) else value
            if not (is_number(number) and 0 <= number <= 1):
                raise InputError(f"{name} must be one probability, from 0 to 1; not {value!r}.")
        point = np.array([params[name] for name in self.names], dtype=float)
        values, slack = at(self.forms, point), at(self.limits, point)
        if values.min() < -_ROUNDED:
            link = int((self.form == values.argmin()).argmax())
            origin = np.searchsorted(self.first, link, side="right") - 1
            raise InputError(
                f"These params give {origin}->{self.target[link]} the probability "
                f"{values.min():.4g}, since each state's transitions sum to 1. Choose others; "
                "starting_point() gives some that are valid."
            )
        for row in np.flatnonzero(slack < -_ROUNDED):
            if self.reasons[row]:
                raise InputError(
                    f"These params break the constraint {self.reasons[row]}. Choose others; "
                    "starting_point() gives some that are valid."
                )
        return point

    def steady_state(self, values: Floats) -> SteadyState | None:
        """The one steady state; None where it is uniform."""
        recurrent = self.recurrent
        if recurrent < 0 or not values[self.possible].all():
            closed = closed_classes(self.matrix(values[self.form]))
            if len(closed) > 1:
                cure = "Add transitions" if recurrent < 0 else "Keep the probabilities above 0"
                raise InputError(
                    f"The chain has no unique steady state: {len(closed):,} sets of states can "
                    f"never be left, such as those of state {closed[0]} and of state {closed[1]}. "
                    f"{cure} between them, or fix the start with initial."
                )
            recurrent = int(closed[0])
        if self.balanced:
            return None
        if self.states > _MOST_SOLVED_STATES:
            raise InputError(
                f"The steady state of {self.states:,} states is too large to solve for; the limit "
                f"is {_MOST_SOLVED_STATES:,}, unless it is uniform. Fix the start with initial."
            )
        try:
            return SteadyState(self.matrix(values[self.form]), recurrent)
        except FloatingPointError:
            raise InputError(
                "The chain has no unique steady state to a float's precision: some states are all "
                "but cut off from the rest. Raise the least probabilities, or fix the start with "
                "initial."
            ) from None

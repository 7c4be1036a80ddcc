"""The half of a model that needs no observations: what it is, and the models made from it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.core.options import seed_or_new
from pystan_mm.core.priors import Beta
from pystan_mm.hmm import polytope
from pystan_mm.hmm.emissions import checked_emissions, checked_initial
from pystan_mm.hmm.lattice import grid_rules
from pystan_mm.hmm.parts import Parts
from pystan_mm.hmm.reduction import reduced
from pystan_mm.hmm.rules import Constraint, Rules
from pystan_mm.results.described import Described

if TYPE_CHECKING:
    from pystan_mm.hmm.model import Model

Params = Mapping[str, Any]
_SHOWN = 12


class Definition(Described):
    """Each ``with_`` method gives a new model, and leaves this one as it is."""

    _parts: Parts

    @classmethod
    def _of(cls, parts: Parts) -> Self:
        model = object.__new__(cls)
        vars(model)["_parts"] = parts
        return model

    @property
    def states(self) -> int:
        """The number of states."""
        return self._parts.chain.states

    @property
    def shape(self) -> tuple[int, int] | None:
        """The width and height of the map, if there is one."""
        return self._parts.shape

    @property
    def transitions(self) -> Integers:
        """A row (from, to) for each allowed transition, sorted."""
        chain = self._parts.chain
        return np.column_stack([chain.origin, chain.target]).astype(np.int64)

    @property
    def n_transitions(self) -> int:
        """The number of allowed transitions, stays included."""
        return len(self._parts.chain.target)

    @property
    def n_constraints(self) -> int:
        """The number of independent equations among their probabilities, row sums included."""
        return self.n_transitions - len(self.parameters)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters: a group's name, or a transition such as "0->1"."""
        return self._parts.chain.names

    @property
    def emissions(self) -> Any:
        """A sparse copy of the (states, events) emissions; None if there are none yet."""
        return None if self._parts.emissions is None else self._parts.emissions.copy()

    def with_transitions(self, transitions: Iterable[tuple[int, int]] | ArrayLike) -> "Model":
        """Allow these pairs (from, to) too."""
        return self._ruled(self._rules().with_transitions(transitions))

    def with_equal(self, equal: Mapping[str, Any] | Iterable[Any]) -> "Model":
        """Add groups of equal transitions. A name that the model has already adds to its group."""
        return self._ruled(self._rules().with_equal(equal))

    def with_constraints(self, constraints: Constraint | Iterable[Constraint]) -> "Model":
        """Add one linear constraint, or several."""
        return self._ruled(self._rules().with_constraints(constraints))

    def with_emissions(self, emissions: Any) -> Self:
        """Replace the emissions."""
        return self._of(replace(self._parts, emissions=checked_emissions(emissions, self.states)))

    def with_initial(self, initial: ArrayLike | None) -> Self:
        """Replace the law of the first state; "stationary" or None for the steady state."""
        return self._of(replace(self._parts, initial=checked_initial(initial, self.states)))

    def with_priors(self, priors: Mapping[str, Beta]) -> Self:
        """Replace the priors."""
        return self._of(replace(self._parts, priors=priors))

    def starting_point(self, *, seed: int | None = None) -> dict[str, float]:
        """Parameters strictly inside all the constraints: central, or random given a ``seed``."""
        chain = self._parts.chain
        point = chain.interior
        if seed is not None:
            point = polytope.scattered(
                chain.limits, point, np.random.default_rng(seed_or_new(seed))
            )
        return dict(zip(chain.names, point.tolist(), strict=True))

    def transition_matrix(self, params: Params) -> Any:
        """P(next state | state), as a sparse (from, to) matrix."""
        chain = self._parts.chain
        return chain.matrix(chain.values(chain.point(params))[chain.form])

    def steady_state(self, params: Params) -> Floats:
        """The law of the state in the long run. It is an error if there are several."""
        chain = self._parts.chain
        steady = chain.steady_state(chain.values(chain.point(params)))
        return steady.law if steady else np.full(self.states, 1 / self.states)

    def _rules(self) -> Rules:
        return self._parts.rules or grid_rules(self._parts.chain)

    def _ruled(self, rules: Rules) -> "Model":
        from pystan_mm.hmm.model import Model

        return Model._of(replace(self._parts, chain=reduced(rules), rules=rules))

    def _description(self) -> dict[str, Any]:
        return self._parts.description

    def _title(self) -> str:
        on_map = " on a {} x {} grid".format(*self.shape) if self.shape else ""
        return f"Hidden Markov model with {self.states:,} state{'s' * (self.states > 1)}{on_map}"

    def __repr__(self) -> str:
        parts, names = self._parts, self.parameters
        emissions = "none yet"
        if parts.emissions is not None:
            emissions = f"{parts.events:,} events, known"
        stated = [each.label for each in parts.rules.constraints] if parts.rules else []
        equations, inequalities = self.n_constraints, parts.chain.limits.shape[0]
        facts = [
            ("transitions", f"{self.n_transitions:,}"),
            ("constraints", f"{equations:,} equations; {inequalities:,} distinct inequalities"),
            *(("", label) for label in stated[:_SHOWN]),
            *[("", f"and {len(stated) - _SHOWN:,} more")] * (len(stated) > _SHOWN),
            ("emissions", emissions),
            ("initial", "the steady state" if parts.initial is None else "fixed"),
            ("free parameters", f"{len(names):,}"),
            *(
                (f"  {name}", f"~ {parts.priors.get(name, 'uniform')} within the constraints")
                for name in names[:_SHOWN]
            ),
            *[("", f"and {len(names) - _SHOWN:,} more")] * (len(names) > _SHOWN),
        ]
        width = max(len(name) for name, _ in facts)
        return "\n".join([self._title(), *(f"  {name:<{width}}  {text}" for name, text in facts)])

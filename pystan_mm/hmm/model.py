"""The hidden Markov models. Each ``with_`` method gives a new one, and leaves its own as it is."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import EngineError, Floats, InputError, Integers
from pystan_mm.core.options import one_of, seed_or_new, whole_number
from pystan_mm.core.priors import Beta
from pystan_mm.data.caller import warn_of_data
from pystan_mm.hmm.fit import Fit
from pystan_mm.hmm.fitting.estimate import check_estimable, maximum_likelihood
from pystan_mm.hmm.fitting.program import StanProgram, stan_code
from pystan_mm.hmm.likelihood import Impossible, ModelAtPoint, SequenceLikelihood, check_cells
from pystan_mm.hmm.numerics import polytope
from pystan_mm.hmm.observations import Observations
from pystan_mm.hmm.simulation import Simulation, simulate
from pystan_mm.hmm.structure.chain import MOST_TRANSITIONS
from pystan_mm.hmm.structure.emissions import checked_emissions, checked_initial
from pystan_mm.hmm.structure.lattice import checked_shape, grid_chain, grid_rules
from pystan_mm.hmm.structure.parts import Parts, checked_tiles
from pystan_mm.hmm.structure.reduction import reduced
from pystan_mm.hmm.structure.rules import Constraint, Rules
from pystan_mm.results.described import Described
from pystan_mm.results.estimate import Estimate
from pystan_mm.results.fitting import checked_settings, fitted
from pystan_mm.stan import ENGINES, as_json, usable_engine
from pystan_mm.stan.sampling import engine_for

Params = Mapping[str, Any]
_SHOWN = 12


class Model(Described):
    """A hidden Markov model with a list of allowed transitions and known emissions.

    Each state's transitions sum to 1 by themselves. What that and the constraints leave free are
    the ``parameters``, and ``params`` is a dict of them.

    ``observations`` is one device's events, a step each, with None or NaN where missing. For
    several devices it is a list or dict of those, a (devices, steps) array, or a data frame with
    a named column for each, so that a frame's ``.to_numpy()`` needs ``.T``. Results come in the
    same form, and in a dict for a data frame.

    Parameters
    ----------
    states : int
    transitions : pairs (from, to)
    stay : bool
        Allow each state to stay as well.
    equal : dict or list
        Groups of transitions that have one probability. A dict names them.
    constraints : Constraint or list of Constraint
        One with ``equals`` fixes a parameter.
    emissions : (states, events), dense or sparse
        The probability or density of each event in each state. Rows need not sum to 1.
    initial : "stationary" or (states,), optional
        The law of the state at the first step; by default the steady state.
    priors : dict, optional
        A ``Beta`` by free parameter, for ``fit``. By default all valid values are equally likely.
    shape : (width, height), optional
        The map that ``plots.tiles`` draws.
    tiles : (states,), optional
        The tile of each state, where several share one.

    Examples
    --------
    >>> model = Model(3, [(0, 1), (1, 2), (2, 0)], equal={"forward": [(0, 1), (1, 2)]})
    >>> model.parameters
    ('forward', '2->0')
    """

    _parts: Parts

    def __init__(
        self,
        states: int,
        transitions: Iterable[tuple[int, int]] | ArrayLike = (),
        *,
        stay: bool = True,
        equal: Mapping[str, Any] | Iterable[Any] = (),
        constraints: Constraint | Iterable[Constraint] = (),
        emissions: Any = None,
        initial: ArrayLike | None = None,
        priors: Mapping[str, Beta] | None = None,
        shape: tuple[int, int] | None = None,
        tiles: ArrayLike | None = None,
    ) -> None:
        states = whole_number(states, "states", 1, MOST_TRANSITIONS // 9)
        if shape is not None:
            if np.shape(shape) != (2,):
                raise InputError(f"shape must be the map's (width, height), not {shape!r}.")
            shape = checked_shape(*shape)
        known = _known(states, emissions, initial, priors)
        rules = Rules(states, np.arange(states if stay else 0, dtype=np.int64) * (states + 1))
        rules = rules.with_transitions(transitions).with_equal(equal).with_constraints(constraints)
        places = checked_tiles(tiles, states, shape)
        vars(self)["_parts"] = Parts(reduced(rules), rules, *known, shape, places)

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
            rng = np.random.default_rng(seed_or_new(seed))
            point = polytope.scattered(chain.limits, point, rng)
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

    def log_likelihood(self, observations: Any, params: Params, engine: str | None = None) -> float:
        """The log-likelihood, summed over devices.

        An impossible observation gives minus infinity, and a warning with its device and time.

        Parameters
        ----------
        engine : {"auto", "embedded", "cmdstan"}, optional
            Take the number from the Stan program on that engine. By default Stan is not used.
        """
        engine = None if engine is None else usable_engine(engine)
        likelihood = self._bind(observations, params)
        try:
            exact = likelihood.value()
        except Impossible as error:
            warn_of_data(str(error))
            return -np.inf
        if engine is None or not likelihood.observations.seen:
            return exact
        program = StanProgram(self._parts, likelihood.observations)
        try:
            return program.log_likelihood(self._parts.chain.point(params), exact, engine)
        except EngineError as error:
            if not likelihood.needed_logs:
                raise
            raise InputError(
                "These observations and parameters are too extreme for the Stan program: some "
                "states' probabilities underflow. Leave out engine for the exact value."
            ) from error

    def smooth(self, observations: Any, params: Params) -> Any:
        """P(state at a step | all the device's events), as a (time, state) array for each."""
        likelihood = self._bind(observations, params)
        steps = sum(map(len, likelihood.observations.sequences))
        what = f"{steps:,} steps of {self.states:,} states"
        check_cells(steps * self.states, what, "Smooth fewer at a time, or use occupancy.")
        return _for_each(likelihood, likelihood.smoothed)

    def smooth_pairs(self, observations: Any, params: Params) -> Any:
        """P(state at step t, state at step t + 1 | all the device's events).

        For each device, a list whose entry t is a sparse (from, to) matrix.
        """
        likelihood = self._bind(observations, params)
        return _for_each(likelihood, likelihood.pairs)

    def viterbi(self, observations: Any, params: Params) -> Any:
        """The most probable sequence of states, as an array for each device."""
        likelihood = self._bind(observations, params)
        return _for_each(likelihood, likelihood.viterbi)

    def occupancy(self, observations: Any, params: Params) -> Floats:
        """The expected number of devices in each tile, as a (time, tile) array.

        All the sequences begin at step 0, and each counts until its own end.
        """
        return self._parts.by_tile(self._bind(observations, params).occupancy())

    def simulate(
        self,
        params: Params,
        steps: int,
        *,
        devices: int | None = None,
        missing: float = 0.0,
        seed: int | None = None,
    ) -> Simulation:
        """Simulate ``.states`` and ``.observations``, of one device or of several.

        Each observation is lost with the probability ``missing``. So is whatever a row of the
        emissions lacks of 1, as in a tile without coverage.
        """
        self._parts.check_emissions()
        model = ModelAtPoint(self._parts, self._parts.chain.point(params))
        return simulate(model, steps, devices, missing, seed)

    def mle(self, observations: Any, *, starts: int | None = None, seed: int = 0) -> Estimate:
        """The maximum-likelihood estimate within the constraints. Priors play no part.

        Parameters
        ----------
        starts : int, optional
            How many starting points to try: the central one, and then random ones. By default 5.
        """
        starts = whole_number(5 if starts is None else starts, "starts", 1)
        rng = np.random.default_rng(seed_or_new(seed))
        return maximum_likelihood(self._parts, self._estimable(observations), starts, rng)

    def stan_code(self, engine: str = "auto") -> str:
        """The self-contained Stan program, which is the same for every model and engine."""
        one_of(engine, "engine", ENGINES)
        return stan_code()

    def stan_data(self, observations: Any) -> dict[str, Any]:
        """The JSON-ready data for ``stan_code``. Its ``theta`` holds the ``parameters``."""
        return as_json(StanProgram(self._parts, self._estimable(observations)).data())

    def fit(
        self,
        observations: Any,
        *,
        seed: int | None = None,
        chains: int = 4,
        warmup: int = 1000,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        method: str = "nuts",
        target_accept: float = 0.8,
        max_depth: int = 10,
        file: str | os.PathLike[str] | None = None,
    ) -> Fit:
        """Draw the free parameters from their posterior, with Stan.

        The options are those of every model's ``fit``, with the methods "nuts", "importance" and
        "smc". Each reason to doubt the result is a ``FitWarning``, and stays in ``Fit.problems``.
        """
        settings = checked_settings(seed, chains, warmup, draws, target_accept, max_depth)
        one_of(method, "method", ("nuts", "importance", "smc"))
        engine = engine_for(method, one_of(engine, "engine", ENGINES))
        data = self._estimable(observations)
        run = partial(StanProgram(self._parts, data).sample, method, engine, settings, progress)
        wanted = asdict(settings) | {"seed": seed, "method": method, "engine": engine}
        return fitted(Fit, self, data, run, wanted, file, progress)

    def _bind(self, observations: Any, params: Params) -> SequenceLikelihood:
        data = Observations.of(observations, self._parts.events)
        return SequenceLikelihood(self._parts, self._parts.chain.point(params), data)

    def _estimable(self, observations: Any) -> Observations:
        data = Observations.of(observations, self._parts.events)
        check_estimable(self._parts, data)
        return data

    def _rules(self) -> Rules:
        return self._parts.rules or grid_rules(self._parts.chain)

    def _ruled(self, rules: Rules) -> "Model":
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


class Grid(Model):
    """A rectangle of square tiles, numbered ``x + width * y``.

    In a step, a device moves to each tile that shares a side with the probability ``straight``,
    and to each that shares only a corner with the probability ``diagonal``. Otherwise it stays, so
    it stays more often at the border. A grid one tile wide has only ``straight``.

    ``emissions``, ``initial`` and ``priors`` are as for ``Model``.

    Examples
    --------
    >>> model = Grid(10, 10)
    >>> model.n_transitions, model.n_constraints, model.parameters
    (784, 782, ('straight', 'diagonal'))
    """

    def __init__(
        self,
        width: int,
        height: int,
        *,
        emissions: Any = None,
        initial: ArrayLike | None = None,
        priors: Mapping[str, Beta] | None = None,
    ) -> None:
        shape = checked_shape(width, height)
        known = _known(shape[0] * shape[1], emissions, initial, priors)
        vars(self)["_parts"] = Parts(grid_chain(*shape), None, *known, shape)


Fit._model_classes = {"Grid": Grid, "Model": Model}


def _known(states: int, emissions: Any, initial: Any, priors: Any) -> tuple[Any, Any, Any]:
    emissions = None if emissions is None else checked_emissions(emissions, states)
    return emissions, checked_initial(initial, states), {} if priors is None else priors


def _for_each(likelihood: SequenceLikelihood, result: Any) -> Any:
    data = likelihood.observations
    return data.shaped([result(device) for device in range(len(data.sequences))])

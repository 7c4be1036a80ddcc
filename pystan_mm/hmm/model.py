"""The models, and what they do with observations."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import EngineError, InputError
from pystan_mm.core.options import one_of, seed_or_new, whole_number
from pystan_mm.core.priors import Beta
from pystan_mm.data.caller import warn_of_data
from pystan_mm.hmm.chain import MOST_TRANSITIONS
from pystan_mm.hmm.definition import Definition, Params
from pystan_mm.hmm.emissions import checked_emissions, checked_initial
from pystan_mm.hmm.estimate import check_estimable, maximum_likelihood
from pystan_mm.hmm.lattice import checked_shape, grid_chain
from pystan_mm.hmm.likelihood import Impossible, Likelihood, Setting, check_cells
from pystan_mm.hmm.observations import Observations
from pystan_mm.hmm.parts import Parts, checked_tiles
from pystan_mm.hmm.program import Program, stan_code
from pystan_mm.hmm.reduction import reduced
from pystan_mm.hmm.rules import Constraint, Rules
from pystan_mm.hmm.simulation import Simulation, simulate
from pystan_mm.inference.run import Run
from pystan_mm.results.estimate import Estimate
from pystan_mm.results.fitting import checked_settings, fitted_family
from pystan_mm.stan.data import as_json
from pystan_mm.stan.engines import ENGINES, usable_engine

if TYPE_CHECKING:
    from pystan_mm.hmm.fit import Fit


class Model(Definition):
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
        program = Program(self._parts, likelihood.observations)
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
        setting = Setting(self._parts, self._parts.chain.point(params))
        return simulate(setting, steps, devices, missing, seed)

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
        return as_json(Program(self._parts, self._estimable(observations)).data())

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
        target_accept: float = 0.8,
        max_depth: int = 10,
        file: str | os.PathLike[str] | None = None,
    ) -> "Fit":
        """Draw the free parameters from their posterior, with Stan.

        The options are those of every model's ``fit``. Each reason to doubt the result is a
        ``FitWarning``, and stays in ``Fit.problems``.
        """
        from pystan_mm.hmm.fit import Fit

        settings = checked_settings(seed, chains, warmup, draws, target_accept, max_depth)
        one_of(engine, "engine", ENGINES)
        data = self._estimable(observations)
        if file is not None:
            # A label that cannot be saved is better found out before the sampling.
            Fit._pack(self, data)

        def run() -> Run:
            return Program(self._parts, data).sample(engine, settings, progress)

        wanted = asdict(settings) | {"seed": seed, "engine": engine}
        return fitted_family(Fit, self, data, run, wanted, file, progress)

    def _bind(self, observations: Any, params: Params) -> Likelihood:
        data = Observations.of(observations, self._parts.events)
        return Likelihood(self._parts, self._parts.chain.point(params), data)

    def _estimable(self, observations: Any) -> Observations:
        data = Observations.of(observations, self._parts.events)
        check_estimable(self._parts, data)
        return data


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


def _known(states: int, emissions: Any, initial: Any, priors: Any) -> tuple[Any, Any, Any]:
    emissions = None if emissions is None else checked_emissions(emissions, states)
    return emissions, checked_initial(initial, states), {} if priors is None else priors


def _for_each(likelihood: Likelihood, result: Any) -> Any:
    data = likelihood.observations
    return data.shaped([result(device) for device in range(len(data.sequences))])

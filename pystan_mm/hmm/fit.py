"""A fitted hidden Markov model."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from pystan_mm.core import Floats, Integers, Params, pd, whole_number
from pystan_mm.data.packing import pack_label, unpack_label
from pystan_mm.data.scale import zone_from_name, zone_name
from pystan_mm.data.ticks import from_pandas
from pystan_mm.hmm import comparing, results
from pystan_mm.hmm.checking import Check, check
from pystan_mm.hmm.forecasting import Forecast, occupancy_ahead
from pystan_mm.hmm.likelihood import SequenceLikelihood, check_cells
from pystan_mm.hmm.numerics.polytope import extent
from pystan_mm.hmm.observations import Observations, as_floats
from pystan_mm.hmm.structure.parts import Parts
from pystan_mm.inference.run import Packed, Run
from pystan_mm.results.arviz_groups import Pointwise, Replicated
from pystan_mm.results.compare.scores import Pieces
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.priors import EntryPrior
from pystan_mm.results.wording import RowName


class Fit(BaseFit):
    """Posterior draws of the free parameters, with the model and the observations.

    A model's ``fit`` and ``pystan_mm.load`` return one.
    """

    _family = "hmm"
    _data: Observations
    # For restoring a saved fit. model.py sets it, since that module imports this one.
    _model_classes: ClassVar[Mapping[str, Any]]

    @property
    def observations(self) -> Any:
        """The observations in the form in which they were given, with NaN where missing."""
        return self._data.original()

    @property
    def data(self) -> Any:
        """The same as ``observations``, under the name that the fit of every model has."""
        return self.observations

    def occupancy(self, *, draws: int = 200) -> Floats:
        """The expected number of devices, as a (time, tile) array averaged over ``draws`` draws."""
        total: Any = 0.0
        for count, likelihood in enumerate(self._likelihoods(draws, "draws"), 1):
            total += (likelihood.occupancy() - total) / count
        return np.asarray(self._model._parts.by_tile(total))

    def states(self, *, draws: int = 200, paths: int = 25) -> "pd.DataFrame":
        """The hidden state at each step.

        Parameters
        ----------
        draws : int
            The number of posterior draws that the probabilities are averaged over.
        paths : int
            The number of draws whose Viterbi paths vote on the state.

        Returns
        -------
        DataFrame
            One row per step: its ``device`` where there are several, ``time``, the voted ``state``,
            and ``p_0``, ``p_1``, ..., each P(state at this step | all the device's events).
        """
        data, states = self._data, self._model.states
        devices, (device, step) = range(len(data.sequences)), self._steps()
        what = f"A table of {len(step):,} steps by {states:,} states"
        check_cells(3 * len(step) * states, what, "Use occupancy, or model.smooth on one device.")
        table = np.zeros((len(step), states))
        for likelihood in self._likelihoods(paths, "paths"):
            table[np.arange(len(step)), np.concatenate([*map(likelihood.viterbi, devices)])] += 1
        voted, table[:] = table.argmax(axis=1), 0
        for count, likelihood in enumerate(self._likelihoods(draws, "draws"), 1):
            table += (np.concatenate([*map(likelihood.smoothed, devices)]) - table) / count
        frame = pd.DataFrame(table, columns=[f"p_{state}" for state in range(states)])
        frame.insert(0, "state", voted)
        frame.insert(0, "time", step if data.times is None else data.times[step])
        if data.kind != "single":
            frame.insert(0, "device", pd.Index(data.labels, tupleize_cols=False)[device])
        return frame

    def check(self, *, draws: int = 100, seed: int | None = None) -> Check:
        """Test each event against its forecast from the device's earlier events alone.

        The test is made at the posterior mean and at ``draws`` draws. It is randomised by ``seed``,
        which is the fit's own by default.
        """
        mean = {name: values.mean() for name, values in self._record.posterior.items()}
        return check(self._likelihood(mean), self._likelihoods(draws, "draws"), self._rng(seed))

    def forecast(self, horizon: int, *, draws: int = 200) -> Forecast:
        """The expected devices in each tile for the next ``horizon`` steps, at ``draws`` draws.

        As in ``occupancy``, a device whose sequence ends before the longest no longer counts.
        """
        horizon, picks = whole_number(horizon, "horizon, in steps,", 1), self._draws(draws)
        shape = len(picks), horizon, self._model._parts.tile_count
        what = "A forecast of {:,} draws, {:,} steps and {:,} tiles".format(*shape)
        check_cells(2 * math.prod(shape), what, "Use fewer draws, or a shorter horizon.")
        occupancy = np.empty(shape)
        for rows, params in zip(occupancy, picks, strict=True):
            rows[:] = [*occupancy_ahead(self._likelihood(params), horizon)]
        return Forecast(self._data.steps + np.arange(horizon), occupancy)

    def _likelihood(self, params: Mapping[str, Any]) -> SequenceLikelihood:
        parts = self._model._parts
        return SequenceLikelihood(parts, parts.chain.point(params), self._data)

    def _likelihoods(self, count: int, name: str) -> Iterator[SequenceLikelihood]:
        return map(self._likelihood, self._draws(count, name))

    def _steps(self) -> tuple[Integers, Integers]:
        """The device and the step of each observation."""
        sizes = [len(events) for events in self._data.sequences]
        return np.repeat(np.arange(len(sizes)), sizes), np.concatenate([*map(np.arange, sizes)])

    def _data_text(self) -> str:
        return str(self._data)

    def _wordings(self) -> Mapping[str, RowName]:
        return results.wordings(self._model._parts)

    def _priors(self) -> Iterable[EntryPrior]:
        return results.entry_priors(self._model._parts)

    def _prior_draws(self, count: int, rng: np.random.Generator) -> Params:
        return results.stacked_prior(self._model._parts, count, rng)

    def _independent_parts(self) -> int:
        return len(self._data.sequences)

    def _pointwise(self, draws: Sequence[Params]) -> Pointwise:
        values = [self._likelihood(params).by_step().sum(axis=1) for params in draws]
        return Pointwise(np.array(values), "device", self._data.labels)

    def _replicated(self, draws: list[Params], rng: np.random.Generator) -> dict[str, Replicated]:
        return results.replicated(map(self._likelihood, draws), rng)

    def _pieces(self, apart: bool) -> Pieces:
        return comparing.pieces_of(self._model._parts, self._data, apart)

    def _difference(self, other: Any) -> str | None:
        ours, theirs = self._data.sequences, other._data.sequences
        if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
            return "their observations differ. Fit every model to the same devices, in one order"
        return None

    def _bounds(self) -> Mapping[str, tuple[float, float]]:
        chain = self._model._parts.chain
        return {name: extent(chain.limits, k) for k, name in enumerate(chain.names)}

    def _observed(self) -> Mapping[str, Any]:
        events = as_floats(np.concatenate(self._data.sequences))
        columns = zip(("device", "step", "event"), (*self._steps(), events), strict=True)
        return {name: ("observation", values) for name, values in columns}

    @classmethod
    def _pack(cls, model: Any, data: Observations) -> Packed:
        facts: dict[str, Any] = {"kind": data.kind, "labels": [*map(pack_label, data.labels)]}
        arrays = model._parts.arrays() | {
            "events": np.concatenate(data.sequences),
            "sizes": np.array([len(events) for events in data.sequences]),
        }
        if data.times is not None:
            times, zone = from_pandas(data.times).values, getattr(data.times, "tz", None)
            arrays["times"] = times.view(np.int64) if times.dtype.kind in "Mm" else times
            facts["time_type"] = str(times.dtype)
            facts["zone"] = None if zone is None else zone_name(zone, data.times[0])
        return Packed(facts, arrays)

    @classmethod
    def _restored(cls, description: dict[str, Any], data: Packed, record: Run) -> Self:
        (facts, arrays), times = data, None
        if "times" in arrays:
            times = pd.Index(arrays["times"].astype(facts["time_type"]))
            if facts["zone"]:
                times = times.tz_localize("UTC").tz_convert(zone_from_name(facts["zone"]))
        model = cls._model_classes[description["class"]]._of(Parts.restored(description, arrays))
        pieces = np.split(as_floats(arrays["events"]), np.cumsum(arrays["sizes"])[:-1])
        sequences = Observations.of(pieces, model._parts.events).sequences
        labels = tuple(map(unpack_label, facts["labels"]))
        return cls(model, Observations(sequences, labels, facts["kind"], times), record)

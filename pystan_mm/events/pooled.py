"""The pooled model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import one_of
from pystan_mm.data import GroupsLike
from pystan_mm.events.description.pooling import MODES, Pooling
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.families import MMHP
from pystan_mm.events.likelihood.estimable import estimable
from pystan_mm.events.model import Model
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.program.program import Program
from pystan_mm.results.described import to_plain
from pystan_mm.results.fitting import checked_settings
from pystan_mm.stan.data import as_json


class Pooled(Model):
    """One model for many groups, such as pairs of animals, users or neurons, in one Stan program.

    It has every verb of a plain model, with groups in place of events: a dict or list that holds
    each group's ``Events``, or its list or dict of windows. In ``params``, a value in the plain
    model's shape holds for all the groups, and a dict by label, or a leading axis, gives each its
    own. ``simulate`` also draws groups from populations, such as ``rate_median`` and
    ``rate_spread``. ``mle`` needs nothing to be partial.

    Parameters
    ----------
    model : MMPP, MMMPP, MMHP, Poisson, Hawkes or ETAS
        The model of each group. Its priors, fixed values and terms apply here too.
    pooling : str or dict
        How each parameter, by name, varies between the groups; or one way for all of them. The
        weights of terms are parameters like any other.

        - "partial" (the default): each group's value is drawn from a population, which is normal
          on the log scale (the logit scale for a probability, the plain one for a location). The
          model's prior and order apply to the population's median.
        - "shared": one value for all the groups.
        - "separate": each group has its own, under the model's prior and order.
    spreads : dict, optional
        Priors for the populations' standard deviations, by parameter name. The default is
        ``HalfNormal(1)``; for a mark's location, a half-normal with the marks' own spread.
    covariates : DataFrame or dict, optional
        A row for each group: a frame indexed by the groups' labels, or a dict such as
        ``{"ann": {"weight": 21, "sex": "f"}}``. A column of text has an effect for each level but
        the first. Effects are linear on the scales above, and medians hold at the columns' means.
    effects : str, list or dict, optional
        The partial or shared parameters that the covariates act on: by default excitation and
        any decay, or rate in a model without them. A dict gives each one a list of columns, a
        prior, or a dict of priors by column. A prior is per unit of its column; the default is
        normal around 0, with a standard deviation of 1 per standard deviation of the column.

    Examples
    --------
    >>> import pystan_mm as mm
    >>> model = mm.Pooled(mm.MMHP(), {"rate": "separate", "decay": "shared"})
    >>> weights = {"ann": {"weight": 21}, "bo": {"weight": 26}, "cy": {"weight": 24}}
    >>> model = mm.Pooled(mm.MMHP(), covariates=weights, effects=["excitation", "decay"])
    """

    _base: Model
    _fit_class = PooledFit

    def __init__(
        self,
        model: Model,
        pooling: str | Mapping[str, str] = "partial",
        *,
        spreads: Mapping[str, priors.Prior] | None = None,
        covariates: Any = None,
        effects: str | Sequence[str] | Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(model, Model) or isinstance(model, Pooled):
            raise InputError(f"Pooled takes a model, such as MMPP(), not {model!r}.")
        modes = dict(pooling) if isinstance(pooling, Mapping) else one_of(pooling, "pooling", MODES)
        if not isinstance(spreads, Mapping | None):
            raise InputError("spreads must be a dict by parameter name, such as {'rate': ...}.")
        self._pool(model, Pooling(modes, dict(spreads or {})), covariates, effects)

    @classmethod
    def mice(
        cls,
        *,
        covariates: Any = None,
        effects: str | Sequence[str] | Mapping[str, Any] | None = None,
    ) -> "Pooled":
        """The MMHP paper's model of fights between mice (section 4.3), for times in hours.

        Each pair's quiet rate is normal around one over its longest gap (its windows laid end to
        end), with standard deviation 0.1, and below its active rate, which is LogNormal(0, 1).
        Each switching rate is a Beta(0.5, 0.5) fraction of its state's event rate, and the initial
        law is uniform.

        Excitation and decay come from log-normal populations. The paper gives no priors for those;
        here each median is LogNormal(0, 2), and each spread HalfNormal(1). ``covariates`` and
        ``effects`` are as for ``Pooled``.
        """
        chosen = {
            "rate": [priors.Normal(0, 1), priors.LogNormal(0, 1)],
            "initial": priors.Dirichlet(1),
            "excitation": priors.LogNormal(0, 2),
            "decay": priors.LogNormal(0, 2),
        }
        pooled, modes = (
            cls.__new__(cls),
            dict.fromkeys(("rate", "initial", "switching_ratio"), "separate"),
        )
        pooled._pool(MMHP(priors=chosen), Pooling(modes, mice=True), covariates, effects)
        return pooled

    @staticmethod
    def _modes(model: Model, usual: str, named: Mapping[str, str]) -> dict[str, str]:
        """The ``pooling`` that is ``usual`` wherever it can be, apart from the ``named``."""
        structure, usual = model._structure, one_of(usual, "pooling", MODES)
        tied = (term for term in structure.terms if named.get(term.name, usual) != "separate")
        shared = {name: "shared" for term in tied for name in term.roughness_names}
        free = (name for name, each in structure.parameters.items() if not each.is_fixed)
        return {name: shared.get(name, usual) for name in free} | dict(named)

    def _pool(
        self, model: Model, pooling: Pooling, covariates: Any = None, effects: Any = None
    ) -> None:
        parameters = replace(model._structure, pooling=pooling).parameters
        if all(each.is_fixed for each in parameters.values()):
            raise InputError("Every parameter is fixed, so there is nothing to pool. Free one.")
        pooling = pooling.with_covariates(
            covariates, effects, parameters, model._structure.has_plain_ratio
        )
        structure = replace(model._structure, pooling=pooling)
        quantities(structure)  # refuse now a term whose name a population would take
        self.__dict__.update(_base=model, _structure=structure, _arguments=model._arguments)

    @property
    def base(self) -> Model:
        """The model of each group. The mice model replaces its priors on rate and generator."""
        return self._base

    def stan_data(self, groups: GroupsLike) -> dict[str, Any]:  # type: ignore[override]
        """The JSON-ready data for ``stan_code``, with every population non-centred."""
        return as_json(Program(estimable(self._structure, groups)).data())

    def fit(  # type: ignore[override]
        self,
        groups: GroupsLike,
        *,
        seed: int | None = None,
        chains: int = 4,
        warmup: int = 1000,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        method: str = "nuts",
        target_accept: float = 0.9,
        max_depth: int = 10,
        stan_code: str | os.PathLike[str] | None = None,
        file: str | os.PathLike[str] | None = None,
    ) -> PooledFit:
        """Draw from the posterior. The options are those of a model's ``fit``.

        Parameters
        ----------
        groups : dict or list
            Each group's ``Events``, or its list or dict of windows; or what ``read_events`` returns
            for a ``group``. A group may have no events.
        """
        settings = checked_settings(seed, chains, warmup, draws, target_accept, max_depth)
        fit: PooledFit = self._fit(
            groups, settings, seed, method, engine, progress, stan_code, file
        )
        return fit

    def _rebuilt(self, arguments: dict[str, Any]) -> "Pooled":
        pooled = Pooled.__new__(Pooled)
        pooled._pool(self._base._rebuilt(arguments), self._pooling)
        return pooled

    @property
    def _pooling(self) -> Pooling:
        assert self._structure.pooling is not None
        return self._structure.pooling

    def _description(self) -> dict[str, Any]:
        pooling, parameters = self._pooling, self._structure.parameters
        arguments: dict[str, Any] = {
            "pooling": {n: p.predictor.pooling for n, p in parameters.items() if not p.is_fixed},
            "spreads": pooling.spreads,
        }
        description = {"class": "Pooled", "model": self._base._description(), "mice": pooling.mice}
        if pooling.covariates:
            description["covariates"] = pooling.covariates.described()
            arguments["effects"] = pooling.choices
        return description | {"arguments": to_plain(arguments)}

    def _title(self) -> str:
        return f"Pooled {self._base._title()}"

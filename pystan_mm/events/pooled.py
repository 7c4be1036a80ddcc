"""The pooled model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.options import one_of
from pystan_mm.data import GroupsLike, as_groups
from pystan_mm.data.caller import warn_of_data
from pystan_mm.events.description.effects import OTHER_STRENGTH
from pystan_mm.events.description.pooling import LINKS, MODES, Scheme
from pystan_mm.events.families import MMHP
from pystan_mm.events.likelihood.defaults import warn_of_unit_of_priors
from pystan_mm.events.model import Model
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.pooled_program import QUIET_RATE_PRIOR, PooledProgram, render_pooled
from pystan_mm.events.pooled_running import layout, run_pooled
from pystan_mm.inference.run import Record
from pystan_mm.results.described import Described, to_plain
from pystan_mm.results.fitting import checked_settings, fitted
from pystan_mm.stan.data import as_json
from pystan_mm.stan.engines import named_engine, usable_engine


class Pooled(Described):
    """One model for many groups, such as pairs of animals, users or neurons, in one Stan program.

    Parameters
    ----------
    model : MMPP, MMMPP, MMHP, Poisson or Hawkes
        The model of each group. Its priors and fixed values apply here too.
    pooling : str or dict
        How each parameter, by name, varies between the groups; or one way for all of them.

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
        decay, or rate in a model without them. A dict gives each one a list of columns, a prior,
        or a dict of priors by column. A prior is per unit of its column; the default is normal
        around 0, with a standard deviation of 1 per standard deviation of the column.

    Examples
    --------
    >>> import pystan_mm as mm
    >>> model = mm.Pooled(mm.MMHP(), {"rate": "separate", "decay": "shared"})
    >>> weights = {"ann": {"weight": 21}, "bo": {"weight": 26}, "cy": {"weight": 24}}
    >>> model = mm.Pooled(mm.MMHP(), covariates=weights, effects=["excitation", "decay"])
    """

    _scheme: Scheme
    _base: Model

    def __init__(
        self,
        model: Model,
        pooling: str | Mapping[str, str] = "partial",
        *,
        spreads: Mapping[str, priors.Prior] | None = None,
        covariates: Any = None,
        effects: str | Sequence[str] | Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Pooled takes a model, such as MMPP(), not {model!r}.")
        if not isinstance(pooling, Mapping):
            mode, every = one_of(pooling, "pooling", MODES), Scheme(model._structure)
            pooling = {name: mode for name in every.parameters if every.mode(name) != "fixed"}
        if not isinstance(spreads, Mapping | None):
            raise InputError("spreads must be a dict by parameter name, such as {'rate': ...}.")
        scheme = Scheme(model._structure, dict(pooling), dict(spreads or {}))
        self._define(model, scheme.with_covariates(covariates, effects))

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
        model, pooled = MMHP(priors=chosen), cls.__new__(cls)
        pooling = dict.fromkeys(("rate", "initial", "switching_ratio"), "separate")
        scheme = Scheme(model._structure, pooling, mice=True)
        pooled._define(model, scheme.with_covariates(covariates, effects))
        return pooled

    def _define(self, model: Model, scheme: Scheme) -> None:
        if all(scheme.mode(name) == "fixed" for name in scheme.parameters):
            raise InputError("Every parameter is fixed, so there is nothing to pool. Free one.")
        self.__dict__.update(_base=model, _scheme=scheme)

    @property
    def base(self) -> Model:
        """The model of each group. The mice model replaces its priors on rate and generator."""
        return self._base

    def stan_code(self, engine: str = "auto") -> str:
        """One self-contained Stan program, for any number of groups."""
        return render_pooled(self._scheme, named_engine(engine) == "embedded")

    def stan_data(self, groups: GroupsLike) -> dict[str, Any]:
        """The JSON-ready data for ``stan_code``."""
        return as_json(PooledProgram.of(self._scheme, as_groups(groups)).data())

    def fit(
        self,
        groups: GroupsLike,
        *,
        seed: int | None = None,
        chains: int = 4,
        warmup: int = 1000,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        target_accept: float = 0.9,
        max_depth: int = 10,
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
        program = PooledProgram.of(self._scheme, as_groups(groups))
        warn_of_unit_of_priors(program.whole.structure, program.whole.windows)
        if program.effects and (table := self._scheme.covariates):
            used = set(table.rows(program.groups.labels))
            if unused := [label for row, label in enumerate(table.labels) if row not in used]:
                warn_of_data(
                    f"The covariates of {listed(unused)} are not used, since the events have no "
                    "such group. Leaving out a group that was observed without events biases the "
                    "effects: add it as Events([], start, end), or to the windows table."
                )
            for name, levels in table.levels.items():
                if len(levels) == len(program.members) > 2:
                    warn_of_data(
                        f"The covariate {name!r} is text that differs in every group, such as "
                        f"{levels[0]!r}, so each group gets an effect of its own. If it is a "
                        "measurement or a date, convert it to numbers; if a name, leave it out."
                    )

        def run() -> Record:
            return run_pooled(program, usable_engine(engine, progress), settings, progress)

        wanted = asdict(settings) | {"seed": seed, "engine": engine} | layout(program)
        return fitted(PooledFit, self, program.groups.flat, run, wanted, None, file, progress)

    def _description(self) -> dict[str, Any]:
        scheme = self._scheme
        pooling = {name: scheme.mode(name) for name in scheme.parameters}
        arguments: dict[str, Any] = {
            "pooling": {name: mode for name, mode in pooling.items() if mode != "fixed"},
            "spreads": scheme.spreads,
        }
        description = {"class": "Pooled", "model": self._base._description(), "mice": scheme.mice}
        if scheme.covariates:
            description["covariates"] = scheme.covariates.described()
            arguments["effects"] = scheme.choices
        return description | {"arguments": to_plain(arguments)}

    def _title(self) -> str:
        return f"Pooled {self._base._title()}"

    def __repr__(self) -> str:
        scheme = self._scheme
        lines = [*f"Pooled {self._base!r}".splitlines(), "between groups"]
        if scheme.mice:
            lines = _as_in_the_paper(lines, scheme)
        width = max(map(len, scheme.parameters))
        for name, parameter in scheme.parameters.items():
            text = scheme.mode(name)
            if text == "partial":
                prior = repr(scheme.spread(name).priors[0])
                if parameter.support == "real" and name not in scheme.spreads:
                    prior = "HalfNormal(spread of all marks)"
                link = LINKS[parameter.support]
                text = f"partial, on the {link} scale; median ~ its prior above, spread ~ {prior}"
            elif scheme.shifts(name):
                text += ", but for the covariates; median ~ its prior above"
            lines.append(f"  {name:<{width}}  {text}")
        return "\n".join([*lines, *_effects_in_words(scheme)])


def _effects_in_words(scheme: Scheme) -> list[str]:
    if not (table := scheme.covariates):
        return []
    lines = [f"effects of the covariates of {len(table.labels):,} groups, centred on their means"]
    labels = [f"{effect.name}[{effect.term}]" for effect in scheme.effects]
    for label, effect in zip(labels, scheme.effects, strict=True):
        support = scheme.parameters[effect.moved].support
        scale = "spread of all marks" if support == "real" else "1"
        if cells := table.columns.get(effect.term):
            scale += " / its range" if len(set(cells)) == 2 else " / its standard deviation"
        prior = repr(effect.prior) if effect.prior else f"Normal(0, {scale})"
        lines.append(f"  {label:<{max(map(len, labels))}}  on the {LINKS[support]} scale ~ {prior}")
    lines += [f"  the reference of {name} is {levels[0]}" for name, levels in table.levels.items()]
    if named := [name for name in OTHER_STRENGTH if name in scheme.choices]:
        lines.append(f"  {OTHER_STRENGTH[named[0]]} follows from {named[0]} and decay")
    elif "decay" in scheme.choices:
        held = next(name for name in OTHER_STRENGTH if name in scheme.parameters)
        lines.append(f"  {held} has no effects, so {OTHER_STRENGTH[held]} moves with decay")
    return lines


def _as_in_the_paper(lines: list[str], scheme: Scheme) -> list[str]:
    """The base model's description, with what the mice model assumes in place of its priors."""
    active, ratio = (scheme.parameters[name].priors[-1] for name in ("rate", "switching_ratio"))
    own = {
        "rate": f"[0] ~ {QUIET_RATE_PRIOR}; [1] ~ {active!r}",
        "generator": f"= switching_ratio * rate of the state left; switching_ratio ~ {ratio!r}",
    }
    title, *facts = lines
    for place, line in enumerate(facts):
        if (name := line.split()[0]) in own:
            facts[place] = line[: line.index("~")].removesuffix("[0] ") + own[name]
    return [f"{title}: the paper's model of the mice, for times in hours", *facts]

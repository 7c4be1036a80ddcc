"""A batch of a state-space model: each group is one series, or one window of a Cox process."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from pystan_mm.batches.task import Task
from pystan_mm.core import InputError, described
from pystan_mm.inference.run import Run
from pystan_mm.pomp.fit import Fit
from pystan_mm.pomp.fitting.pmmh import Options
from pystan_mm.pomp.fitting.running import USUAL, run_fit, wanted_of
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.model import Model
from pystan_mm.pomp.structure.steps import Observed, schema_of, steps_of


@dataclass(frozen=True, repr=False)
class SeriesTask(Task):
    options: Options = USUAL

    @property
    def kind(self) -> type[Fit]:
        return Fit

    @property
    def size(self) -> int:
        return len(self.data)

    @property
    def wanted(self) -> dict[str, Any]:
        return wanted_of(self.method, self.engine, self.settings, self.options)

    def run(self) -> Run:
        space, schema = Space(steps_of(self.model._composition, self.data)), schema_of(self.data)
        return run_fit(space, self.method, self.engine, self.settings, self.options, schema)


def as_series(model: Model, given: Any) -> dict[Hashable, Observed]:
    """The groups by label, which must all suit the model and count time in one unit."""
    if not (isinstance(given, Mapping | list | tuple) and given):
        raise InputError(
            "A batch of a state-space model takes a dict or a list with the data of each group, "
            f"such as {{'north': series}}; not {described(given)}."
        )
    groups = dict(given.items() if isinstance(given, Mapping) else enumerate(given))
    for label, data in groups.items():
        try:
            scale = steps_of(model._composition, data).scale
        except InputError as error:
            raise InputError(f"In the group {label!r}: {error}") from None
    if len(units := dict.fromkeys(data.unit or "unnamed" for data in groups.values())) > 1:
        raise InputError(
            f"The groups count time in different units ({', '.join(units)}), so their estimates "
            "cannot stand in one table. Give them all the same unit."
        )
    model._composition.warn_of_assumed_unit(scale)
    return groups

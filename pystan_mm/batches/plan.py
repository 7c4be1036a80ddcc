"""What a batch consists of, and which of its fits are already saved.

A batch's folder holds ``fits/``, with a file for each group, and ``batch.json``, with the seed and
each file's label. Whether a file can be reused is read from the file itself.
"""

import json
import os
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pystan_mm.batches.naming import file_name, group_seed
from pystan_mm.batches.series import SeriesTask, as_series
from pystan_mm.batches.task import Task
from pystan_mm.core import VERSION, InputError, described, seed_or_new
from pystan_mm.core.marks import Categorical
from pystan_mm.data import Groups, as_groups
from pystan_mm.data.packing import pack_label
from pystan_mm.events.likelihood.estimable import warn_of_unit_of_priors
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.model import Model
from pystan_mm.inference.run import Run
from pystan_mm.pomp.fitting.running import checked_method
from pystan_mm.pomp.model import Model as SeriesModel
from pystan_mm.results.described import from_plain
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.fitting import checked_settings, keep_earlier, saved_run
from pystan_mm.results.rescue import check_room, check_savable, keeping_fit
from pystan_mm.results.storage import write_whole
from pystan_mm.stan.engines import named_engine
from pystan_mm.stan.sampling import engine_for
from pystan_mm.stan.source import program_text

INDEX = "batch.json"
_SETTINGS = ("chains", "warmup", "draws", "target_accept", "max_depth")


class Plan:
    """The checked input of a batch. Making one writes nothing.

    Attributes
    ----------
    tasks, files : dict
        For each group's label, its fit to be and that fit's place within the folder.
    reused, changed : dict
        The saved fits that are the ones asked for; and what differs in each of the others.
    others : list
        The files of the folder's last batch whose groups are not in this one.
    """

    def __init__(
        self,
        model: Model | SeriesModel,
        events: Any,
        folder: str | os.PathLike[str] | None,
        seed: int | None,
        options: Mapping[str, Any],
    ) -> None:
        if not isinstance(model, SeriesModel) and (
            not isinstance(model, Model) or model._structure.pooling
        ):
            raise InputError(
                "A batch takes a model of one group's events, such as MMPP(), or a state-space "
                f"model; not {described(model)}."
            )
        asked = _with_defaults(model, options)
        self.folder = None if folder is None else Path(folder).expanduser()
        earlier_seed, earlier_files = _read_index(self.folder)
        given = {name: asked[name] for name in _SETTINGS}
        self.settings = checked_settings(earlier_seed if seed is None else seed, **given)
        self.model: Model | SeriesModel = model
        self.method, self.code = asked["method"], program_text(asked.get("stan_code"))
        members: dict[Hashable, tuple[Any, Any]]
        make: Callable[..., Task] = Task
        if isinstance(model, SeriesModel):
            self.method, engine, own = checked_method(model._composition, asked)
            members = {label: (model, data) for label, data in as_series(model, events).items()}
            make = partial(SeriesTask, options=own)
        else:
            groups = as_groups(events)
            engine = engine_for(self.method, asked["engine"], self.code is not None)
            self.model = common = _with_common_categories(model, groups)
            warn_of_unit_of_priors(model._structure, groups.flat)
            pairs = zip(groups.labels, groups.members, strict=True)
            members = {label: (common._of_group(label), windows) for label, windows in pairs}
        # Settled here, or the draws would depend on what each worker has installed.
        self.engine, self.unit = named_engine(engine), next(iter(members.values()))[1].unit
        self.files = {label: f"fits/{file_name(label)}" for label in members}
        if len(set(self.files.values())) < len(self.files):
            raise InputError(
                "Two groups have labels that are written alike, as NaN is. Rename one."
            )
        self.tasks = {
            label: make(
                *member,
                self.method,
                self.engine,
                replace(self.settings, seed=group_seed(self.settings.seed, label)),
                self.code,
                VERSION,
            )
            for label, member in members.items()
        }
        self.reused: dict[Hashable, BaseFit] = {}
        self.changed: dict[Hashable, str] = {}
        self.others: list[str] = []
        if self.folder:
            for task in self.tasks.values():
                check_savable(task.model._description(), task.kind._pack(task.model, task.data))
            self._survey(self.folder, any_engine=engine == "auto")
            gone = earlier_files - set(self.files.values())
            self.others = sorted(name for name in gone if os.path.lexists(self.folder / name))

    def _survey(self, folder: Path, any_engine: bool) -> None:
        for label, task in self.tasks.items():
            path = folder / self.files[label]
            if not os.path.lexists(path):
                continue
            wanted = task.wanted | ({"engine": None} if any_engine else {})
            packed = task.kind._pack(task.model, task.data)
            try:
                record, changed = saved_run(
                    path, task.kind._family, task.model._description(), packed, wanted, task.code
                )
            except InputError:
                record, changed = None, "the file, which cannot be read"
            if record:
                self.reused[label] = task.kind(task.model, task.data, record)
            elif changed:
                self.changed[label] = changed

    @property
    def differences(self) -> str:
        """What has changed since the saved fits that cannot be reused."""
        return "; ".join(dict.fromkeys(self.changed.values()))

    def begin(self) -> None:
        """Make the folder, and find out before the fits whether they can be kept."""
        if not self.folder:
            return
        try:
            (self.folder / "fits").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Choose another folder."
            ) from None
        if len(self.reused) < len(self.tasks):
            draws = self.settings.chains * self.settings.draws
            check_room(self.folder / "fits/fit.nc", None, draws, "Choose another folder")
        files = {name: pack_label(label) for label, name in self.files.items()}
        index = json.dumps({"seed": self.settings.seed, "files": files}, indent=2)
        write_whole(self.folder / INDEX, f"{index}\n".encode())

    def keep(self, label: Hashable, record: Run) -> BaseFit:
        """The group's fit, saved if there is a folder."""
        task = self.tasks[label]
        fit = task.kind(task.model, task.data, record)
        if self.folder:
            path = self.folder / self.files[label]
            with keeping_fit(fit, path, is_returned=True):
                if label in self.changed and path.exists():
                    keep_earlier(path)
                fit.save(path)
        return fit


def _with_defaults(model: Model | SeriesModel, options: Mapping[str, Any]) -> dict[str, Any]:
    is_series = isinstance(model, SeriesModel)
    defaults = (SeriesModel.fit if is_series else Model.fit).__kwdefaults__ or {}
    own = ("particles", "resampling", "thin") if is_series else ("stan_code",)
    known = (*_SETTINGS, "engine", "method", *own)
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"fit_many has no option {unknown[0]!r}. It takes folder, seed, workers, executor, "
            f"scheduler, progress, {', '.join(known)}."
        )
    return {name: options.get(name, defaults[name]) for name in known}


def _read_index(folder: Path | None) -> tuple[int | None, set[str]]:
    if folder is None or not os.path.lexists(folder / INDEX):
        return None, set()
    try:
        index = json.loads((folder / INDEX).read_bytes())
        if not all(re.fullmatch(r"fits/[\w-]+\.nc", name) for name in {**index["files"]}):
            raise ValueError("it names a file outside the batch")
        return seed_or_new(index["seed"]), set(index["files"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder / INDEX} cannot be read as the index of a batch. Choose another folder; or "
            "remove that file, and give the batch's seed to reuse its fits."
        ) from None


def _with_common_categories(model: Model, groups: Groups) -> Model:
    """Left to each fit, category 1 would mean different things in the rows of one table."""
    if all(mark.family != Categorical() for mark in model._structure.marks):
        return model
    families = [
        mark.family for mark in Likelihood.of(model._structure, groups.flat).structure.marks
    ]
    arguments = from_plain(model._arguments)
    given = arguments["marks"]
    if isinstance(given, dict):
        arguments["marks"] = dict(zip(given, families, strict=True))
    else:
        arguments["marks"] = families if isinstance(given, list) else families[0]
    return model._rebuilt(arguments)

import re
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pystan_mm as mm
from pystan_mm.batches import fit_many
from pystan_mm.batches.executors import Place
from pystan_mm.batches.naming import file_name, group_seed
from pystan_mm.batches.plan import Plan
from pystan_mm.batches.task import fit_group
from pystan_mm.stan.sampling import cores
from tests.batches.cases import GROUPS, MODEL, SHORT, Inline, draws, expected, run

LABELS = st.text() | st.integers() | st.tuples(st.text(), st.integers())


def statuses(batch):
    return batch.status()["status"].tolist()


@given(LABELS, LABELS)
def test_file_names_are_plain_and_distinct(one, other):
    assert re.fullmatch(r"[A-Za-z0-9]\w{0,39}-[0-9a-f]{12}\.nc", file_name(one), re.ASCII)
    assert (file_name(one).lower() == file_name(other).lower()) == (one == other)


def test_seeds_follow_the_seed_and_the_label():
    seeds = {group_seed(seed, label) for seed in (0, 1) for label in (1, "1", "a", "A", ("a", 1))}
    assert len(seeds) == 10
    assert max(seeds) < 2**31
    assert group_seed(1, np.int64(3)) == group_seed(1, 3)
    assert file_name("a") != file_name("A")


def test_the_table_holds_each_groups_conjugate_posterior():
    batch = run(model=mm.Poisson(priors={"rate": mm.priors.Gamma(2, 1)}), executor=Inline())
    table = batch.summary()
    assert table["group"].tolist() == list(batch) == list(GROUPS)
    shape, rate = 2 + batch.status()["events"].to_numpy(), 1 + np.array([40, 10, 10])
    error = np.sqrt(shape / table["ess_bulk"]) / rate
    assert (abs(table["mean"] - shape / rate) < 4 * error).all()


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
def test_a_fit_is_the_plain_fit_whatever_the_other_groups():
    batch = run(dict(reversed(list(GROUPS.items())[1:])), executor=Inline())
    assert draws(batch) == {label: expected()[label] for label in (7, ("a", "b"))}
    alone = MODEL.fit(GROUPS["a", "b"], seed=batch["a", "b"].seed, **SHORT)
    assert draws({0: alone})[0] == expected()["a", "b"]


def test_an_interrupted_run_resumes_with_its_own_seed(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(folder=tmp_path, executor=Inline(interrupt_at=2))
    executor = Inline()
    batch = run(folder=tmp_path, seed=None, executor=executor)
    assert (executor.calls, statuses(batch)) == (1, ["reused", "reused", "fitted"])
    assert draws(batch) == expected()
    files = batch.status()["file"]
    assert (
        draws({k: mm.load(tmp_path / f) for k, f in zip(GROUPS, files, strict=True)}) == expected()
    )


@pytest.mark.slow
def test_only_unchanged_fits_are_reused_and_the_others_are_kept(tmp_path):
    files = run(folder=tmp_path, executor=Inline()).status()["file"]
    for change in ({"draws": 100}, {"method": "laplace"}, {"stan_code": MODEL.stan_code()}):
        options = {name: value for name, value in (SHORT | change).items() if name != "progress"}
        assert len(Plan(MODEL, GROUPS, tmp_path, 1, options).changed) == 3
    options = {name: value for name, value in SHORT.items() if name != "progress"}
    assert Plan(MODEL, GROUPS, tmp_path, 2, options).differences == "seed"
    assert Plan(mm.Hawkes(), GROUPS, tmp_path, 1, options).differences == "model"
    (tmp_path / files[0]).write_bytes(b"cut off")
    batch = run(GROUPS | {7: mm.Events([1], 0, 10)}, folder=tmp_path, executor=Inline())
    assert statuses(batch) == ["fitted", "reused", "fitted"]
    assert mm.load((tmp_path / files[2]).with_suffix(".1.nc")).events == GROUPS[7]


def test_a_failure_is_reported_and_stops_no_other(capsys):
    model = mm.MMMPP(marks=mm.marks.Gamma())
    marks = {"bad": [1.0, -2.0, 3.0], "good": [1.0, 2.0, 3.0]}
    events = {label: mm.Events([1, 2, 3], 0, 4, marks=each) for label, each in marks.items()}
    with pytest.warns(mm.FitWarning) as caught:
        batch = fit_many(model, events, seed=1, executor=Inline(), **SHORT | {"progress": True})
    assert str(caught[0].message).startswith("1 of 2 fits failed: 'bad'")
    assert caught[0].filename == __file__
    assert (list(batch), statuses(batch)) == (["good"], ["failed", "fitted"])
    assert isinstance(batch.failures["bad"], mm.InputError)
    with pytest.raises(KeyError, match="'bad' failed"):
        batch["bad"]
    out, err = capsys.readouterr()
    assert not out
    assert "2/2" in err
    assert "The fit of 'bad' failed" in err


def test_a_broken_executor_is_explained():
    class Broken:
        def submit(self, *call):
            raise BrokenExecutor

    batch = run(executor=Broken())
    assert batch.summary().empty
    assert all("__main__" in error for error in batch.status()["error"])


def test_an_executor_that_is_shut_down_is_explained():
    with ThreadPoolExecutor() as pool:
        pass
    assert ["one that is open" in e for e in run(executor=pool).status()["error"]] == [True] * 3


def test_categories_mean_the_same_in_every_group():
    events = [mm.Events([1, 2], 0, 3, marks=list(marks)) for marks in ("ab", "bc")]
    plan = Plan(mm.MMMPP(marks=mm.marks.Categorical()), events, None, 1, {})
    assert plan.model == mm.MMMPP(marks=mm.marks.Categorical(["a", "b", "c"]))


def test_a_fit_keeps_to_its_share_of_the_processors(monkeypatch):
    monkeypatch.setattr("pystan_mm.batches.executors.cores", lambda: 8)
    for workers, fits, share in [(None, 20, 1), (None, 2, 4), (1, 1, 1), (4, 2, 2), (64, 1, 8)]:
        with Place(workers).opened(fits, False) as (_, found):
            assert found == share
    monkeypatch.setattr("pystan_mm.batches.task.run_fit", lambda *arguments: cores())
    task, before = Plan(MODEL, GROUPS, None, 1, {"engine": "embedded"}).tasks[7], cores()
    assert (fit_group(task, before + 1), cores()) == (before + 1, before)
    with pytest.raises(mm.EngineError, match="same version"):
        fit_group(replace(task, version="0.0"), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": GROUPS}, "takes a model"),
        ({"events": {object(): GROUPS[7]}}, "cannot be saved"),
        ({"events": {"a": {object(): GROUPS[7]}}}, "cannot be saved"),
        ({"events": {float("nan"): GROUPS[7], -float("nan"): GROUPS[7]}}, "written alike"),
        ({"draws": 0}, "draws must be"),
        ({"engine": "other"}, "engine must be"),
        ({"file": "fit.nc"}, "no option 'file'"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "executor": Inline()}, "only one"),
        ({"executor": 4}, "goes in workers"),
        ({"scheduler": Inline()}, "goes in executor"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(mm.InputError, match=message):
        run(folder=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_an_unchosen_unit_is_warned_of_once_and_where_the_batch_began():
    events = mm.Events(np.datetime64("2024-01-01T00") + np.array([0, 3, 5, 9]))
    model, groups = mm.Poisson(priors={"rate": mm.priors.Gamma(2, 1)}), {"a": events, "b": events}
    with pytest.warns(mm.DataWarning, match="taken per hour") as caught:
        plan = Plan(model, groups, None, 1, {"engine": "embedded", "warmup": 5, "draws": 5})
    assert len(caught) == 1
    fit_group(plan.tasks["a"], 1)  # any warning here would be an error

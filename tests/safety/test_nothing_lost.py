"""What can go wrong in saving is found before sampling, and what goes wrong after loses nothing."""

import re
import shutil
import stat
from concurrent.futures import Executor, Future
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.events.fitting import running
from pystan_mm.inference.draws import hold, holding, take_held
from pystan_mm.inference.processes import _reply, pickle
from pystan_mm.pomp.fitting import pmmh
from pystan_mm.results import storage
from pystan_mm.stan.source import generated_statements

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
SHORT = {"seed": 1, "chains": 1, "warmup": 30, "draws": 20, "progress": False, "engine": "embedded"}
FLAGS = ("--seed=1", "--chains=1", "--warmup=30", "--draws=20", "--engine=embedded")
TIMES = [1, 2, 2.5, 4, 7, 8]
EVENTS = mm.Events(TIMES, 0, 10)


def edited(model, statements):
    code = model.stan_code("embedded")
    if "generated quantities {" not in code:
        code += "generated quantities {\n}\n"
    return code.replace("generated quantities {", "generated quantities {\n" + statements)


def named_file(error):
    return Path(re.search(r"as (\S+\.n(?:c|pz))", f"{error} {getattr(error, '__notes__', '')}")[1])


def fail(*arguments, **named):
    raise RuntimeError("a fault")


def categorical(first, second):
    model = mm.Poisson(marks=mm.marks.Categorical([first, second]))
    return model, mm.Events(TIMES, 0, 10, marks=[*np.array([first, second] * 3, type(first))])


AWKWARD = {
    "long numbers": lambda: (mm.Pooled(mm.Poisson()), {10**20: EVENTS, 10**20 + 1: EVENTS}),
    "NUL in a group": lambda: (mm.Pooled(mm.Poisson()), {"a\0b": EVENTS, "a": EVENTS}),
    "NUL in a category": lambda: categorical("a\0b", "c"),
    "long categories": lambda: categorical(1e20, 2e20),
    "NUL in the unit": lambda: (mm.Poisson(), mm.Events(TIMES, 0, 10, unit="a\0b")),
    "a decimal": lambda: (mm.Hawkes(fixed={"decay": [Decimal("1.5")]}), EVENTS),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_labels_are_saved_exactly_and_reused(case, monkeypatch):
    model, events = AWKWARD[case]()
    fit = model.fit(events, file="fit.nc", **SHORT)
    loaded = mm.load("fit.nc")
    assert loaded.events == fit.events
    assert loaded.idata.posterior.equals(fit.idata.posterior)
    monkeypatch.setattr(running, "_run", fail)
    assert model.fit(events, file="fit.nc", **SHORT).provenance == fit.provenance


def test_a_variable_named_like_a_dimension_is_kept():
    code = edited(mm.Poisson(), "real draw = 2 * rate[1]; real draw_ = 3; vector[1] chain = rate;")
    fit = mm.Poisson().fit(EVENTS, stan_code=code, file="fit.nc", **SHORT)
    assert mm.load("fit.nc").summary().equals(fit.summary())
    assert {"draw", "draw_", "chain[0]"} < set(fit.summary().index)
    np.testing.assert_allclose(
        fit.idata.posterior["draw__"], 2 * fit.idata.posterior["rate"][..., 0]
    )


@pytest.mark.parametrize(
    ("events", "file", "message"),
    [
        ({Decimal(1): EVENTS}, "fit.nc", "cannot be saved"),
        (EVENTS, "scratch", "is a folder"),
        (EVENTS, "absent/fit.nc", "does not exist"),
        (EVENTS, "x" * 300, "too long"),
    ],
)
def test_what_cannot_be_saved_is_refused_before_sampling(events, file, message, monkeypatch):
    monkeypatch.setattr(running, "_run", fail)
    with pytest.raises(mm.InputError, match=message):
        mm.Poisson().fit(events, file=file, **SHORT)


def test_a_full_disk_is_found_before_sampling(monkeypatch, tmp_path, scratch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(running, "_run", fail)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(mm.InputError, match="Nothing was sampled"):
            mm.Poisson().fit(EVENTS, file="fit.nc", **SHORT)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [scratch]


def test_a_fit_whose_folder_has_gone_is_saved_elsewhere(monkeypatch, scratch):
    Path("out").mkdir()
    monkeypatch.setattr(running.problems, "stamps", lambda _: shutil.rmtree("out") or ())
    with pytest.raises(mm.InputError, match=r"Cannot write out.*not lost") as caught:
        mm.Poisson().fit(EVENTS, file="out/fit.nc", **SHORT)
    assert named_file(caught.value).parent == scratch
    assert mm.load(named_file(caught.value)).events == EVENTS


def test_a_fit_that_no_folder_takes_is_returned(monkeypatch, scratch):
    monkeypatch.setattr(storage.os, "fsync", lambda _: storage.os.close(-1))
    with pytest.warns(mm.FitWarning, match="in memory only"):
        fit = mm.Poisson().fit(EVENTS, file="fit.nc", **SHORT)
    assert (fit.events, list(scratch.iterdir())) == (EVENTS, [])


def test_the_draws_outlive_a_failed_diagnostic(monkeypatch):
    expected = mm.Poisson().fit(EVENTS, **SHORT).idata.posterior["rate"]
    monkeypatch.setattr(running.problems, "sampler", fail)
    with pytest.raises(RuntimeError, match="a fault") as caught:
        mm.Poisson().fit(EVENTS, **SHORT)
    with np.load(named_file(caught.value)) as kept:
        np.testing.assert_array_equal(kept["rate"], expected)


class Here(Executor):
    def submit(self, function, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def test_so_do_those_of_a_batch(monkeypatch):
    monkeypatch.setattr(running.problems, "sampler", fail)
    batch = mm.fit_many(mm.Poisson(), {"a": EVENTS}, folder="out", executor=Here(), **SHORT)
    path = named_file(batch.status()["error"][0])
    with np.load(path) as kept:
        assert (path.parent.name, kept["rate"].shape) == ("out", (1, 20, 1))


def sample_and_fail():
    with holding():
        hold({"rate": np.ones((1, 2))})
        fail()


def test_an_error_carries_the_draws_out_of_a_worker():
    _, error = pickle.loads(_reply(pickle.dumps((sample_and_fail, (), {}))))
    assert take_held(error)["rate"].tolist() == [[1, 1]]


def test_chains_go_on_when_their_checkpoint_can_no_longer_be_written(monkeypatch, capsys):
    Path("out").mkdir()
    sample = pmmh._sample
    monkeypatch.setattr(pmmh, "_sample", lambda *given: shutil.rmtree("out") or sample(*given))
    series, options = mm.Series([0, 1, 2, 3], [0.3, 1.1, 0.7, 1.6]), {"particles": 20, **SHORT}
    fit = mm.pomp.Gaussian().fit(series, method="pmmh", checkpoint="out/chains.npz", **options)
    assert fit.idata.posterior["scale"].shape == (1, 20)
    assert "checkpoint is out of date" in capsys.readouterr().err


@pytest.mark.parametrize("out", [["--out", "out"], []])
def test_a_command_says_where_the_fit_is_when_a_later_step_fails(run, monkeypatch, out):
    def refuse(*arguments):
        raise mm.InputError("No check.")

    Path("e.csv").write_text("time\n1\n2\n4\n")
    monkeypatch.setattr(mm.Fit, "check", refuse)
    status, _, said = run("fit", "poisson", "e.csv", *FLAGS, *out)
    assert (status, len(mm.load(named_file(said)).events)) == (2, 3)
    assert (named_file(said) == Path("out/fit.nc")) == bool(out)


def test_forced_results_keep_their_modes(run, monkeypatch):
    monkeypatch.setattr("pystan_mm.cli.commands.fit.report_html", lambda *a, **k: "page")
    Path("e.csv").write_text("time\n1\n2\n4\n")
    Path("out").mkdir()
    paths = [Path("out", name) for name in ("fit.nc", "states.csv", "report.html")]
    for path in paths:
        path.touch(0o600)
    assert run("fit", "poisson", "e.csv", *FLAGS, "--out=out", "--force")[0] == 0
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o600}


@pytest.mark.filterwarnings("ignore:.*MIR interpreter")
@pytest.mark.parametrize(
    "statement",
    [
        "real z = normal_rng(0, rate[1] - 0.6);",
        "real<lower=0.6> z = rate[1];",
        "real z = rate[rate[1] > 0.6 ? 1 : 2];",
    ],
)
def test_failing_generated_quantities_cost_no_parameter(statement):
    code = edited(mm.Poisson(), f"real twice = 2 * rate[1];\n{statement}\nreal last = 1;")
    plain = mm.Poisson().fit(EVENTS, stan_code=edited(mm.Poisson(), ""), **SHORT)
    fit = mm.Poisson().fit(EVENTS, stan_code=code, **SHORT)
    draws, rate = fit.idata.posterior, plain.idata.posterior["rate"].values[..., 0]
    np.testing.assert_array_equal(draws["rate"][..., 0], rate)
    np.testing.assert_allclose(draws["twice"], np.where(rate > 0.6, 2 * rate, np.nan))
    (problem,) = (each.message for each in fit.problems if each.kind in ("generated", "edited"))
    assert f"in {(rate <= 0.6).sum()} of 20 draws" in problem
    assert f"`{statement}`" in problem


def test_states_come_from_the_draws_whose_generated_quantities_ran():
    code = edited(mm.MMPP(), "real<upper=0.5> z = rate[1];")
    fit = mm.MMPP().fit(EVENTS, stan_code=code, **SHORT)
    assert 0 < np.isnan(fit.idata.posterior["z"]).sum() < 20
    assert fit.states(draws=2)["state"].isin([0, 1]).all()


def test_the_statements_of_the_block():
    statements = ["array[2] int a = {1, 2};", 'if (a[1]) { print("};"); } else a[1] = 2;', "{ }"]
    head = "model { } // generated quantities {\n"
    code = head + "generated quantities { /* ; */ " + "\n".join(statements) + "\n}"
    assert generated_statements(code) == (head, statements)

"""On a real CmdStan. These fail, and do not skip, where none is usable."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import cmdstanpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import priors
from pystan_mm.core.marks import FAMILIES as MARK_FAMILIES
from pystan_mm.events.fitting.evaluation import program_through
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from pystan_mm.stan import cmdstan
from pystan_mm.stan.data import as_json
from tests import oracle
from tests.models import test_corners as corners
from tests.pooling import test_program as pooled
from tests.references import likelihood_cases

pytestmark = pytest.mark.cmdstan

MMPP = {"rate": [1, 8], "generator": [[-0.2, 0.2], [0.5, -0.5]]}
MMMPP = {
    "rate": [1, 5, 20],
    "generator": [[-0.5, 0.3, 0.2], [0.7, -1, 0.3], [1, 1, -2]],
    "mark_loc": [-5, 0, 5],
    "mark_scale": [2, 1, 2],
}
# Bursts this distinct identify the states, so that the chains mix at any seed.
MMHP = MMPP | {"rate": [0.2, 6], "excitation": [10], "decay": [20]}


@pytest.mark.parametrize("kind", ["MMPP", "MMMPP", "MMHP"])
def test_reference_likelihoods_gradients_and_paths(shared, kind):
    for case, model, events, expected, tolerance in likelihood_cases(shared):
        if type(model).__name__ != kind:
            continue
        value = model.log_likelihood(events, case["params"], engine="cmdstan")
        assert value == pytest.approx(expected, abs=tolerance), case["name"]

        likelihood, params = model._bind(events, case["params"])
        program = program_through(likelihood, params)
        code, data, point = program.code(vectorised=False), program.data(), program.point(params)
        compiled = cmdstanpy.CmdStanModel(exe_file=cmdstan.compile_program(code, progress=False))
        table = compiled.diagnose(
            as_json(point), as_json(data), epsilon=1e-5, sig_figs=12, require_gradients_ok=False
        )
        assert_allclose(table["model"], table["finite_diff"], 1e-5, 1e-5, err_msg=case["name"])
        density = LogDensity(program)
        assert_allclose(
            table["model"], density.log_posterior(density.position(params))[1], 1e-5, 1e-7
        )
        if "viterbi" in case:
            decoded = cmdstan.CmdStan(code, data | {"decode": 1}).evaluate([point])
            assert decoded.variables["state"].ravel().tolist() == case["viterbi"]


@pytest.mark.parametrize("params", [MMPP, MMMPP, MMHP], ids=["MMPP", "MMMPP", "MMHP"])
def test_both_engines_sample_the_same_posterior(params, tmp_path):
    model = oracle.model_for(params)
    events = [model.simulate(params, 60, seed=seed).events for seed in (1, 2)]
    compiled = model.fit(events, seed=1, draws=2000, progress=False)
    embedded = model.fit(events, seed=1, draws=2000, engine="embedded", progress=False)
    assert compiled.engine == "cmdstan"
    assert "CmdStan 2." in repr(compiled)
    ours, theirs = compiled.summary(), embedded.summary()
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (ours, theirs)))
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()
    assert_allclose(ours["sd"].filter(like="rate"), theirs["sd"].filter(like="rate"), rtol=0.1)
    compiled.save(tmp_path / "fit.nc")
    # The default vote of a few paths is too noisy to compare two samples of an MMHP by.
    votes = [fit.states(paths=1000)["state"] for fit in (mm.load(tmp_path / "fit.nc"), embedded)]
    assert (votes[0] == votes[1]).mean() > 0.97


def test_every_mark_family_and_form_of_parameter_in_one_program():
    families = {name: family() for name, family in MARK_FAMILIES.items()}
    families["GutenbergRichter"] = mm.marks.GutenbergRichter(least=5, rounding=0.1, largest=9)
    rng = np.random.default_rng(1)
    params = dict(MMPP)
    for name, family in families.items():
        for parameter, support in family._supports.items():
            simplex = support == "simplex"
            values = rng.dirichlet([9, 9, 9], 2) if simplex else np.sort(rng.uniform(0.3, 0.9, 2))
            if parameter not in family._constants:
                params[f"{name}_{parameter}"] = values
    options = {
        "order": "Bernoulli_prob",
        "fixed": {"rate": [1, None]},
        "priors": {
            "generator": priors.Uniform(0, 3),
            "initial": priors.Dirichlet(2),
            "Gamma_shape": [priors.Gamma(2, 2), priors.HalfNormal(1)],
            "VonMises_loc": priors.VonMises(0, 1),
        },
    }
    model = mm.MMMPP(2, families, **options)
    events = model.simulate(params, n_events=60, seed=1).events
    likelihood, values = model._bind(events, params | {"initial": [0.4, 0.6]})
    density = LogDensity(Program(likelihood))
    point = density.program.point(values)
    full, prior = (
        cmdstan.CmdStan(model.stan_code("cmdstan"), data).evaluate([point]).statistics["lp"].item()
        for data in (density.data, density.program.prior_data())
    )
    assert full - prior == pytest.approx(likelihood.log_likelihood(values), abs=1e-8)


def test_stanc_accepts_the_programs_without_a_warning(tmp_path):
    stanc = Path(cmdstanpy.cmdstan_path(), "bin", "stanc")
    models = [mm.Poisson(), mm.Hawkes(), mm.MMPP(), mm.MMMPP(3), mm.MMHP(), mm.MMHP(3)]
    models += [mm.MMPP(3, forbidden=[(0, 1), (0, 2)]), mm.Pooled(mm.MMMPP(3)), mm.Pooled.mice()]
    for model in [*models, mm.MMHP(likelihood="variational", priors=priors.paper())]:
        for engine in ("embedded", "cmdstan"):
            (source := tmp_path / "model.stan").write_text(model.stan_code(engine))
            run = subprocess.run([stanc, source], capture_output=True, text=True, check=False)
            assert (run.returncode, run.stderr) == (0, "")


def command(*arguments):
    # A background job inherits a deaf ear to Ctrl-C, which a user's terminal does not.
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from pystan_mm.cli import main; sys.exit(main())"
    )
    return [sys.executable, "-c", script, *map(str, arguments)]


def test_two_fits_at_once_on_a_cold_cache_under_an_awkward_path(tmp_path):
    environment = os.environ | {cmdstan.CACHE_VARIABLE: str(tmp_path / "mon café")}
    runs = {}
    for count in (100, 400):
        (file := tmp_path / f"{count}.csv").write_text("time\n" + "\n".join(map(str, range(count))))
        arguments = (
            "fit",
            "poisson",
            file,
            "--end",
            400,
            "--seed",
            1,
            "--out",
            tmp_path / str(count),
        )
        runs[count] = subprocess.Popen(command(*arguments), env=environment, stderr=subprocess.PIPE)
    progress = [run.communicate()[1].decode() for run in runs.values()]
    assert [run.returncode for run in runs.values()] == [0, 0], progress
    assert sum("Compiling" in text for text in progress) == 1
    assert all("100%" in text for text in progress)
    for count in runs:
        fit = mm.load(tmp_path / str(count) / "fit.nc")
        assert fit.engine == "cmdstan"
        assert fit.summary().loc["rate[0]", "mean"] == pytest.approx(count / 400, rel=0.03)


def test_a_cache_that_cannot_be_written_names_the_setting(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(cmdstan.CACHE_VARIABLE, str(tmp_path / "file" / "cache"))
    with pytest.raises(mm.InputError, match=cmdstan.CACHE_VARIABLE):
        mm.Poisson().fit(mm.Events([1, 2], 0, 3), engine="cmdstan", progress=False)


def test_ctrl_c_leaves_no_process(tmp_path):
    times = mm.MMPP().simulate(MMPP, n_events=5000, seed=1).events.times
    np.save(tmp_path / "times.npy", times)
    arguments = "fit", "mmpp", tmp_path / "times.npy", "--draws", 100_000, "--engine", "cmdstan"
    with subprocess.Popen(
        command(*arguments), stderr=subprocess.PIPE, start_new_session=True
    ) as run:
        seen = b""
        while b"Sampling" not in seen and run.poll() is None:
            seen += run.stderr.read1()
        time.sleep(2)
        os.killpg(run.pid, signal.SIGINT)
        assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.killpg(run.pid, 0)


def test_the_stepwise_kernel():
    model = mm.MMHP(kernel="stepwise")
    events = [mm.Events([0.4, 1.5, 1.5, 1.6, 900], 0, 901, ties="keep"), mm.Events([], 0, 1)]
    expected = model.log_likelihood(events, MMHP)
    assert model.log_likelihood(events, MMHP, "cmdstan") == pytest.approx(expected, abs=1e-6)


def test_a_chain_that_cannot_return():
    params = {"rate": [1, 9], "generator": [[0, 0], [0.015, -0.015]]}
    value = corners.DROP.log_likelihood(corners.OUTAGE, params, engine="cmdstan")
    assert value == pytest.approx(corners.DROP.log_likelihood(corners.OUTAGE, params), abs=1e-6)


@pytest.mark.parametrize("name", ["MMMPP, partial", "mice"])
def test_pooled_programs(name):
    pooled.assert_sum_of_groups(pooled.POOLED[name], "cmdstan", cmdstan.CmdStan)

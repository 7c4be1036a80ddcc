import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.report.priors import prior_rows

QUIET = {"seed": 1, "engine": "embedded", "progress": False}
EVENTS = mm.Events(np.arange(1, 30), 0, 30)


@pytest.mark.parametrize(
    ("model", "events", "options", "changed"),
    [
        (mm.Poisson(), mm.Events(np.arange(1, 30), 0, 31), {}, "events"),
        (mm.Poisson(priors={"rate": mm.priors.Gamma(1, 1)}), EVENTS, {}, "model"),
        (mm.Poisson(), EVENTS, {"seed": 2, "draws": 900}, "seed, draws"),
        (mm.Poisson(), EVENTS, {"stan_code": mm.Poisson().stan_code("embedded") + "\n"}, "Stan"),
    ],
    ids=["events", "model", "settings", "program"],
)
@pytest.mark.slow
def test_a_file_is_reused_only_while_nothing_changes(
    tmp_path, capsys, model, events, options, changed
):
    shared = QUIET | {"file": tmp_path / "fit.nc", "progress": True}
    first = mm.Poisson().fit(EVENTS, **shared)
    for same in ({}, {"seed": None, "engine": "auto"}):
        assert mm.Poisson().fit(EVENTS, **shared | same).provenance == first.provenance
    assert capsys.readouterr().err.count("Reusing") == 2
    second = model.fit(events, **shared | options)
    assert f"Changed: {changed}" in capsys.readouterr().err
    assert mm.load(tmp_path / "fit.nc").provenance == second.provenance != first.provenance
    assert mm.load(tmp_path / "fit.1.nc").provenance == first.provenance


def test_a_file_that_is_no_fit_is_left_alone(tmp_path):
    (path := tmp_path / "events.csv").write_text("time\n1\n")
    with pytest.raises(mm.InputError, match="not a whole pystan_mm fit"):
        mm.Poisson().fit(EVENTS, file=path, **QUIET)
    assert path.read_text() == "time\n1\n"


@pytest.mark.parametrize("form", ["embedded", "cmdstan"])
@pytest.mark.slow
def test_an_edited_program_keeps_summaries_checks_and_states(tmp_path, form):
    params = {"rate": [1, 8], "generator": [[-0.2, 0.2], [0.5, -0.5]]}
    events, code = mm.MMPP().simulate(params, 40, seed=1).events, mm.MMPP().stan_code(form)
    code = code.replace("\nparameters {", "\nparameters {\n  real shift;")
    code = code.replace(
        "\nmodel {", "\nmodel {\n  shift ~ normal(-3, 1);\n  switching[1] ~ lognormal(0, 0.05);"
    )
    code = code.replace(
        "generated quantities {", "generated quantities {\n  real ratio = rate[1] / rate[2];"
    )
    (tmp_path / "mine.stan").write_text(code)
    mm.MMPP().fit(events, stan_code=tmp_path / "mine.stan", **QUIET).save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")
    means = fit.summary()["mean"]
    np.testing.assert_allclose(means[["generator[0, 1]", "shift"]], [1, -3], atol=0.1)
    assert means["ratio"] == pytest.approx(means["rate[0]"] / means["rate[1]"], rel=0.05)
    assert fit.stan_code() == code
    assert "LogNormal" not in str(prior_rows(fit))
    assert fit.check().pvalue > 0.05
    assert set(fit.states()["state"]) == {0, 1}


def test_an_edit_to_the_likelihood_is_reported():
    code = (
        mm.Poisson().stan_code("embedded").replace("rate[1] * duration", "rate[1] * duration / 2")
    )
    with pytest.warns(mm.FitWarning, match="changes the likelihood"):
        fit = mm.Poisson().fit(EVENTS, stan_code=code, **QUIET)
    assert fit.summary().loc["rate[0]", "mean"] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("int<lower=1> W;", "int W; int extra;", "only the data"),
        ("model {", "model { oops", "Correct the line"),
        ("[K] rate;", "[2] rate;", "does not run|at its size"),
    ],
)
def test_an_edit_that_breaks_the_contract(old, new, message):
    code = mm.Poisson().stan_code("embedded").replace(old, new)
    with pytest.raises(mm.InputError, match=message):
        mm.Poisson().fit(EVENTS, stan_code=code, **QUIET)

"""A study of several patients, with a daily cycle, each one's doses, and marks."""

import io
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import build_parser, main
from pystan_mm.cli.batches import saved_fits
from pystan_mm.cli.models import model_from_arguments
from pystan_mm.terms import Covariates, Seasonal

DOSE = "Covariates('dose', group='patient')"
MODEL = f'poisson --rate "Seasonal(24) + {DOSE}" --family gamma --covariates doses.csv'
READING = "visits.csv --marks mark --start 0 --end 48"
QUICK = "--method laplace --draws 10 --chains 1 --seed 1 --quiet"
SIMPLE = f'poisson visits.csv --start 0 --end 48 --rate "{DOSE}" --covariates doses.csv {QUICK}'
POOL = "--pool shared --pool rate=partial --group-covariates weights.csv"
FORECAST = "forecast pooled --horizon 5 --draws 20"


def call(command):
    return main(shlex.split(command))


def model_of(options):
    return model_from_arguments(build_parser().parse_args(["render", *shlex.split(options)]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        rows = [(p, t, t == 12 * k) for k, p in enumerate("abc", 1) for t in range(0, 72, 12)]
        doses = pd.DataFrame(rows, columns=["patient", "time", "dose"]).astype({"dose": int})
        doses.to_csv("doses.csv", index=False)
        Path("weights.csv").write_text("patient,weight\na,60\nb,70\nc,85\n")
        Path("scenario.csv").write_text("time,dose\n0,1\n200,1\n")
        Path("new.csv").write_text("time,mark\n1,2.5\n3,1.5\n7,2\n")
        params = "rate_median=1 rate_spread=0.2 rate_effect=0.01 seasonal=[0.3,0] dose=0.5"
        params = " --param ".join(f"{params} mark_mean=2 mark_shape=3".split())
        options = f"{MODEL} {POOL} --group patient"
        patch.setattr("pystan_mm.cli.commands.fit.report_html", lambda *_, **__: "")
        assert call(f"simulate {options} --param {params} --end 48 --seed 1 --out visits.csv") == 0
        assert call(f"fit {options} {READING} {QUICK} --out pooled") == 0
    return folder


@pytest.fixture
def study(folder, monkeypatch, run):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("pystan_mm.cli.commands.fit.report_html", lambda *_, **__: "")
    return lambda command: run(*shlex.split(command))


def test_the_config_repeats_the_study(study):
    assert study("fit --config pooled/analysis.toml --out again --quiet")[0] == 0
    first, again = mm.load("pooled"), mm.load("again")
    assert first.groups == ("a", "b", "c")
    assert first.model == again.model
    pd.testing.assert_frame_equal(first.summary(), again.summary())
    config = tomllib.loads(Path("again/analysis.toml").read_text())
    assert set(config["sha256"]) == {"file", "covariates", "group_covariates"}


def test_families_are_written_as_in_python(study):
    dose = Covariates("doses.csv", "dose", group="patient")
    marks = [mm.marks.Gamma(mean=dose), mm.marks.Normal(), mm.marks.StudentT(loc=Seasonal(24))]
    options = f'--family "gamma(mean={DOSE}), normal" --family "student-t(loc=Seasonal(24))"'
    assert model_of(f"hawkes {options} --covariates doses.csv") == mm.Hawkes(marks=marks)
    assert model_of("mmhp --family gamma") == mm.MMHP(marks=mm.marks.Gamma())


def test_marks_without_a_family_are_ignored_with_a_warning(study):
    status, out, err = study(f"fit poisson new.csv --marks mark {QUICK}")
    assert (status, "mark_" in out) == (0, False)
    assert "Add --family to use mark" in err


@pytest.mark.parametrize(
    ("usual", "curve", "roughness"),
    [
        ("shared", "separate", "shared"),
        ("separate", "partial", "shared"),
        ("partial", "separate", "partial"),
    ],
)
def test_a_roughness_differs_only_where_its_curve_is_separate(usual, curve, roughness):
    structure = model_of(f"poisson --rate Spline() --pool {usual} --pool spline={curve}")._structure
    modes = {name: each.predictor.pooling for name, each in structure.parameters.items()}
    assert (modes.pop("rate"), modes.pop("spline"), set(modes.values())) == (
        usual,
        curve,
        {roughness},
    )


def test_a_pooled_fit_samples_an_edited_program(study):
    code = study("render poisson --pool partial --engine embedded")[1]
    Path("edited.stan").write_text(code + "generated quantities { real extra = 2; }")
    options = "--group patient --pool partial --chains 1 --warmup 20 --draws 10 --engine embedded"
    status, out, _ = study(f"fit poisson visits.csv {options} --stan-code edited.stan")
    assert (status, "extra" in out) == (0, True)


@pytest.mark.parametrize(
    "rate",
    [
        "rate_median=[1,5,9] --param rate_spread=0.1",
        "rate=[[1,5,9],[2,6,9]]",
        "\"rate={'x':[1,5,9],'y':[2,6,9]}\"",
    ],
)
def test_simulated_groups_have_the_states_of_their_parameters(study, rate):
    generator = "generator=[[-2,1,1],[1,-2,1],[1,1,-2]]"
    options = f"--param {rate} --param {generator} --end 30 --seed 1"
    table = pd.read_csv(
        io.StringIO(study(f"simulate mmpp --pool partial --groups x,y {options}")[1])
    )
    assert list(table) == ["group", "time", "state"]
    assert (set(table.group), set(table.state)) == ({"x", "y"}, {0, 1, 2})


def test_a_plain_fit_takes_each_windows_history(study):
    assert study(f"fit {SIMPLE} --group patient --out plain")[0] == 0
    options = "--events visits.csv --group-by patient --start 0 --end 48"
    forecast = "forecast plain --horizon 5 --draws 20 --window b"
    found = study(f"{forecast} {options} --covariates doses.csv")
    assert found == (0, *study(forecast)[1:])


@pytest.mark.slow
def test_a_batch_is_compared_with_a_pooled_fit(study):
    fit = f"fit poisson visits.csv --start 0 --end 48 {QUICK}"
    assert study(f"fit {SIMPLE} --each patient --workers 1 --out apart")[0] == 0
    assert list(saved_fits(Path("apart"))) == ["a", "b", "c"]
    study(f"{fit} --group patient --pool shared --out shared")
    status, out, _ = study("compare apart shared --draws 200 --quiet")
    assert (status, "its group's past" in out) == (0, True)
    next(Path("apart/fits").iterdir()).unlink()
    assert "lacks some fits" in study("compare apart shared")[2]


def test_a_group_forecasts_from_new_events_under_a_scenario(study):
    options = "--group b --events new.csv --end 80 --covariates scenario.csv --futures futures.csv"
    events = mm.read_events("new.csv", marks="mark", end=80)
    expected = mm.load("pooled").group("b").with_data(events, "scenario.csv").forecast(5, draws=20)
    assert study(f"{FORECAST} {options}")[:2] == (0, f"{expected}\n")
    np.testing.assert_allclose(pd.read_csv("futures.csv"), expected.marks)
    assert "Choose another --futures" in study(f"{FORECAST} {options}")[2]


def test_a_group_is_picked_from_files_of_several(study):
    options = "--events visits.csv --group-by patient --start 0 --end 48 --covariates doses.csv"
    assert study(f"{FORECAST} --group b {options}") == study(f"{FORECAST} --group b")


def test_a_new_group(study):
    options = "--new-group weight=66 --events new.csv --covariates scenario.csv"
    events = mm.read_events("new.csv", marks="mark")
    new = mm.load("pooled").new_group(events, [{"weight": 66}, "scenario.csv"])
    assert study(f"{FORECAST} {options}")[:2] == (0, f"{new.forecast(5, draws=20)}\n")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("render mmpp --family gamma", "Use mmmpp"),
        ("render hawkes --family gamma(shape=Trend())", "takes terms on its mean"),
        ("render hawkes --family gamma(mean=print(1))", "Cannot read --family"),
        ("render hawkes --family gamma(mean=Covariates())", "Add --covariates"),
        ("render hawkes --spread rate=HalfNormal(1)", "needs --pool"),
        ("render hawkes --pool partial --group patient", "Leave it out"),
        ("fit hawkes new.csv --family gamma", "Add --marks"),
        ("simulate poisson --param rate=1 --end 1 --group patient", "needs --groups"),
        ("simulate poisson --param rate=1 --end 1 --group a,b --groups 2", "one column per part"),
        (f"{FORECAST} --group a --end 9", "--end says how to read --events"),
        (f"{FORECAST} --events new.csv", "Say whose"),
        (f"{FORECAST} --new-group --group z", "only picks rows"),
        (f"{FORECAST} --events new.csv --group z", "add --new-group"),
        (f"{FORECAST} --events visits.csv --group a", "--group-by patient"),
        (f"{FORECAST} --events visits.csv --group-by patient --new-group", "Choose a group"),
        (f"{FORECAST} --group a --events new.csv --futures new.csv --force", "which is read"),
        (f"{FORECAST} --group a --futures same.csv --out same.csv", "the same file"),
        (f"{FORECAST} --group a --futures pooled/fit.nc --force", "names a fit"),
    ],
)
def test_mistakes(study, command, message):
    status, _, err = study(command)
    assert status == 2
    assert message in err

import io
import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import pystan_mm as mm
from pystan_mm import priors
from pystan_mm.cli import main
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.program import Program
from pystan_mm.events.simulation.population import unseen_group
from pystan_mm.loading import _event_model
from pystan_mm.report import report_html
from pystan_mm.stan.embedded import Embedded
from tests.plots.fitted import MARKUP
from tests.pooling.fitted import quick
from tests.pooling.test_program import GROUPS, MODELS, assert_sum_of_groups

TABLE = {
    ("b", 2): {MARKUP: 9.0, "sex": "m"},
    "ann": {MARKUP: 2.0, "sex": "m"},
    "nobody": {MARKUP: 4.0, "sex": "f"},
}
CENTRED = {MARKUP: np.array([-3, -1, 4]), "sex=m": np.array([1, -2, 1]) / 3}
SOME_FIXED = mm.MMHP(3, fixed={"decay": [None, 2], "rate": [0, None, None]})
CASES = {
    "alpha and beta": (mm.MMHP(), None),
    "alpha alone": (mm.Hawkes(), "excitation"),
    "beta alone": (mm.Hawkes(), {"decay": priors.Uniform(-0.1, 0.3)}),
    "other columns": (mm.Hawkes(), {"excitation": "sex", "decay": {MARKUP: priors.Normal(0, 1)}}),
    "the ratio": (
        mm.Hawkes(priors={"excitation": priors.HalfNormal(1)}),
        ["branching_ratio", "decay"],
    ),
    "some fixed": (SOME_FIXED, ["rate", "generator", "excitation", "decay"]),
    "marks": (MODELS["MMMPP"], ["size_loc", "size_scale", "won_prob"]),
}


def at_a_point(pooled):
    program = Program(Likelihood.of(pooled._structure, GROUPS))
    stan = Embedded(pooled.stan_code("embedded"), program.data() | {"prior_only": 1})
    variables = stan.at(np.random.default_rng(1).normal(0, 0.7, (1, stan.size))).variables
    return program.likelihood.structure, program.params(variables, derived=True)


@pytest.mark.parametrize("case", CASES)
def test_shared_values_differ_by_exactly_their_effects(case):
    model, effects = CASES[case]
    pooled = mm.Pooled(model, "shared", covariates=TABLE, effects=effects)
    assert MARKUP not in pooled.stan_code()
    assert "sex" not in pooled.stan_code()
    structure, draws = at_a_point(pooled)
    middle = unseen_group(structure, draws, None)
    new = unseen_group(structure, draws, np.random.default_rng(1))
    for name in structure.pooling.choices:
        link = {"size_loc": np.asarray, "won_prob": special.logit}.get(name, np.log)
        terms = [each.covariate for each in structure.effects if each.target == name]
        design = np.column_stack([CENTRED[term] for term in terms])
        free = middle[name][0, 0] > 0 if link is np.log else slice(None)
        expected = link(middle[name][0, 0][free]) + design @ draws[f"{name}_effect"][0, 0][:, free]
        assert_allclose(link(draws[name][0, 0][:, free]), expected, atol=1e-10)
        assert np.ptp(expected, axis=0).max() > 0.01
        assert any(np.allclose(new[name][0, 0], own) for own in draws[name][0, 0])
    if case == "some fixed":
        assert (draws["decay"][..., 1] == 2).all()
    if case == "beta alone":
        assert draws["branching_ratio"].shape == (1, 1, 1)


@pytest.mark.parametrize("form", ["embedded", "cmdstan"])
@pytest.mark.slow
def test_the_likelihood_is_still_the_sum_over_groups(form):
    assert_sum_of_groups(mm.Pooled(mm.MMHP(), covariates=TABLE), form)


@given(st.floats(-9, 9), st.floats(-1e3, 1e3), st.booleans())
def test_a_covariates_unit_and_origin_change_nothing(power, origin, two_values):
    def standardised(unit, origin):
        values = unit * (np.array([2, 9 if two_values else 4, 9]) + origin)
        pooled = mm.Pooled(mm.Poisson(), covariates=dict(zip(GROUPS, values, strict=True)))
        data = pooled.stan_data(GROUPS)
        scales = [data["rate_effect1_spread"], *data["rate_effect1_prior_sigma"]]
        return np.outer(scales, data["rate_effect1_covariate"])

    assert_allclose(standardised(10**power, origin), standardised(1, 0), rtol=1e-9)
    assert (np.ptp if two_values else np.std)(standardised(1, 0)[1]) == pytest.approx(1)


def test_every_form_of_table_is_the_same_model():
    polars = pytest.importorskip("polars")
    rows = {7: {"x": 1, "s": "b"}, 8: {"x": 5, "s": "a"}, 9: {"x": 2, "s": "a"}}
    frame = pd.DataFrame.from_dict(rows, orient="index")
    listed = frame.rename_axis("group").reset_index()
    forms = rows, frame, listed, polars.DataFrame(listed.to_dict("list"))
    assert len({mm.Pooled(mm.Hawkes(), covariates=form) for form in forms}) == 1
    assert mm.Pooled(mm.Hawkes(), covariates=frame["x"]) != mm.Pooled(
        mm.Hawkes(), covariates=frame["x"] * 2
    )
    frame["s"] = pd.Categorical(frame["s"], ["c", "b", "a"])
    pooled = mm.Pooled(mm.Poisson(), covariates=frame)
    assert "rate_effect[s=a]" in repr(pooled)
    data = pooled.stan_data(dict.fromkeys(["9", np.int64(7), 8.0], GROUPS["ann"]))
    assert_allclose(data["rate_effect1_covariate"], np.array([2, 1, 5]) - 8 / 3)


def test_row_numbers_are_not_taken_for_the_labels_that_a_column_holds():
    groups = dict.fromkeys([1, 2, 3], GROUPS["ann"])
    frame = pd.DataFrame({"id": [1, 2, 3, 4], "x": [10, 20, 60, 5]})

    def values(table):
        pooled = mm.Pooled(mm.Poisson(), covariates=table, effects={"rate": "x"})
        return pooled.stan_data(groups)["rate_effect1_covariate"]

    with pytest.raises(mm.InputError, match=r"set_index\('id'\)"):
        values(frame)
    assert_allclose(values(frame.set_index("id")), [-20, -10, 30])
    assert_allclose(values(frame.rename_axis("group")), np.array([20, 60, 5]) - 85 / 3)


def test_a_table_that_pandas_wrote_and_read_has_its_own_columns_and_levels():
    frame = pd.DataFrame({"group": list("abc"), "arm": ["Treated", "control", "Treated "]})
    pooled = mm.Pooled(mm.Poisson(), covariates=pd.read_csv(io.StringIO(frame.to_csv())))
    assert re.findall(r"rate_effect\[(.*)\]", repr(pooled)) == ["arm=Treated"]
    frame["arm"] = pd.Categorical(["1", "2+", "1"])
    assert "rate_effect[arm=2+]" in repr(mm.Pooled(mm.Poisson(), covariates=frame))


def column(*cells):
    return {label: {"x": cell} for label, cell in zip([*GROUPS, "extra"], cells, strict=False)}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": column(1, 2)}, "no row for the group ('b', 2)"),
        ({"covariates": column(1, None, 3)}, "'x' of the group 'nobody' is missing"),
        ({"covariates": column("a", np.nan, "b")}, "'x' of the group 'nobody' is missing"),
        ({"covariates": column(1, np.inf, 3)}, "'nobody' is inf"),
        ({"covariates": column(1, "2kg", 3)}, "also has the text '2kg'"),
        ({"covariates": column("21.5", "?", "24")}, "as text, such as '21.5', beside '?'"),
        ({"covariates": column("21,5", "22", "22")}, "as text, such as '21,5'. For one"),
        ({"covariates": column("a", " ", "b")}, "'x' of the group 'nobody' is missing"),
        ({"covariates": column(0.3, 0.1 + 0.2, 0.3)}, "'x' is 0.3 in every group"),
        ({"covariates": column(1, 1, 1)}, "'x' is 1.0 in every group"),
        ({"covariates": column("a", "a", "a", "b")}, "'x' is 'a' in every group"),
        ({"covariates": column("a", "b", "a", "c")}, "has the level 'c'"),
        ({"covariates": {k: {"x": i, "y": 3 - i} for i, k in enumerate(GROUPS)}}, "'y' follows"),
        ({"covariates": pd.DataFrame({"x": [1, 2]}, ["a", "a"])}, "two rows for the group 'a'"),
        ({"covariates": {k: f"s{k}" for k in range(60)}}, "the limit is 50"),
        ({"covariates": {"x": [1, 2, 3]}}, "indexed by group"),
        ({"covariates": {}}, "is empty"),
        ({"covariates": None, "effects": "decay"}, "needs covariates"),
        ({"effects": "alpha"}, "can act on rate, generator, branching_ratio, decay, excitation"),
        ({"effects": "initial"}, "no linear scale"),
        ({"effects": []}, "must name parameters"),
        ({"effects": {"decay": "age"}}, "no column 'age'"),
        ({"effects": {"decay": priors.Gamma(1, 1)}}, "Use Normal, StudentT or Uniform"),
        ({"effects": ["excitation", "branching_ratio"]}, "only one of"),
        ({"pooling": "separate"}, "follows from branching_ratio, which is separate"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(mm.InputError, match=re.escape(words)):
        mm.Pooled(mm.MMHP(initial="estimated"), **{"covariates": TABLE} | options).stan_data(GROUPS)


def test_an_effect_is_not_reported_as_0_where_a_fixed_ratio_ties_it_to_decay():
    model = mm.MMHP(3, fixed={"branching_ratio": [0.5, None]})
    with pytest.raises(mm.InputError, match=r"Use effects=\['branching_ratio', 'decay'\]"):
        mm.Pooled(model, covariates=TABLE)
    _, draws = at_a_point(mm.Pooled(model, covariates=TABLE, effects=["branching_ratio", "decay"]))
    assert_allclose(draws["excitation"][..., 0], 0.5 * draws["decay"][..., 0])


DOSE, COUNTS = np.array([1000, 1100, 1200, 1400]), np.array([9, 11, 25, 60])


@cache
def regression():
    rng = np.random.default_rng(1)
    groups = {("a", k): mm.Events(rng.uniform(0, 10, n), 0, 10) for k, n in enumerate(COUNTS)}
    table = pd.DataFrame({MARKUP: DOSE}, pd.MultiIndex.from_tuples(groups))
    model = mm.Poisson(priors={"rate": priors.Gamma(2, 1)})
    effects = {"rate": priors.Normal(0.002, 0.001)}
    return quick(mm.Pooled(model, "shared", covariates=table, effects=effects), groups, 2000)


def test_the_posterior_is_that_of_a_poisson_regression():
    slope, centred = np.linspace(0, 0.01, 2001), DOSE - DOSE.mean()
    exposure = 10 * np.exp(np.outer(slope, centred)).sum(axis=1)
    # The median has a conjugate prior, and is integrated out.
    logs = slope * (centred @ COUNTS) - (2 + COUNTS.sum()) * np.log(1 + exposure)
    weights = special.softmax(logs + stats.norm.logpdf(slope, 0.002, 0.001))
    mean = weights @ slope
    sd = np.sqrt(weights @ (slope - mean) ** 2)
    summary = regression().summary()
    row = summary.loc[f"rate_effect[{MARKUP}, 0]"]
    assert row["mean"] == pytest.approx(mean, abs=0.15 * sd)
    assert row["sd"] == pytest.approx(sd, rel=0.1)
    median = weights @ ((2 + COUNTS.sum()) / (1 + exposure))
    assert summary.loc["rate_median[0]", "mean"] == pytest.approx(median, rel=0.02)


def test_a_saved_fit_keeps_its_covariates(tmp_path):
    fit = regression()
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.summary().equals(fit.summary())
    assert loaded.idata.posterior["rate_effect"].sel(rate_covariate=MARKUP).shape == (1, 2000, 1)
    assert_allclose(loaded.idata.constant_data["covariates"].sel(covariate=MARKUP), DOSE)
    assert list(loaded.group(("a", 1)).summary().index) == ["rate[0]"]
    assert f"{MARKUP}: 1175" in repr(loaded)


def test_the_plot_and_the_report_show_an_effect_with_its_prior():
    ax = mm.plots.posterior(regression(), Figure().add_subplot(), parameters="rate_effect")
    x, y = next(line for line in ax.lines if line.get_gid() == "prior").get_data()
    assert_allclose(y, stats.norm.pdf(x, 0.002, 0.001), rtol=1e-3)
    assert "".join(ax.get_xlabel().split()) == "".join(f"rate_effect[{MARKUP}, 0]".split())
    assert not ax.xaxis.label.get_parse_math()
    page = report_html(regression())
    assert MARKUP not in page
    text = " ".join(re.sub("<.*?>", " ", page).split())
    assert "] Normal(0.002, 0.001) given, on the log scale" in text


def test_a_row_without_a_group_is_pointed_out():
    pooled = mm.Pooled(mm.Poisson(), covariates=column(1, 2, 4, 90))
    with pytest.warns(mm.DataWarning, match="'extra' are not used"):
        fit = quick(pooled, GROUPS, 5, warmup=5)
    assert_allclose(fit.stan_data()["rate_effect1_covariate"], np.array([1, 2, 4]) - 7 / 3)


def test_text_that_differs_in_every_group_is_pointed_out():
    pooled = mm.Pooled(mm.Poisson(), covariates=column("1%", "2%", "9%"))
    with pytest.warns(mm.DataWarning, match="differs in every group, such as '1%'"):
        quick(pooled, GROUPS, 5, warmup=5)


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
def test_a_file_is_not_reused_for_columns_or_groups_in_another_layout(tmp_path):
    def fit(model, groups):
        options = {"chains": 1, "warmup": 60, "draws": 60, "engine": "embedded", "progress": False}
        return model.fit(groups, seed=1, file=tmp_path / "fit.nc", **options)

    table = pd.DataFrame({"dose": [0, 0, 1, 1], "age": [0, 1, 0, 1]}, list("abcd"))
    groups = {k: mm.Events(np.linspace(1, 9, 50 * 4**x), 0, 10) for k, x in table["dose"].items()}
    for columns in (["dose", "age"], ["age", "dose"], ["age", "dose"]):
        means = fit(mm.Pooled(mm.Poisson(), "shared", covariates=table[columns]), groups).summary()
        effects = means.loc[["rate_effect[dose, 0]", "rate_effect[age, 0]"], "mean"]
        assert_allclose(effects, [np.log(4), 0], atol=0.2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.1.nc", "fit.nc"]

    one, other = groups["a"], groups["b"]
    assert fit(mm.Pooled(mm.Poisson()), {"a": [one, other]}).groups == ("a",)
    apart = {("a", 0): one, ("a", 1): other}
    assert fit(mm.Pooled(mm.Poisson()), apart).groups == tuple(apart)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{t},{user},1" for user in ("007", "b", "c") for t in (1, 2.5, 2.7, 6)]
    (tmp_path / "events.csv").write_text("\n".join(["time,user,site", *rows]))
    (tmp_path / "users.csv").write_text(
        "site,age,user,sex,note\n1,30,c,f,\n1,41,007,m,x\n1,25,b,f,3"
    )
    sampler = "--seed 1 --chains 1 --warmup 20 --draws 20 --max-depth 3 --engine embedded --quiet"
    return f"fit hawkes events.csv --time time --group user,site --pool partial {sampler}".split()


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
def test_the_command_line_and_its_config(command, capsys, monkeypatch):
    monkeypatch.setattr("pystan_mm.cli.commands.fit.report_html", lambda *_, **__: "")
    effects = ["--effect", "excitation:age,sex", "--effect", "decay:age=Normal(mu=0, sigma=0.1)"]
    assert main([*command, "--group-covariates", "users.csv", *effects, "--out", "out"]) == 0
    first = capsys.readouterr().out
    table = {("c", 1): (30, "f"), ("007", 1): (41, "m"), ("b", 1): (25, "f")}
    table = {label: {"age": age, "sex": sex} for label, (age, sex) in table.items()}
    effects = {"excitation": None, "decay": {"age": priors.Normal(0, 0.1)}}
    assert mm.load("out/fit.nc").model == mm.Pooled(mm.Hawkes(), covariates=table, effects=effects)
    monkeypatch.chdir("out")
    assert main(["fit", "--config", "analysis.toml", "--quiet"]) == 0
    assert capsys.readouterr().out == first
    assert "excitation_effect[sex=m, 0]" in first


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.parametrize(
    "text",
    [
        ",site,user,age\n0,1,c,30\n1,1,007,41\n2,1,b,25",
        '"site","user","age"\n"1",1,"c",30\n"2",1,"007",41\n"3",1,"b",25',
        "site,user,age,\n1,c,30,\n1,007,41,\n1,b,25,",
    ],
)
def test_row_numbers_and_trailing_commas_are_no_covariates(command, text, capsys, tmp_path):
    (tmp_path / "users.csv").write_text(text)
    assert main([*command, "--group-covariates", "users.csv"]) == 0
    assert set(re.findall(r"^decay_effect\[(.*), 0", capsys.readouterr().out, re.MULTILINE)) == {
        "age"
    }


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--effect decay", "take --group-covariates"),
        ("--group-covariates users.csv --effect decay:user", "some of: age, sex, note"),
        ("--group-covariates users.csv", "'note' of the group ('c', 1) is missing"),
        ("--group-covariates users.csv --effect decay=age", "as in decay, decay:weight"),
        ("--group-covariates users.csv --effect decay:height", "no column 'height' in users.csv"),
    ],
)
def test_mistakes_on_the_command_line(command, options, words, capsys):
    assert main([*command, *options.split()]) == 2
    assert words in capsys.readouterr().err


def test_the_mice_model_keeps_its_covariates_in_a_file():
    pooled = mm.Pooled.mice(covariates=TABLE, effects={"decay": priors.StudentT(3, 0, 1)})
    assert _event_model(json.loads(json.dumps(pooled._description()))) == pooled != mm.Pooled.mice()

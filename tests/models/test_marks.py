import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pystan_mm as mm
from pystan_mm import marks
from pystan_mm.core.marks import FAMILIES as MARK_FAMILIES
from tests import oracle

CHAIN = {"rate": [1, 6], "generator": [[-0.2, 0.2], [0.5, -0.5]]}
TABLE = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
# Each family, its parameters, and SciPy's distribution for one state.
FAMILIES = [
    (marks.Normal(), {"loc": [-1, 2], "scale": [1, 0.5]}, stats.norm),
    (
        marks.LogNormal(),
        {"loc": [-1, 2], "scale": [1, 0.5]},
        lambda m, s: stats.lognorm(s, 0, np.e**m),
    ),
    (
        marks.StudentT(),
        {"loc": [-1, 2], "scale": [1, 0.5], "df": [3, 4]},
        lambda m, s, d: stats.t(d, m, s),
    ),
    (marks.Gamma(), {"mean": [1, 5], "shape": [0.8, 4]}, lambda m, k: stats.gamma(k, scale=m / k)),
    (marks.Exponential(), {"mean": [1, 5]}, lambda m: stats.expon(scale=m)),
    (
        marks.Beta(),
        {"mean": [0.2, 0.7], "concentration": [4, 9]},
        lambda m, c: stats.beta(m * c, c - m * c),
    ),
    (
        marks.VonMises(),
        {"loc": [3.1, -1], "concentration": [2, 8]},
        lambda m, c: stats.vonmises(c, m),
    ),
    (
        marks.GutenbergRichter(least=2, rounding=0, largest=4),
        {"b": [0.6, 2.5]},
        lambda b: stats.truncexpon(2 * b * np.log(10), 2, 1 / (b * np.log(10))),
    ),
    (marks.Poisson(), {"mean": [1, 5]}, stats.poisson),
    (
        marks.NegativeBinomial(),
        {"mean": [2, 9], "shape": [1, 3]},
        lambda m, k: stats.nbinom(k, k / (k + m)),
    ),
    (marks.Bernoulli(), {"prob": [0.2, 0.9]}, stats.bernoulli),
    (
        marks.Categorical(range(3)),
        {"probs": TABLE},
        lambda p: stats.rv_discrete(values=([0, 1, 2], p)),
    ),
]
each_family = pytest.mark.parametrize(
    ("family", "values", "law"), FAMILIES, ids=[type(row[0]).__name__ for row in FAMILIES]
)


def params_of(values):
    return CHAIN | {f"mark_{name}": value for name, value in values.items()}


def test_every_family_is_tested():
    assert {type(row[0]) for row in FAMILIES} == set(MARK_FAMILIES.values())


@each_family
def test_density_in_python_and_stan_with_a_missing_mark(family, values, law):
    model, params = mm.MMMPP(2, family), params_of(values)
    simulated = model.simulate(params, n_events=6, seed=2).events
    laws = [law(*state) for state in zip(*values.values(), strict=True)]
    density = np.array([(d.pdf if hasattr(d, "pdf") else d.pmf)(simulated.marks) for d in laws]).T
    observed = simulated.marks.copy()
    observed[2], density[2] = np.nan, 1
    events = mm.Events(simulated.times, marks=observed)
    expected = oracle.log_likelihood(CHAIN, events, density)
    for engine in (None, "embedded"):
        assert model.log_likelihood(events, params, engine) == pytest.approx(expected, abs=1e-8)


@each_family
def test_simulated_parameters_are_recovered(family, values, law):
    model, params = mm.MMMPP(2, family), params_of(values)
    estimate = model.mle(model.simulate(params, n_events=2000, seed=1).events, starts=4)
    for name, truth in params.items():
        error = np.abs(estimate.params[name] - truth)
        if family == marks.VonMises() and name == "mark_loc":
            error = np.minimum(error, 2 * np.pi - error)
        assert (error < 4 * estimate.stderr[name]).all(), name


def test_several_marks_by_name_with_text_categories():
    model = mm.MMMPP(2, {"size (kg)": marks.Gamma(), "side}": marks.Categorical()})
    params = CHAIN | {"size_kg_mean": [1, 5], "size_kg_shape": [2, 2], "side_probs": TABLE}
    columns = {"unused": [0, 0, 0, 0], "side}": ["c", None, "a", "b"], "size (kg)": [1, 2, None, 7]}
    events = mm.Events([1, 2, 2.1, 2.2], 0, 3, marks=columns)
    density = stats.gamma(2, scale=[0.5, 2.5]).pdf([[1], [2], [1], [7]])
    density[2] = 1
    density *= [TABLE[:, 2], [1, 1], TABLE[:, 0], TABLE[:, 1]]
    expected = oracle.log_likelihood(CHAIN, events, density)
    for engine in (None, "embedded"):
        assert model.log_likelihood(events, params, engine) == pytest.approx(expected, abs=1e-8)
    assert "kg" not in model.stan_code("embedded")
    assert "side}" not in model.stan_code("cmdstan")


@pytest.mark.slow
def test_an_angle_at_the_cut_has_a_narrow_interval():
    model = mm.MMMPP(2, marks.VonMises())
    params = params_of({"loc": [np.pi, 0], "concentration": [5, 5]})
    events = model.simulate(params, n_events=200, seed=1).events
    row = model.fit(events, seed=1, engine="embedded", progress=False).summary().loc["mark_loc[0]"]
    assert_allclose(np.abs(row[["spin_lower", "spin_upper"]]), np.pi, atol=0.3)
    assert row["spin_upper"] - row["spin_lower"] < 0.5


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        (marks.Gamma(), [1, 0, 2], "positive numbers, but 'mark' is 0 at event 1"),
        (marks.Poisson(), [1, 2, 2.5], "counts"),
        (marks.VonMises(), [10, 90, 270], "radians"),
        (marks.Normal(), ["a", "b", "a"], "Use Categorical"),
        (marks.Categorical(["a", "b"]), ["a", "b", "c"], "not among the categories"),
        (marks.Normal(), [None, None, None], "missing"),
        (marks.Normal(), None, "the events have none"),
        (marks.Normal(), {"a": [1, 2, 3], "b": [1, 2, 3]}, "a dict with a family for each"),
    ],
)
def test_marks_that_do_not_suit_the_family(family, values, message):
    with pytest.raises(mm.InputError, match=message):
        mm.MMMPP(2, family).stan_data(mm.Events([1, 2, 3], marks=values))

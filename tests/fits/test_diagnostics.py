import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.events.fitting import accuracy, running
from pystan_mm.events.fitting.problems import sampler
from pystan_mm.stan.sampling import Settings

QUIET = {"seed": 1, "engine": "embedded", "progress": False}
MMHP = {"rate": [0.2, 2], "generator": [[-0.1, 0.1], [0.5, -0.5]], "excitation": 1.5, "decay": 2.5}


def problems(model, events, **options):
    with pytest.warns(mm.FitWarning) as caught:
        fit = model.fit(events, **QUIET | options)
    assert [str(warning.message) for warning in caught] == list(map(str, fit.problems))
    assert all(problem.message in repr(fit) for problem in fit.problems)
    return {problem.kind: problem.message for problem in fit.problems}


@pytest.mark.slow
def test_three_states_in_poisson_data():
    events = mm.Poisson().simulate({"rate": 1}, 200, seed=1).events
    found = problems(mm.MMPP(3), events, warmup=200, draws=200)
    assert "3 states are not identified" in found["identification"]


@pytest.mark.slow
def test_equal_rates_need_ordering_by_the_mark():
    params = {"rate": [5, 5], "generator": [[-0.3, 0.3], [0.3, -0.3]]}
    params |= {"mark_loc": [-5, 5], "mark_scale": [1, 1]}
    events = mm.MMMPP().simulate(params, 60, seed=1).events
    assert "order='mark_loc'" in problems(mm.MMMPP(), events)["ordering"]
    summary = mm.MMMPP(order="mark_loc").fit(events, **QUIET).summary()
    np.testing.assert_allclose(summary.filter(like="mark_loc", axis=0)["mean"], [-5, 5], atol=0.3)


@pytest.mark.slow
def test_chains_start_in_each_good_mode_and_say_so():
    params = {"rate": [1, 20], "generator": [[-0.1, 0.1], [0.1, -0.1]]}
    events = mm.MMPP().simulate(params, 100, seed=1).events
    # Without an order the two labellings are modes of equal mass.
    model = mm.MMPP(order=None, priors={"rate": mm.priors.LogNormal(1, 2)})
    assert "different modes" in problems(model, events)["modes"]


def test_short_chains_and_a_poor_normal_approximation():
    events = mm.Events([1, 1.01, 1.02, 4, 9], 0, 10)
    found = problems(mm.Hawkes(), events, warmup=20, draws=20)
    assert "Raise draws" in found["ess"]
    assert "Raise warmup" in found["r_hat"]
    heavy = mm.Poisson(priors={"rate": mm.priors.Gamma(0.2, 1)})
    assert "'nuts'" in problems(heavy, mm.Events([], 0, 1), method="laplace")["laplace"]


def test_divergences_and_depth():
    posterior = {"rate": np.random.default_rng(1).normal(size=(4, 1000, 1))}
    statistics = {
        "lp": np.zeros((4, 1000)),
        "diverging": np.arange(4000).reshape(4, 1000) < 40,
        "tree_depth": np.full((4, 1000), 10),
    }
    found = sampler(
        mm.MMPP()._structure, posterior, statistics, Settings(1, 4, 1000, 1000, 0.8, 10)
    )
    divergences, depth = (problem.message for problem in found)
    assert divergences.startswith("1.0% of the draws diverged")
    assert "Raise target_accept" in divergences
    assert "max_depth = 10" in depth


@pytest.fixture
def coarse_first_grid(monkeypatch):
    """Sampling begins with one substep a gap, as if the tuning had misjudged the posterior."""

    def coarse(density, modes, rng):
        likelihood = density.program.likelihood
        probes = density.params(modes[0].position[None])
        grid = density.program.scheme.grid(likelihood, [probes], level=-9)
        return running.LogDensity(density.program, grid), modes

    monkeypatch.setattr(running, "tuned", coarse)
    return mm.MMHP().simulate(MMHP, n_events=300, seed=1).events


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.slow
def test_a_large_integration_error_is_refined_away(coarse_first_grid, capsys):
    fit = mm.MMHP().fit(coarse_first_grid, **QUIET | {"progress": True}, warmup=150, draws=100)
    assert "Refining" in capsys.readouterr().err
    assert 0 < fit.provenance["integration_error"] < 0.05


@pytest.mark.slow
def test_or_reported_where_it_cannot_be(coarse_first_grid, monkeypatch):
    monkeypatch.setattr(accuracy, "is_affordable", lambda *arguments: False)
    found = problems(mm.MMHP(), coarse_first_grid, warmup=150, draws=100)
    assert "above 0.05" in found["integration"]

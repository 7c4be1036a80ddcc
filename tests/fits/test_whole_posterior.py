"""Each mode gets its weight, and the evidence is right, against quadrature and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import pystan_mm as mm
from pystan_mm import pomp, priors
from pystan_mm.cli import main
from pystan_mm.inference import diagnostics, progress
from pystan_mm.inference.mixture import Mixture
from pystan_mm.inference.nuts import Target, run_target
from pystan_mm.inference.run import long_wait
from pystan_mm.results.fitting import checked_settings
from tests.hmm.cases import enumerated
from tests.pomp import cases as series_cases

QUIET = {"seed": 1, "engine": "embedded", "progress": False}
SMALL = QUIET | {"chains": 2, "draws": 1000}
WITH_EVIDENCE = pytest.mark.parametrize("method", ["importance", "smc"])
EVENTS = mm.Poisson().simulate({"rate": 2}, 20, seed=1).events
CONJUGATE = mm.Poisson(priors={"rate": priors.Gamma(3, 2)})

# The prior is N(0, 10^2) in each coordinate. No chain can cross between the peaks.
PEAKS = """
data { int prior_only; }
parameters { vector[2] x; }
model {
  target += normal_lpdf(x | 0, 10);
  if (!prior_only) {
    target += log_mix(0.15, normal_lpdf(x | 6, 0.1), normal_lpdf(x | -6, 0.5));
  }
}
"""
MASSES = [0.15, 0.85] * stats.norm.pdf(6, scale=np.hypot(10, [0.1, 0.5])) ** 2


def two_peaks(method):
    starts = [{"x": np.full(2, value)} for value in (-5.0, 5.9)]
    target = Target(
        lambda engine: PEAKS, {"prior_only": 0}, starts, dict, "peaks", prior_data={"prior_only": 1}
    )
    settings = checked_settings(1, 4, 300, 1000, 0.8, 10)
    return run_target(target, method, "embedded", settings, False)


@pytest.mark.parametrize("method", ["nuts", "importance", "smc"])
def test_separate_modes_get_their_weights(method):
    run = two_peaks(method)
    x = run.posterior["x"][..., 0]
    assert (x > 0).mean() == pytest.approx(MASSES[0] / MASSES.sum(), abs=0.04)
    assert_allclose([x[x > 0].std(), x[x < 0].std()], [0.1, 0.5], rtol=0.15)
    assert [problem.kind for problem in run.problems if problem.kind == "modes"] == []
    assert ("log_evidence" in run.provenance) == (method != "nuts")
    if method != "nuts":
        assert run.provenance["log_evidence"] == pytest.approx(np.log(MASSES.sum()), abs=0.2)


def test_a_mixture_draws_from_its_own_density():
    covariances = np.array([[[1, 0.6], [0.6, 2]], [[0.1, 0], [0, 0.3]]])
    mixture = Mixture.of(np.array([1.0, 3.0]), np.array([[0.0, 1], [3, -1]]), covariances).widened
    points = mixture.draw(5000, np.random.default_rng(1))
    parts = list(zip([0.25, 0.75], mixture.centres, mixture.covariances, strict=True))
    expected = sum(share * stats.multivariate_t(m, c, 3).pdf(points) for share, m, c in parts)
    assert_allclose(mixture.log_density(points), np.log(expected))
    levels = sum(w * stats.t.cdf(points[:, 1], 3, m[1], np.sqrt(c[1, 1])) for w, m, c in parts)
    assert stats.kstest(levels, "uniform").pvalue > 1e-5


@WITH_EVIDENCE
def test_the_conjugate_posterior_and_evidence(method, tmp_path):
    fit, count = CONJUGATE.fit(EVENTS, method=method, **SMALL), len(EVENTS)
    exact = (
        special.gammaln(3 + count) - (3 + count) * np.log(22) - special.gammaln(3) + 3 * np.log(2)
    )
    facts, draws = fit.provenance, fit.idata.posterior["rate"].values.ravel()
    assert facts["log_evidence"] == pytest.approx(exact, abs=0.15)
    assert 0 < facts["log_evidence_error"] < 0.1
    assert stats.kstest(draws, stats.gamma(3 + count, scale=1 / 22).cdf).statistic < 0.07
    assert fit.problems == ()
    assert f"The log evidence is {facts['log_evidence']:.2f}" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert mm.load(tmp_path / "fit.nc").provenance == facts
    again = CONJUGATE.fit(EVENTS, method=method, **SMALL)
    assert_array_equal(again.idata.posterior["rate"].values.ravel(), draws)
    assert "log_evidence" not in fit.with_data(EVENTS).provenance


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@WITH_EVIDENCE
def test_the_evidence_allows_for_the_order_of_the_rates(method):
    """The prior is the law of two sorted draws. Quadrature over both rates is the judge."""
    generator = [[-0.2, 0.2], [0.3, -0.3]]
    model = mm.MMPP(fixed={"generator": generator}, priors={"rate": priors.LogNormal(0, 1)})
    events = model.simulate({"rate": [0.5, 3]}, 12, seed=2).events
    rates = stats.lognorm.ppf((np.arange(40) + 0.5) / 40, 1)
    pairs = [sorted(pair) for k, one in enumerate(rates) for pair in ((one, r) for r in rates[k:])]
    values = [model.log_likelihood(events, {"rate": pair}) for pair in pairs]
    exact = special.logsumexp(values, b=[1 + (low < high) for low, high in pairs]) - np.log(1600)
    fit = model.fit(events, method=method, **SMALL)
    assert fit.provenance["log_evidence"] == pytest.approx(exact, abs=0.2)


@WITH_EVIDENCE
def test_a_flat_prior_has_a_posterior_but_no_evidence(method):
    fit = mm.Poisson(priors={"rate": priors.Flat()}).fit(EVENTS, method=method, **SMALL)
    assert "log_evidence" not in fit.provenance
    draws = fit.idata.posterior["rate"].values.ravel()
    assert stats.kstest(draws, stats.gamma(1 + len(EVENTS), scale=1 / 20).cdf).statistic < 0.07


@WITH_EVIDENCE
def test_a_hidden_markov_model(method):
    emissions, steps = [[0.8, 0.2], [0.1, 0.9]], [(0, 1), (1, 0)]
    given = {"equal": {"move": steps}, "priors": {"move": priors.Beta(2, 4)}}
    model = mm.hmm.Model(2, steps, emissions=emissions, **given)
    events, grid = [0, 1, 0, None, 0, 1], (np.arange(40) + 0.5) / 40
    values = np.array([enumerated(model, events, {"move": p})[1].sum() for p in grid])
    mass = values * stats.beta.pdf(grid, 2, 4)
    fit = model.fit(events, method=method, **SMALL)
    assert fit.provenance["log_evidence"] == pytest.approx(np.log(mass.mean()), abs=0.1)
    assert fit.summary().loc["move", "mean"] == pytest.approx(grid @ mass / mass.sum(), abs=0.03)


@pytest.mark.slow
@WITH_EVIDENCE
def test_a_linear_state_space_model(method):
    params = series_cases.named("level", series_cases.PULL) | {"scale": 0.4}
    fixed = {name: value for name, value in params.items() if name != "level.volatility"}
    given = {"fixed": fixed, "priors": {"volatility": priors.Gamma(4, 5)}}
    model = pomp.Gaussian(pomp.OrnsteinUhlenbeck(), **given)
    series, grid = series_cases.simulated((model, params), 12), np.linspace(0.02, 3, 60)
    exact = [
        series_cases.dense_log_likelihood(params | {"level.volatility": v}, series) for v in grid
    ]
    total = special.logsumexp(exact, b=stats.gamma.pdf(grid, 4, scale=0.2) * (grid[1] - grid[0]))
    fit = model.fit(series, method=method, **SMALL)
    assert fit.provenance["log_evidence"] == pytest.approx(total, abs=0.15)
    assert len(fit.states()) >= 12
    with pytest.raises(mm.InputError, match="whole path"):
        pomp.Poisson().fit(mm.Series([0, 1, 2, 3], [1, 0, 2, 1]), method=method, progress=False)


@WITH_EVIDENCE
def test_a_small_pooled_model(method):
    model = mm.Pooled(CONJUGATE, "separate")
    groups = {k: mm.Poisson().simulate({"rate": k}, 10, seed=k).events for k in (1, 2, 3)}
    shapes = 3 + np.array([len(each) for each in groups.values()])
    exact = (
        special.gammaln(shapes) - shapes * np.log(12) - special.gammaln(3) + 3 * np.log(2)
    ).sum()
    fit = model.fit(groups, method=method, **SMALL)
    assert fit.provenance["log_evidence"] == pytest.approx(exact, abs=0.2)
    assert_allclose(fit.summary()["mean"], shapes / 12, rtol=0.05)


@WITH_EVIDENCE
def test_what_the_methods_refuse(method):
    with pytest.raises(mm.InputError, match=r"42 parameters.*at most 30.*'nuts'"):
        mm.Pooled(mm.Poisson()).fit([EVENTS] * 40, method=method, **QUIET)
    with pytest.raises(mm.InputError, match="embedded engine"):
        CONJUGATE.fit(EVENTS, method=method, engine="cmdstan")
    with pytest.raises(mm.InputError, match="edited"):
        CONJUGATE.fit(EVENTS, method=method, stan_code=CONJUGATE.stan_code())


def test_compare_shows_the_evidence_only_where_all_fits_have_it(tmp_path, capsys):
    models = {"gamma": CONJUGATE, "default": mm.Poisson()}
    fits = {name: model.fit(EVENTS, method="importance", **SMALL) for name, model in models.items()}
    table = mm.compare(fits, draws=200, progress=False)
    for name, fit in fits.items():
        assert table.loc[name, "log_evidence"] == fit.provenance["log_evidence"]
        fit.save(tmp_path / f"{name}.nc")
    assert main(["compare", *map(str, tmp_path.iterdir()), "--draws", "200"]) == 0
    assert f"{table['log_evidence'].iloc[0]:.2f}" in capsys.readouterr().out
    fits["default"] = mm.Poisson().fit(EVENTS, **SMALL)
    assert "log_evidence" not in mm.compare(fits, draws=200, progress=False)


def test_doubtful_weights_are_problems():
    def kinds(**facts):
        return [problem.kind for problem in diagnostics.whole(facts)]

    assert kinds(modes=2, unmoved=0.1, log_evidence_error=0.05) == []
    assert kinds(modes=2, unmoved=0.6) == ["modes"]
    assert kinds(importance_draws=1, pareto_k=0.9, log_evidence_error=0.5) == [
        "importance",
        "evidence",
    ]


def test_coarse_stamps_are_named():
    times = mm.MMPP().simulate(
        {"rate": [2, 8], "generator": [[-0.1, 0.1], [0.1, -0.1]]}, 90, seed=1
    )
    with pytest.warns(mm.DataWarning, match="spread"):
        events = mm.Events(np.floor(times.events.times))
    with pytest.warns(mm.FitWarning, match=r"stamps are coarse.*tick of 1\b.*finer"):
        mm.Poisson().fit(events, **SMALL)


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
def test_a_chain_that_starts_absorbed_names_initial():
    fit = mm.MMPP(forbidden=[(1, 0)]).fit(EVENTS, **QUIET, chains=1, warmup=50, draws=20)
    (message,) = (each.message for each in fit.problems if each.kind == "identification")
    assert "Set initial" in message
    assert "Poisson" not in message


def test_only_the_outer_step_has_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 0)
    progress.tracked("Unwanted", abs, [1])
    with progress.reporting(True):
        found = progress.tracked("Outer", lambda x: progress.tracked("Inner", abs, [x]), [-1, 2])
    assert found == [[1], [2]]
    shown = capsys.readouterr().err
    assert "Outer 100%" in shown
    assert "Inner" not in shown
    assert "Unwanted" not in shown


def test_a_long_fit_names_the_quicker_method(monkeypatch):
    def said(seconds, method, size=6):
        monkeypatch.setattr("timeit.repeat", lambda *given, **options: [seconds])
        settings = checked_settings(1, 4, 1000, 1000, 0.8, 10)
        return long_wait(None, np.zeros(size), method, settings, has_laplace=True)

    assert said(1e-4, "nuts") == ""
    assert "'importance'" in said(0.05, "nuts")
    assert "'laplace'" in said(0.05, "nuts", size=100)
    assert "Fewer draws" in said(0.05, "importance")


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning", "ignore::pystan_mm.DataWarning")
@pytest.mark.parametrize("method", ["nuts", "importance", "smc"])
@pytest.mark.parametrize("case", [0, 1])
@pytest.mark.slow
def test_the_reference_posteriors(shared, case, method):
    known = json.loads((shared / "reference" / "posteriors.json").read_text())[case]
    events = mm.read_events(shared / "data" / known["file"])
    fit = getattr(mm, known["model"].strip("()"))().fit(events, method=method, **QUIET)
    ((condition, expected),) = known["probability"].items()
    draws = pd.DataFrame({"value": fit.idata.posterior["rate"].values[..., 1].ravel()})
    assert draws.eval(condition.replace("rate[1]", "value")).mean() == pytest.approx(
        expected, abs=0.035
    )
    assert "modes" not in [problem.kind for problem in fit.problems]
    if method != "nuts":
        assert fit.provenance["log_evidence"] == pytest.approx(known["log_evidence"], abs=0.2)

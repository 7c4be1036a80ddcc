import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
SHORT = {
    "seed": 1,
    "engine": "embedded",
    "progress": False,
    "chains": 2,
    "warmup": 200,
    "draws": 200,
}
LONGER = SHORT | {"draws": 600}
GENERATOR = [[-0.2, 0.2], [0.5, -0.5]]


@pytest.fixture(scope="module")
def study():
    deviations = stats.zscore(np.random.default_rng(1).normal(size=(12, 2)))
    rates = [1, 10] * np.exp([0.2, 0.5] * deviations)
    runs = {
        ("cage", k): [
            mm.MMPP().simulate({"rate": rate, "generator": GENERATOR}, 16, seed=10 * k + day)
            for day in range(3)
        ]
        for k, rate in enumerate(rates)
    }
    groups = {label: [run.events for run in days] for label, days in runs.items()}
    groups["=idle"] = mm.Events([], 0, 0.01)
    fit = mm.Pooled(mm.MMPP(), {"generator": "shared"}).fit(groups, **LONGER)
    return fit, rates, runs


def test_populations_and_groups_are_recovered(study):
    fit, rates, _ = study
    summary = fit.summary(0.99)
    truth = {
        "rate_median[0]": 1,
        "rate_median[1]": 10,
        "rate_spread[0]": 0.2,
        "rate_spread[1]": 0.5,
    }
    truth |= {"generator[0, 1]": 0.2, "generator[1, 0]": 0.5}
    truth |= {f"rate[('cage', {k}), 1]": rate for k, rate in enumerate(rates[:, 1])}
    rows = summary.loc[list(truth)]
    assert pd.Series(truth).between(rows["spin_lower"], rows["spin_upper"]).all()
    assert summary.loc["rate_spread[1]", "spin_lower"] > 0.15


def test_a_group_without_events_follows_the_population(study):
    posterior = study[0].idata.posterior
    assert posterior["rate"].dims == ("chain", "draw", "group", "state")
    assert posterior["generator"].dims == ("chain", "draw", "from_state", "to_state")
    idle = np.log(posterior["rate"].sel(group="=idle") / posterior["rate_median"])
    assert_allclose((idle / posterior["rate_spread"]).std(("chain", "draw")), 1, atol=0.15)


def test_states_and_checks_carry_the_labels(study):
    fit, _, runs = study
    states = fit.states(draws=10, paths=3)
    assert list(states.columns) == ["group", "window", "time", "state", "p_0", "p_1"]
    truth = np.concatenate([run.states for days in runs.values() for run in days])
    assert (states["state"] == truth).mean() > 0.85
    one = fit.group(("cage", 3))
    own = states[states["group"] == ("cage", 3)].drop(columns="group").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, one.states(draws=10, paths=3))
    assert_array_equal(one.summary().loc["rate[1]"], fit.summary().loc["rate[('cage', 3), 1]"])
    assert "('cage', 3)" in repr(one)
    assert one.forecast(5, window=2, draws=50).counts.mean() > 1
    assert fit.check(draws=5).pvalue > 0.05
    assert len(fit.check(draws=5).gaps) == len(truth)
    with pytest.raises(mm.InputError, match="The labels are"):
        fit.group("cage")


def test_a_pooled_fit_comes_back_whole(study, tmp_path):
    fit = study[0]
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.events, repr(loaded)) == (fit.model, fit.events, repr(fit))
    assert loaded.idata.posterior.equals(fit.idata.posterior)
    assert loaded.states(draws=2, paths=2).equals(fit.states(draws=2, paths=2))
    reused = fit.model.fit(fit.events, file=tmp_path / "fit.nc", **LONGER)
    assert reused.provenance == fit.provenance


def test_separate_groups_have_their_conjugate_posteriors():
    model = mm.Pooled(mm.Poisson(priors={"rate": mm.priors.Gamma(2, 1)}), "separate")
    groups = [mm.Events(np.arange(count), 0, 99) for count in (0, 18, 98)]
    summary = model.fit(groups, **SHORT | {"draws": 2000}).summary()
    assert list(summary.index) == ["rate[0, 0]", "rate[1, 0]", "rate[2, 0]"]
    assert_allclose(summary["mean"], [0.02, 0.2, 1], rtol=0.05)


@pytest.mark.slow
def test_the_mice_model_is_integrated_accurately(tmp_path):
    params = {"rate": [0.3, 2], "generator": GENERATOR, "excitation": 3, "decay": 6}
    groups = {
        k: [mm.MMHP().simulate(params, 4, seed=9 * k + d).events for d in range(3)]
        for k in range(4)
    }
    groups["one instant"] = mm.Events([1.0])
    fit = mm.Pooled.mice().fit(groups, **SHORT | {"warmup": 100, "draws": 50, "max_depth": 5})
    assert 0 < fit.provenance["integration_error"] < 0.05
    fit.save(tmp_path / "fit.nc")
    assert mm.load(tmp_path / "fit.nc").summary().equals(fit.summary())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mm.Pooled(mm.MMPP), r"such as MMPP\(\)"),
        (lambda: mm.Pooled(mm.MMPP(), "complete"), "'shared', 'partial', 'separate'"),
        (lambda: mm.Pooled(mm.MMHP(), {"alpha": "shared"}), "valid names are: rate, generator"),
        (
            lambda: mm.Pooled(mm.MMPP(), "shared", spreads={"rate": mm.priors.HalfNormal(1)}),
            "no spread",
        ),
        (lambda: mm.Pooled(mm.MMPP(), spreads={"rate": 0.5}), "one prior"),
        (lambda: mm.Pooled(mm.MMHP(likelihood="variational")), "exact likelihood"),
        (lambda: mm.Pooled(mm.MMPP()).fit(mm.Events([1, 2])), "dict or list of groups"),
        (lambda: mm.Pooled.mice().fit([mm.Events([1, 2], unit="day")]), "in hours"),
        (lambda: mm.Pooled(mm.Poisson()).fit([mm.Events([], 0, 1)] * 2001), "takes 2,000"),
    ],
)
def test_mistakes(build, message):
    with pytest.raises(mm.InputError, match=message):
        build()

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm.inference.arviz_bridge import _arviz, _is_old
from tests.results.saved import saved, with_rates

COUNTS = np.array([3, 6, 4, 9, 5, 2, 7, 4])
WINDOWS = {
    f"day {k}": mm.Events(np.linspace(0.1, 1.9, n), 0, 2, {"side": ["a"] * n, "size": [k] * n})
    for k, n in enumerate(COUNTS)
}


def conjugate(shape=2.0, rate=1.0, draws=400):
    model = mm.Poisson(priors={"rate": mm.priors.Gamma(shape, rate)})
    rates = np.random.default_rng(1).gamma(shape + COUNTS.sum(), 1 / (rate + 16), (2, draws))
    return with_rates(model, WINDOWS, rates)


def test_loo_by_window_is_the_gamma_poisson_closed_form():
    data = conjugate().to_arviz(["log_likelihood"])
    assert list(data.log_likelihood["window"].values) == list(WINDOWS)
    # The density of the times is that of their count, times n! / length ** n.
    count = stats.nbinom.logpmf(COUNTS, 2 + COUNTS.sum() - COUNTS, 15 / 17)
    exact = count + [np.log(np.arange(1, n + 1) / 2).sum() for n in COUNTS]
    found = _arviz().loo(data, pointwise=True)
    assert_allclose(found.loo_i if _is_old() else found.elpd_i, exact, atol=0.1)


def test_one_window_points_to_compare():
    fit = saved("1/mmpp")
    with pytest.raises(mm.InputError, match="compare"):
        fit.to_arviz(["log_likelihood"])
    with pytest.raises(TypeError, match="compare"):
        _arviz().loo(fit.to_arviz(["log_likelihood", "log_prior"], draws=2))


# ArviZ 1.3 itself uses this name.
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
def test_power_scaling_tells_a_strong_prior_from_a_weak_one():
    def sensitivity(fit):
        data = fit.to_arviz(["log_prior"])
        return (_arviz().psens if _is_old() else _arviz().psense)(data)["rate"].item()

    assert sensitivity(conjugate(1, 0.01)) < 0.02
    assert sensitivity(conjugate(100, 100)) > 0.2


def test_the_prior_and_the_replicates_have_their_laws():
    fit = conjugate(draws=100)
    data = fit.to_arviz(["log_prior", "prior", "posterior_predictive"])
    rates = data.posterior["rate"].values[..., 0]
    assert_allclose(data.log_prior["rate"], stats.gamma.logpdf(rates, 2))
    assert stats.kstest(data.prior["rate"].values.ravel(), stats.gamma(2).cdf).pvalue > 1e-4
    totals = data.posterior_predictive["count"].sum("bin").values
    assert np.mean((totals - 16 * rates) ** 2 / (16 * rates)) == pytest.approx(1, abs=0.45)
    seen = data.observed_data
    assert list(seen.data_vars) == list(data.posterior_predictive.data_vars)
    assert_array_equal(seen["count"].groupby("bin_window").sum(), COUNTS)


def test_observed_data_keeps_windows_groups_and_marks():
    seen = conjugate(draws=2).idata.observed_data
    assert_array_equal(seen["window"], np.repeat(list(WINDOWS), COUNTS))
    assert_array_equal(seen["size"], np.repeat(range(8), COUNTS))
    assert set(seen["side"].values) == {"a"}
    pooled = saved("1/pooled")
    sizes = [len(events) for events in pooled.data.values()]
    assert_array_equal(pooled.idata.observed_data["group"], np.repeat(pooled.groups, sizes))


def test_the_parts_are_the_likelihoods_of_the_groups_and_the_devices():
    for name, dim in (("1/pooled", "group"), ("1/hmm", "device")):
        fit = saved(name)
        data = fit.to_arviz(["log_likelihood"], draws=1)
        draw = data.posterior.isel(chain=1, draw=0)
        if dim == "group":
            own = {key: draw[key].sel(group="b").values for key in ("rate", "generator")}
            exact = fit.model.base.log_likelihood(fit.data["b"], own)
        else:
            own = {key: float(draw[key]) for key in fit.model.parameters}
            events = fit._data.sequences[1]
            exact = fit.model.log_likelihood(np.where(events < 0, np.nan, events), own)
        assert float(data.log_likelihood["data"][1, 0].isel({dim: 1})) == pytest.approx(exact)


@pytest.mark.parametrize("name", ["1/mmmpp", "1/pooled", "1/pomp", "1/hmm"])
def test_arviz_draws_the_replicates_of_every_family(name):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    data = saved(name).to_arviz(["log_prior", "prior", "posterior_predictive"], draws=3)
    assert all(np.isfinite(each).all() for each in data.log_prior.data_vars.values())
    with warnings.catch_warnings(action="ignore"):
        _arviz().plot_ppc(data) if _is_old() else _arviz().plot_ppc_dist(data, num_samples=3)
    assert plt.gcf().axes[0].has_data()
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "group", "message"),
    [
        ("1/mmpp", "predictions", "log_likelihood"),
        ("2/with_data", "log_prior", "other events"),
        ("1/pomp", "log_likelihood", "particles"),
    ],
)
def test_what_a_fit_cannot_give(name, group, message):
    with pytest.raises(mm.InputError, match=message):
        saved(name).to_arviz([group])


def test_a_default_prior_is_reported_only_where_it_drives_the_estimate():
    events, rng = mm.Events(np.arange(1.0, 11), 0, 10), np.random.default_rng(2)
    # The default is LogNormal(0, 2) here.
    informed, vague, far = (
        rng.lognormal(m, s, (2, 300)) for m, s in ((0, 0.3), (0, 1.6), (8, 0.5))
    )
    note = "A default prior drives the estimate of rate[0]"
    assert note not in str(with_rates(mm.Poisson(), events, informed))
    assert note in str(with_rates(mm.Poisson(), events, vague))
    assert note in str(with_rates(mm.Poisson(), events, far))
    own = mm.Poisson(priors={"rate": mm.priors.LogNormal(0, 2)})
    assert note not in str(with_rates(own, events, vague))

"""The programs that the release rendered still read today's data, and still sample when edited."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.released import cases
from tests.slow import cases_of

QUICK = (
    "poisson",
    "hawkes",
    "mmpp",
    "mmpp_3",
    "one_way",
    "mmhp",
    "mmmpp",
    "stepwise",
    "terms",
    "spline",
)


@pytest.mark.parametrize("form", cases_of(["embedded", "cmdstan"], ["embedded"]))
@pytest.mark.parametrize("name", cases.PROGRAMS)
def test_its_program_and_todays_give_its_log_density_on_todays_data(name, form):
    """Either form of a program runs on the embedded engine."""
    model, released = cases.PROGRAMS[name], cases.pinned("programs")[name]
    data, expected = model.stan_data(cases.events_of(name)), released["log_density"][form]
    theirs, ours, points = released["code"][form], model.stan_code(form), released["points"]
    assert_allclose(cases.log_densities(theirs, data, points), expected, rtol=0, atol=1e-6)
    if "mean_drift_silence" in ours and form == "cmdstan":
        # The fine grid below is too long a loop for this form to run on the embedded engine.
        expected = cases.log_densities(model.stan_code("embedded"), data, points)
    elif "mean_drift_silence" in ours:
        # Two ways to integrate agree only where the errors of both are gone.
        data = finer(data, 32)
        expected = cases.log_densities(theirs, data, points)
    assert_allclose(cases.log_densities(ours, data, points), expected, rtol=0, atol=1e-6)


def finer(data, parts):
    width = np.repeat(data["width"], parts) / parts
    elapsed = np.repeat(data["elapsed"], parts) + width * np.tile(np.arange(parts), data["M"])
    places = {"owner": np.repeat(data["owner"], parts), "last": parts * np.array(data["last"])}
    return data | places | {"M": len(width), "width": width, "elapsed": elapsed}


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.parametrize("name", cases_of(cases.PLAIN, QUICK))
def test_its_program_samples_when_edited(name):
    code = cases.edited(cases.pinned("programs")[name]["code"]["embedded"])
    sampler = {"seed": 1, "chains": 1, "warmup": 60, "draws": 20, "max_depth": 5, **cases.QUIET}
    fit = cases.PLAIN[name].fit(cases.events_of(name), stan_code=code, **sampler)
    assert fit.stan_code() == code
    # This problem would say that the program's likelihood is not today's.
    assert "edited" not in [problem.kind for problem in fit.problems]
    draws = fit.idata.posterior
    factor, rate = draws["factor"].values, draws["rate"].values
    assert_allclose(draws["scaled_rate"], factor * rate.sum(axis=-1), rtol=1e-9)
    assert np.ptp(factor) > 0
    # The added prior is LogNormal(log 5, 0.05), and the chain starts at 1.
    assert np.median(factor) == pytest.approx(5, rel=0.4)
    states = fit.states(draws=2, paths=2)
    assert len(states) == sum(map(len, cases.events_of(name)))
    assert states["state"].between(0, fit.model.states - 1).all()

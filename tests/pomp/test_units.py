"""A user's numbers per unit of time are warned of where that unit was chosen for them."""

import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm import pomp
from tests.pomp.cases import LOCAL

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
MODEL, PARAMS = LOCAL
DATES, VALUES = pd.date_range("2024-01-01", periods=6, freq="h"), [1, 2, 1.5, 3, 2.5, 2]
QUICK = {"method": "pmmh", "seed": 1, "chains": 1, "warmup": 2, "draws": 4, "progress": False}
WITH_PRIOR = pomp.Gaussian(priors={"volatility": mm.priors.HalfNormal(1)})


@pytest.mark.parametrize(
    "call",
    [
        lambda data: MODEL.log_likelihood(data, PARAMS),
        lambda data: MODEL.filter(PARAMS, data).run(data),
        lambda data: MODEL.simulate(PARAMS, data),
        lambda data: MODEL.simulate(PARAMS, DATES, unit=data.unit if data.unit == "day" else None),
        lambda data: WITH_PRIOR.fit(data, **QUICK),
        lambda data: WITH_PRIOR.stan_data(data),
        lambda data: pomp.Gaussian(fixed={"drift": 0.1}).stan_data(data),
        lambda data: pomp.Gaussian(fixed={"drift": 0.1}).mle(data, starts=1),
    ],
)
def test_the_users_numbers_are_warned_of_once(call):
    with pytest.warns(mm.DataWarning, match="taken per hour") as caught:
        call(mm.Series(DATES, VALUES))
    assert sum(each.category is mm.DataWarning for each in caught) == 1
    call(mm.Series(DATES, VALUES, unit="day"))


def test_durations_given_to_a_filter_without_a_unit_are_warned_of():
    with pytest.warns(mm.DataWarning, match="taken per hour"):
        MODEL.filter(PARAMS).run(mm.Series(DATES - DATES[0], VALUES))


def test_what_suits_every_unit_is_not_warned_of():
    model = pomp.Gaussian(fixed={"drift": 0}, priors={"scale": mm.priors.HalfNormal(1)})
    fit = model.fit(series := mm.Series(DATES, VALUES), **QUICK)
    fit.states(), fit.check(draws=1), fit.forecast(1), list(fit.filter(fresh=True).run(series))
    WITH_PRIOR.mle(series, starts=1)

"""On a real CmdStan. This fails, and does not skip, where none is usable."""

import numpy as np
import pytest

from pystan_mm import pomp
from tests.pomp import cases

pytestmark = pytest.mark.cmdstan


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
def test_both_engines_sample_one_posterior_of_the_parameters_and_the_path():
    model = pomp.Poisson(pomp.Brownian()) + pomp.Seasonal(7, 2, pomp.OrnsteinUhlenbeck())
    params = cases.named("level", cases.WALK) | cases.named("seasonal_7", cases.WAVE)
    series = cases.simulated((model, params), 60)
    compiled, embedded = (
        [model.fit(series, seed=seed, chains=2, engine=engine, progress=False) for seed in range(4)]
        for engine in ("cmdstan", "embedded")
    )
    one, other = compiled[0].summary(), embedded[0].summary()
    errors = np.sqrt(sum(each["sd"] ** 2 / each["ess_bulk"] for each in (one, other)))
    assert compiled[0].engine == "cmdstan"
    assert ((one["mean"] - other["mean"]).abs() < 4 * errors).all()
    # A fit keeps 200 paths, whose mean alone is about as noisy as the tolerance.
    means = ([fit.states()["mean"] for fit in fits] for fits in (compiled, embedded))
    np.testing.assert_allclose(*(np.log(np.mean(each, axis=0)) for each in means), atol=0.15)

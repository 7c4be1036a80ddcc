import matplotlib.figure
import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm import pomp
from pystan_mm.inference.run import Run
from pystan_mm.pomp.bridging import bridged_parts

TIMES = np.r_[0:10, 49:59].astype(float)


def test_across_a_gap_a_level_is_a_brownian_bridge_and_its_band_widens():
    values = {"drift": 0, "volatility": 0.5, "initial_mean": 0, "initial_sd": 5}
    posterior = {f"level.{name}": np.full((1, 200), float(v)) for name, v in values.items()}
    model = pomp.Poisson(pomp.Brownian())
    kept = np.random.default_rng(1).normal(4.0 * (TIMES > 20), 0.05, (200, 20))[..., None]
    record = Run(posterior, {}, "", {}, {}, {"seed": 1}, ())
    record.stan_draws["path_parts"] = kept
    fit = pomp.Fit(model, mm.Series(TIMES, np.ones(20)), record)

    times, parts = bridged_parts(fit, 0, 58)
    assert np.array_equal(parts[:, np.isin(times, TIMES)], kept)
    for time in (11, 29):
        draws, share = parts[:, np.searchsorted(times, time), 0], (time - 9) / 40
        assert draws.mean() == pytest.approx(4 * share, abs=0.3)
        assert draws.std() == pytest.approx(0.5 * np.sqrt(40 * share * (1 - share)), rel=0.15)

    ax = pomp.plots.states(fit, matplotlib.figure.Figure().subplots(), part="level")
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert np.ptp(y[np.abs(x - 29) < 0.2]) > 10 * np.ptp(y[x == 9])

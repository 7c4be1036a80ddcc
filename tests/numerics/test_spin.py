import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pystan_mm as mm


@pytest.mark.slow
def test_the_r_package(shared):
    folder = shared / "reference" / "spin"
    draws = pd.read_csv(folder / "draws_n500.csv")
    for case in json.loads((folder / "spin.json").read_text())["cases"]:
        arguments = draws[case["column"]], case["conf"], case["lb"], case["ub"]
        assert_allclose(mm.spin(*arguments), case["spin"], 0, 0.002 * np.ptp(case["spin"]))
        if (boot := case.get("boot")) and boot.get("mean"):
            ours = np.mean([mm.spin(*arguments, bootstrap=50, seed=s) for s in range(20)], axis=0)
            # R's bootstrap puts the upper end one rank higher for each bound; the method does not.
            ranked, ranks = np.sort(arguments[0]), np.arange(500)
            bounds = (case["lb"] is not None) + (case["ub"] is not None)
            smooth = np.convolve(ranked, np.full(9, 1 / 9), "same")
            ours[1] = np.interp(np.interp(ours[1], smooth[:-4], ranks[:-4]) + bounds, ranks, smooth)
            error = np.array(boot["sd"]) * np.sqrt(2 / 20)
            assert (np.abs(ours - boot["mean"]) <= 3 * error).all(), case["column"]


def empirical_shortest(draws, prob):
    ranked, kept = np.sort(draws), len(draws) - round(len(draws) * (1 - prob))
    return min(zip(ranked, ranked[kept - 1 :], strict=False), key=np.ptp)


def test_it_is_closer_to_the_truth_than_the_empirical_interval():
    law, rng = stats.gamma(3), np.random.default_rng(1)
    below = optimize.minimize_scalar(lambda p: law.ppf(p + 0.95) - law.ppf(p), bounds=(0, 0.05)).x
    truth, samples = law.ppf([below, below + 0.95]), law.rvs((300, 300), rng)
    ours = np.mean([(mm.spin(draws) - truth) ** 2 for draws in samples])
    assert ours < np.mean([(empirical_shortest(draws, 0.95) - truth) ** 2 for draws in samples])


@pytest.mark.parametrize(
    "draws",
    [np.full(100, 2.5), np.random.default_rng(1).poisson(3, 4000), np.geomspace(1, 9, 20), [1.0]],
    ids=["constant", "tied", "twenty", "one"],
)
def test_without_a_density_it_is_the_empirical_interval(draws):
    assert mm.spin(draws, lower=0) == empirical_shortest(draws, 0.95)


@given(st.integers(0, 10**6), st.integers(50, 1000), st.floats(0.5, 0.99), st.sampled_from([0, 5]))
def test_bounds_share_and_units(seed, count, prob, bootstrap):
    rng = np.random.default_rng(seed)
    draws = rng.beta(*rng.uniform(0.3, 4, 2), count)
    low, high = mm.spin(draws, prob, 0, 1, bootstrap=bootstrap)
    assert 0 <= low < high <= 1
    assert np.mean((draws >= low) & (draws <= high)) == pytest.approx(prob, abs=1.5 / count**0.5)
    scaled = mm.spin(draws * 2.0**-40, prob, 0, 2.0**-40, bootstrap=bootstrap)
    assert_allclose(np.array(scaled) * 2.0**40, (low, high), atol=1e-9)


def test_the_bootstrap_at_an_upper_bound_with_many_draws():
    draws = np.random.default_rng(1).beta(9, 1, 4000)
    assert_allclose(mm.spin(draws, 0.95, 0, 1, bootstrap=50), (0.05 ** (1 / 9), 1), atol=0.015)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan],), "finite"),
        (([],), "finite"),
        (([1], 95), "0.95"),
        (([-1], 0.9, 0), "bounds"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(mm.InputError, match=message):
        mm.spin(*arguments)

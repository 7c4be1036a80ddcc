import math
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import pystan_mm as mm
from pystan_mm import nhpp
from pystan_mm.nhpp import quadrature


def wave(t):
    return 1.15 + np.sin(t / 10)


def under_wave(t):
    return 1.15 * t + 10 * (1 - np.cos(t / 10))


def steps(breaks, levels):
    """A step function, and its integral from 0."""
    edges = np.r_[0, breaks, np.inf]
    return (
        lambda t: np.asarray(levels)[np.searchsorted(breaks, t, side="right")],
        lambda t: np.clip(np.asarray(t)[..., None] - edges[:-1], 0, np.diff(edges)) @ levels,
    )


CLOSED_FORMS = {
    "constant": (lambda t: 0.7, lambda t: 0.7 * t),
    "wave": (wave, under_wave),
    "dying out": (lambda t: 3 * np.exp(-t), lambda t: -3 * np.expm1(-t)),
    "pole at 0": (lambda t: 0.3 * t**-0.7, lambda t: t**0.3),
    "kink": (lambda t: np.abs(t - np.e), lambda t: ((t - np.e) * np.abs(t - np.e) + np.e**2) / 2),
    "steps": steps([1 / 3, np.pi, 3.15, 20.001], [0.2, 0, 90, 0.1, 4]),
    "square wave": (
        lambda t: t % 0.07 < 0.02,
        lambda t: t // 0.07 * 0.02 + np.minimum(t % 0.07, 0.02),
    ),
    "peak": (lambda t: stats.norm.pdf(t, 7, 0.002), lambda t: stats.norm.cdf(t, 7, 0.002)),
}


@pytest.mark.parametrize("start", [0, 2.5])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_laws_agree_with_closed_forms(name, start):
    rate, integral = CLOSED_FORMS[name]
    wait = np.array([[30, 1e-3, 0.4], [3.145, 7, 0.4]])
    mean = integral(start + wait) - integral(start)
    close = {"rtol": 1e-9, "atol": 1e-11}
    assert_allclose(nhpp.expected_count(rate, end=start + wait, start=start), mean, **close)
    assert_allclose(nhpp.waiting_cdf(rate, wait, start=start), 1 - np.exp(-mean), **close)
    density = rate(start + wait) * np.exp(-mean)
    assert_allclose(nhpp.waiting_density(rate, wait, start=start), density, **close)
    n, total = np.arange(60), mean[0, 0]
    pmf = total**n * np.exp(-total) / special.factorial(n)
    assert_allclose(nhpp.count_law(rate, end=start + 30, start=start).pmf(n), pmf, **close)


@given(st.lists(st.integers(1, 9999), min_size=1, max_size=20, unique=True), st.integers(0, 99))
def test_jumps_are_found_wherever_they_are(places, seed):
    levels = np.random.default_rng(seed).uniform(0, 50, len(places) + 1)
    rate, integral = steps(np.sort(places) / 1000, levels)
    assert nhpp.expected_count(rate, end=10) == pytest.approx(integral(10), abs=1e-10)


def test_spans_that_are_long_uneven_or_far_from_zero():
    assert nhpp.expected_count(wave, end=1e6) == pytest.approx(under_wave(1e6), rel=1e-12)
    rate, integral = CLOSED_FORMS["peak"]
    assert_allclose(nhpp.expected_count(rate, end=[10, 1e12]), integral([10, 1e12]), rtol=1e-10)
    unix = nhpp.expected_count(lambda t: wave(t - 1.7e9), start=1.7e9, end=1.7e9 + 500)
    assert unix == pytest.approx(under_wave(500), rel=1e-9)


def test_breaks_reveal_a_narrow_pulse():
    breaks = [123.4, 123.4 + 1e-6]
    rate, integral = steps(breaks, [0, 1e6, 0])
    assert nhpp.expected_count(rate, end=1e4, breaks=breaks) == pytest.approx(integral(1e4), 1e-12)


def test_waits_at_and_below_zero():
    assert nhpp.waiting_cdf(wave, [-1, 0]).tolist() == [0, 0]
    assert nhpp.waiting_density(wave, [-1, 0]).tolist() == [0, 1.15]
    assert nhpp.waiting_density(wave, []).shape == (0,)
    assert isinstance(nhpp.waiting_density(wave, 1), float)
    assert nhpp.waiting_cdf(wave, 1e-20) == pytest.approx(1.15e-20, rel=1e-10, abs=0)


def test_what_cannot_be_integrated_is_refused(monkeypatch):
    with pytest.raises(mm.InputError, match="too steep to integrate near time 1"):
        nhpp.expected_count(lambda t: 1 / (t - 1), start=1, end=2)
    with pytest.raises(mm.InputError, match="rate is inf at time"):
        nhpp.expected_count(lambda t: 1 / t, end=2)
    with pytest.raises(mm.InputError, match="must not be before start"):
        nhpp.count_law(wave, end=-1)
    monkeypatch.setattr(quadrature, "MAX_BISECTIONS", 20_000)
    with pytest.raises(mm.InputError, match="changes too often"):
        nhpp.expected_count(lambda t: t * 1e7 % 1, end=100)


STEPS = [100, 100.5, 4000], [2, 9000, 0, 3]


@pytest.mark.parametrize(
    ("rate", "integral", "options"),
    [
        (wave, under_wave, {"bound": 2.15}),
        (wave, under_wave, {"bound": [9, 2.2, 5, 0], "breaks": [-80, 1000, 9000], "start": -50}),
        (*steps(*STEPS), {"bound": [2, 1e4, 0, 7], "breaks": STEPS[0]}),
    ],
)
def test_rescaled_times_are_a_unit_poisson_process(rate, integral, options):
    events = mm.simulate_nhpp(rate, end=8000, seed=1, **options)
    assert (events.start, events.end) == (options.get("start", 0), 8000)
    rescaled = integral(np.r_[events.start, events.times, events.end])
    mean = rescaled[-1] - rescaled[0]
    assert abs(len(events) - mean) < 3.5 * np.sqrt(mean)
    assert stats.kstest(np.diff(rescaled[:-1]), "expon").pvalue > 0.001
    assert stats.kstest(rescaled[1:-1], "uniform", (rescaled[0], mean)).pvalue > 0.001


def test_short_runs_follow_the_laws():
    runs = [mm.simulate_nhpp(lambda t: t, bound=3, start=1, end=3, seed=k) for k in range(600)]
    seen = np.bincount(np.minimum([len(events) for events in runs], 8))
    pmf = nhpp.count_law(lambda t: t, start=1, end=3).pmf(range(8))
    assert stats.chisquare(seen, 600 * np.append(pmf, 1 - pmf.sum())).pvalue > 0.001
    waits = [events.times[0] - 1 for events in runs if len(events)]
    levels = nhpp.waiting_cdf(lambda t: t, waits, start=1) / (1 - pmf[0])
    assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_a_seed_repeats_even_if_the_rate_works_in_place():
    def in_place(t):
        t /= 10
        return 1.15 + np.sin(t)

    first = mm.simulate_nhpp(wave, bound=3, end=50, seed=1)
    assert first == mm.simulate_nhpp(in_place, bound=3, end=50, seed=1)
    assert first != mm.simulate_nhpp(wave, bound=3, end=50, seed=2)


def test_a_rate_on_its_bound():
    assert len(mm.simulate_nhpp(lambda t: 0, bound=0, end=5)) == 0
    assert len(mm.simulate_nhpp(lambda t: 0.1 + 0.2, bound=0.3, end=100, seed=1)) > 10
    start, cut = 1.7e9, 1.7e9 + 1e-4
    options = {"bound": [1e8, 0], "breaks": [cut], "start": start, "end": start + 1, "seed": 1}
    assert mm.simulate_nhpp(lambda t: 1e8 * (t < cut), **options).times.max() < cut


@pytest.mark.parametrize(
    ("value", "width", "options", "words"),
    [
        (2000, 0.01, {"bound": 1000}, "above its bound of 1000"),
        (1, 1, {"bound": 0}, "above its bound of 0"),
        (5, 1e-6, {"bound": [9, 4, 9], "breaks": [40, 40 + 1e-6]}, "above its bound of 4"),
        (-1, 0.01, {"bound": 1000}, "rate is -1 at"),
        (np.nan, 1, {"bound": 1}, "rate is nan at"),
    ],
)
def test_a_wrong_rate_is_named_with_its_time(value, width, options, words):
    with pytest.raises(mm.InputError, match=words) as caught:
        mm.simulate_nhpp(steps([40, 40 + width], [0, value, 0])[0], end=100, seed=1, **options)
    assert 40 <= float(re.search(r"time (\d+\.?\d*)", str(caught.value))[1]) <= 40 + width


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate": 2}, "function of time"),
        ({"rate": math.sin}, "np.vectorize"),
        ({"rate": lambda t: t[:2]}, "one real number for each"),
        ({"rate": lambda t: None}, "one real number for each"),
        ({"bound": [3, 3]}, "one more bound than breaks"),
        ({"bound": [3, 3, 3], "breaks": [2, 1]}, "must increase"),
        ({"bound": -1}, "at least 0"),
        ({"bound": np.inf}, "must be finite"),
        ({"bound": 1e300, "end": 1e300}, "candidate events"),
        ({"end": 1e12}, "candidate events"),
        ({"end": 1e7, "max_events": 100}, "limit of 100 events at time"),
        ({"end": 0}, "later than start"),
        ({"end": [1, 2]}, "one number"),
        ({"end": "2024-01-01"}, "plain numbers"),
        ({"seed": -1}, "seed"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(mm.InputError, match=words):
        mm.simulate_nhpp(**{"rate": wave, "bound": 3, "end": 10, "seed": 1} | changes)


def test_memory_follows_the_events_and_not_the_candidates():
    mm.simulate_nhpp(wave, bound=3, end=1)
    tracemalloc.start()
    try:
        mm.simulate_nhpp(lambda t: 1, bound=3000, end=1000, seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2e6


def test_the_examples_in_the_docs_run():
    text, names = (Path(__file__).parents[1] / "docs/how-to/nhpp.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["gaps"].mean() == pytest.approx(1, abs=0.15)

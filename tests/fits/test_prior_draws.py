import numpy as np
import pytest
from scipy import integrate, stats

import pystan_mm as mm
from pystan_mm import priors
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.simulation.prior_draws import prior_draws
from tests.fits.known import EVENTS

# Each prior, its range, and its mean.
SCALAR = [
    (priors.Normal(1, 2), -np.inf, np.inf, 1),
    (priors.HalfNormal(2), 0, np.inf, 2 * np.sqrt(2 / np.pi)),
    (priors.StudentT(5, 1, 2), -np.inf, np.inf, 1),
    (priors.LogNormal(1, 0.5), 0, np.inf, np.exp(1.125)),
    (priors.Gamma(3, 2), 0, np.inf, 1.5),
    (priors.Exponential(4), 0, np.inf, 0.25),
    (priors.Beta(2, 6), 0, 1, 0.25),
    (priors.Uniform(1, 4), 1, 4, 2.5),
    (priors.VonMises(1, 2), 1 - np.pi, 1 + np.pi, 1),
]


def drawn(model, name, count=2000, events=EVENTS):
    draws = prior_draws(Likelihood.of(model._structure, events), count, np.random.default_rng(1))
    return np.array([draw[name] for draw in draws])


@pytest.mark.parametrize(("prior", "low", "high", "mean"), SCALAR)
def test_densities_are_normalised_and_have_the_right_mean(prior, low, high, mean):
    ends = prior._quantile(np.array([1e-9, 1 - 1e-9]), low, high)
    x = np.linspace(*ends, 20001)
    density = np.exp(prior._log_density(x))
    assert integrate.simpson([density, x * density], x=x) == pytest.approx([1, mean], rel=1e-5)


@pytest.mark.parametrize("mu", [0.5, -12])
def test_a_prior_on_the_line_is_truncated(mu):
    rates = drawn(mm.Poisson(priors={"rate": priors.Normal(mu, 1)}), "rate")[:, 0]
    assert stats.kstest(rates, stats.truncnorm(-mu, np.inf, mu).cdf).pvalue > 0.01


def test_ordered_entries_match_rejection_and_fixed_ones_stay():
    given = [priors.Gamma(2, 1), None, priors.Normal(1, 2), priors.Exponential(0.5)]
    model = mm.MMPP(states=4, priors={"rate": given}, fixed={"rate": [None, 7, None, None]})
    rates, rng = drawn(model, "rate"), np.random.default_rng(2)
    free = np.array([rng.gamma(2, 1, 10**5), rng.normal(1, 2, 10**5), rng.exponential(2, 10**5)])
    kept = free[:, (np.diff(free, axis=0) > 0).all(axis=0)]
    ours = rates[:, [0, 2, 3]].T
    assert set(rates[:, 1]) == {7}
    for a, b in zip([*ours, *np.diff(ours, axis=0)], [*kept, *np.diff(kept, axis=0)], strict=True):
        assert stats.ks_2samp(a, b).pvalue > 0.005


def test_a_flat_entry_below_a_proper_one_tilts_it():
    # The joint density is that of rate[1] on 0 < rate[0] < rate[1], so rate[1] gains a factor.
    rates = drawn(mm.MMHP(priors=priors.paper()), "rate")
    assert stats.kstest(np.log(rates[:, 1]), stats.norm(1, 1).cdf).pvalue > 0.01
    assert stats.kstest(rates[:, 0] / rates[:, 1], "uniform").pvalue > 0.01


def test_simplexes_angles_and_bounded_flat_priors():
    events = mm.Events([1, 2], 0, 3, {"k": ["a", "b"], "turn": [0, 1], "hit": [0, 1]})
    marks = {"k": mm.marks.Categorical(), "turn": mm.marks.VonMises(), "hit": mm.marks.Bernoulli()}
    given = {"k_probs": priors.Dirichlet([[1, 3], [4, 1]]), "hit_prob": priors.Flat()}
    model = mm.MMMPP(marks=marks, priors=given, order="hit_prob")
    k_probs, turn, hit = (
        drawn(model, n, events=events) for n in ("k_probs", "turn_loc", "hit_prob")
    )
    np.testing.assert_allclose(k_probs.mean(axis=0), [[0.25, 0.75], [0.8, 0.2]], atol=0.02)
    assert stats.kstest(turn[:, 0], stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    assert stats.kstest(hit[:, 0], stats.beta(1, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rate": [None, priors.Flat()]}, "rate is improper"),
        ({"rate": [priors.Flat(), priors.StudentT(1, 0, 1)]}, "rate is improper"),
        ({"generator": priors.Flat()}, "cannot be Flat"),
        ({"rate": priors.Normal([10, 1], 0.1)}, "rule out its increasing order"),
        ({"generator": priors.Normal(-100, 1)}, "no mass"),
    ],
)
def test_priors_that_cannot_be_drawn_from_are_named(given, message):
    with pytest.raises(mm.InputError, match=message):
        drawn(mm.MMPP(priors=given), "rate")

"""Models with their parameters, and likelihoods that use none of the package's recursions."""

import numpy as np
from scipy import special, stats

import pystan_mm as mm
from pystan_mm import pomp

WALK = {"drift": 0.05, "volatility": 0.3, "initial_mean": 1.0, "initial_sd": 0.5}
PULL = {"mean": 0.8, "reversion": 0.4, "volatility": 0.5}
WAVE = {"mean": [0.6, -0.3, 0.2, 0.1], "reversion": 0.1, "volatility": 0.1}
QUIET = {"progress": False, "engine": "embedded"}


def named(part, values):
    return {f"{part}.{name}": value for name, value in values.items()}


LOCAL = pomp.Gaussian(pomp.Brownian()), named("level", WALK) | {"scale": 0.4}
SEASONAL = (
    pomp.Gaussian(pomp.Brownian()) + pomp.Seasonal(7, 2, pomp.OrnsteinUhlenbeck()),
    LOCAL[1] | named("seasonal_7", WAVE),
)


def irregular(count, seed=0):
    """Times with a tie, at which the first, the last and one more value are missing."""
    times = 3 + np.cumsum(np.random.default_rng(seed).exponential(0.8, count))
    times[5] = times[4]
    values = np.zeros(count)
    values[[0, 7, -1]] = np.nan
    return mm.Series(times, values)


def simulated(case, count, seed=1):
    model, params = case
    return model.simulate(params, irregular(count, seed), seed=seed).series


def moments(values, times):
    """The means (coordinates, times) and the covariance of a part, from its covariance function."""
    t = times - times[0]
    earlier = np.minimum.outer(t, t)
    if "drift" in values:
        mean = np.outer(values["drift"], t) + np.reshape(values["initial_mean"], (-1, 1))
        return mean, values["initial_sd"] ** 2 + values["volatility"] ** 2 * earlier
    rate, centre = values["reversion"], np.reshape(values["mean"], (-1, 1))
    stationary = values["volatility"] ** 2 / (2 * rate)
    offset = np.reshape(values.get("initial_mean", centre), (-1, 1)) - centre
    excess = values.get("initial_sd", np.sqrt(stationary)) ** 2 - stationary
    covariance = stationary * np.exp(-rate * np.abs(np.subtract.outer(t, t)))
    return centre + offset * np.exp(-rate * t), covariance + excess * np.exp(
        -rate * np.add.outer(t, t)
    )


def by_part(params):
    parts = {}
    for name, value in params.items():
        part, _, role = name.rpartition(".")
        if part:
            parts.setdefault(part, {})[role] = value
    return parts


def loadings(part, size, times):
    if not part.startswith("seasonal"):
        return np.ones((1, len(times)))
    angles = 2 * np.pi * times / float(part.split("_")[1])
    return np.array([f(h * angles) for h in range(1, size // 2 + 1) for f in (np.cos, np.sin)])


def signal_law(params, times):
    mean, covariance = 0, 0
    for part, values in by_part(params).items():
        means, own = moments(values, times)
        design = loadings(part, len(means), times)
        mean, covariance = mean + (design * means).sum(axis=0), covariance + design.T @ design * own
    return mean, covariance


def dense_log_likelihood(params, series):
    seen = ~np.isnan(series.values)
    mean, covariance = signal_law(params, series.times)
    covariance = covariance[np.ix_(seen, seen)] + params["scale"] ** 2 * np.eye(seen.sum())
    return stats.multivariate_normal(mean[seen], covariance).logpdf(series.values[seen])


def log_density(family, params, values, signal):
    if family == "Bernoulli":
        return stats.bernoulli.logpmf(values, special.expit(signal))
    if family == "Poisson":
        return stats.poisson.logpmf(values, np.exp(signal))
    shape = params["shape"]
    return stats.nbinom.logpmf(values, shape, shape / (shape + np.exp(signal)))


def grid_log_likelihood(family, params, series):
    """For a stationary Ornstein-Uhlenbeck level, by the forward algorithm on a fine grid."""
    centre, rate, volatility = (params[f"level.{k}"] for k in ("mean", "reversion", "volatility"))
    sd = volatility / np.sqrt(2 * rate)
    grid, width = np.linspace(centre - 7 * sd, centre + 7 * sd, 400, retstep=True)
    mass = stats.norm.pdf(grid, centre, sd) * width
    for gap, value in zip(
        np.diff(series.times, prepend=series.times[0]), series.values, strict=True
    ):
        if gap > 0:
            decay = np.exp(-rate * gap)
            moves = stats.norm.pdf(
                grid, centre + decay * (grid[:, None] - centre), sd * np.sqrt(1 - decay**2)
            )
            mass = mass @ (moves / moves.sum(axis=1, keepdims=True))
        if not np.isnan(value):
            mass = mass * np.exp(log_density(family, params, value, grid))
    return np.log(mass.sum())

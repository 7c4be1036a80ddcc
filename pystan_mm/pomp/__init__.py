"""Composable state-space models for irregular streams, as partially observed Markov processes.

A hidden state x(t) moves in continuous time. At each time it gives one signal, F(t) . x(t), and
the observation there depends on the signal alone:

    y(t) ~ law(link(F(t) . x(t)))

Adding two models joins their states and adds their signals, and keeps the left one's law. So a
level and any number of cycles make one model, which can be simulated, filtered as data arrive, and
fitted by Stan or by particle marginal Metropolis-Hastings.

>>> import numpy as np
>>> from pystan_mm import pomp
>>> model = pomp.Poisson(pomp.Brownian()) + pomp.Seasonal(24, 1, pomp.OrnsteinUhlenbeck())
>>> params = {
...     "level.drift": 0, "level.volatility": 0.02, "level.initial_mean": 3, "level.initial_sd": 0,
...     "seasonal_24.mean": [1, 0], "seasonal_24.reversion": 0.1, "seasonal_24.volatility": 0.02,
... }
>>> series = model.simulate(params, np.arange(200), seed=1).series
>>> steps = model.filter(params, seed=1).run(series, prob=0.9)
>>> 170 < sum(step.lower <= step.value <= step.upper for step in steps) < 195
True
"""

from pystan_mm.pomp import plots
from pystan_mm.pomp.families import Bernoulli, Cox, Gaussian, NegativeBinomial, Poisson, Seasonal
from pystan_mm.pomp.filters.online import Filter
from pystan_mm.pomp.fit import Fit
from pystan_mm.pomp.structure.states import SDE, Brownian, OrnsteinUhlenbeck

__all__ = [
    "SDE",
    "Bernoulli",
    "Brownian",
    "Cox",
    "Filter",
    "Fit",
    "Gaussian",
    "NegativeBinomial",
    "OrnsteinUhlenbeck",
    "Poisson",
    "Seasonal",
    "plots",
]

"""A Poisson process whose rate is a known function of time: its simulation and its laws.

With L(t) the integral of the rate from the start to t, the count up to t is Poisson with mean L(t).
So the first event has come by t with probability 1 - exp(-L(t)), and has the density
rate(t) exp(-L(t)). Thinning simulates the process with no integral at all: draw candidates at a
constant rate that bounds the true one, and keep each with probability rate / bound.

>>> import numpy as np
>>> import pystan_mm as mm
>>> def rate(t):
...     return 1.15 + np.sin(t / 10)
>>> events = mm.simulate_nhpp(rate, bound=2.15, end=500, seed=1)
>>> low, high = mm.nhpp.count_law(rate, end=500).interval(0.99)
>>> bool(low <= len(events) <= high)
True
"""

from pystan_mm.nhpp.laws import count_law, expected_count, waiting_cdf, waiting_density
from pystan_mm.nhpp.thinning import simulate_nhpp

__all__ = ["count_law", "expected_count", "simulate_nhpp", "waiting_cdf", "waiting_density"]

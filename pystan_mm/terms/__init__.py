"""Terms that make rates vary in time. They add with ``+``, on the scale of the logarithm.

With ``rate=terms``, state k's rate at the time t is ``rate[k] * exp(terms(t))``. With
``switching=terms``, each switching rate is multiplied likewise. A term's weights are parameters
like any other: they have default priors, and can be named in ``priors``, ``fixed`` and ``params``.

>>> import pystan_mm as mm
>>> print(mm.Poisson(rate=mm.terms.Trend() + mm.terms.Seasonal(period=24, harmonics=2)))
Poisson
  rate terms  Trend() + Seasonal(period=24, harmonics=2)
  rate        ~ LogNormal(log(mean event rate), 2)
  trend       ~ Normal(0, 2 / the time spanned)
  seasonal    ~ Normal(0, 1)
"""

from pystan_mm.terms.covariates import Covariates
from pystan_mm.terms.curves import Brownian, OrnsteinUhlenbeck, Spline
from pystan_mm.terms.parametric import Seasonal, Steps, Trend
from pystan_mm.terms.since_last import SinceLast
from pystan_mm.terms.term import Term

__all__ = [
    "Brownian",
    "Covariates",
    "OrnsteinUhlenbeck",
    "Seasonal",
    "SinceLast",
    "Spline",
    "Steps",
    "Term",
    "Trend",
]

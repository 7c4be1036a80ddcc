"""How an event's excitation fades with its age. ``excitation`` is always the jump at age 0.

A model's own kernel is exponential. The others are chosen with ``kernel=``, and their parameters
are like any other: they have default priors, and can be named in ``priors``, ``fixed`` and
``params``. Each self-exciting state has its own values.

>>> import pystan_mm as mm
>>> print(mm.Hawkes(kernel=mm.kernels.PowerLaw()))
Hawkes
  kernel      PowerLaw(): excitation * (1 + age / offset) ** -exponent
  rate        ~ LogNormal(log(mean event rate), 2)
  excitation  ~ LogNormal(log(1.5 * mean event rate), 2.5)
  offset      ~ LogNormal(log(0.05 / mean event rate), 2.5)
  exponent    ~ LogNormal(log(1.2), 0.5)
"""

from pystan_mm.kernels.exponentials import Exponentials
from pystan_mm.kernels.kernel import Kernel
from pystan_mm.kernels.power_law import PowerLaw

__all__ = ["Exponentials", "Kernel", "PowerLaw"]

"""Sparse hidden Markov models with linear constraints and known emissions.

A device moves between the tiles of a map, a step at a time, and now and then a network event says
something of where it is. P(event | tile) is known. Few transitions are allowed, and linear
constraints tie their probabilities to a handful of free parameters, so every step costs time in
proportion to the number of tiles.

>>> from pystan_mm import hmm
>>> emissions = hmm.tower_emissions(6, 4, [(1, 1), (4, 2)], lambda distance: 1 / (1 + distance))
>>> model = hmm.Grid(6, 4, emissions=emissions)
>>> model.smooth([0, None, 1], {"straight": 0.1, "diagonal": 0.05}).shape
(3, 24)
"""

from pystan_mm.hmm import plots
from pystan_mm.hmm.fit import Fit
from pystan_mm.hmm.model import Grid, Model
from pystan_mm.hmm.reading import read_observations, read_towers
from pystan_mm.hmm.structure.emissions import tower_emissions
from pystan_mm.hmm.structure.rules import Constraint

__all__ = [
    "Constraint",
    "Fit",
    "Grid",
    "Model",
    "plots",
    "read_observations",
    "read_towers",
    "tower_emissions",
]

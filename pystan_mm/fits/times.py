from pystan_mm.data.placing import *  # noqa: F403  (moved: import pystan_mm.data.placing)

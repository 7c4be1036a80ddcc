"""Independent fits of one model to many groups, on this machine or on a cluster.

`plan` decides what each fit is and which are already saved. `task` is all that a worker does: it
gets plain data and returns plain data, so it needs no disk in common with the caller. `executors`
finds the workers, and `running` saves each result as it arrives.
"""

from pystan_mm.batches.batch import Batch
from pystan_mm.batches.running import fit_many

__all__ = ["Batch", "fit_many"]

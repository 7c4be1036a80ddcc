"""The steady state of a sparse transition matrix, and how it moves with the matrix.

In the long run, as much probability flows into each state as out of it:

    p P = p,    sum(p) = 1

There is one such p if the chain has exactly one class of states that it cannot leave, which
``closed_classes`` tells. Pinning one state's probability leaves a regular sparse system, which
``SteadyState`` solves by an LU decomposition. The same factors, transposed, give the derivatives of
any function of p with respect to all of P in one more solve (the adjoint method).
"""

from typing import Any

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.core.lazy import csgraph, sparse


def closed_classes(matrix: Any) -> Integers:
    """A state from each class that cannot be left. There is one steady state if there is one."""
    positive = matrix > 0
    labels = csgraph.connected_components(positive, connection="strong")[1]
    origin, target = (labels[states] for states in positive.nonzero())
    leaders = np.unique(labels, return_index=True)[1]
    return np.sort(np.delete(leaders, origin[origin != target]))


class SteadyState:
    """The ``law`` p with p P = p, for a matrix with one closed class, which holds ``recurrent``."""

    def __init__(self, matrix: Any, recurrent: int) -> None:
        # The diagonal is the sum of the rest: one less the chance of staying would lose digits.
        moves = matrix - sparse.diags_array(matrix.diagonal())
        balance = (sparse.diags_array(moves.sum(axis=1)) - moves).T.tocsc()
        # The law is found relative to one state's, which must be a likely one, or it overflows.
        pulse = np.zeros(matrix.shape[0])
        pulse[recurrent] = 1
        leak = sparse.diags_array(1e-12 * balance.diagonal() + 1e-200)
        pinned = int(_factorised(balance + leak).solve(pulse).argmax())
        self._rest = np.delete(np.arange(len(pulse)), pinned)
        self._factors = _factorised(balance[self._rest][:, self._rest])
        law = np.ones(len(pulse))
        law[self._rest] = self._factors.solve(moves[[pinned]].toarray()[0, self._rest])
        if not (np.isfinite(law) & (law >= 0)).all():
            raise FloatingPointError("rounding has swamped the steady state")
        self.law: Floats = law / law.sum()

    def adjoint(self, slopes: Floats) -> Floats:
        """The z for which a function with these slopes in p has the slope p[i] z[j] in P[i, j]."""
        adjoint = np.zeros(len(slopes))
        adjoint[self._rest] = self._factors.solve((slopes - self.law @ slopes)[self._rest], "T")
        return adjoint


def _factorised(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    # The diagonal dominates, so it needs no pivoting, and every solution keeps its sign.
    options = {"SymmetricMode": True}
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except RuntimeError as error:
        raise FloatingPointError(str(error)) from None

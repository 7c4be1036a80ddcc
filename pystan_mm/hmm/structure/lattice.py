"""The chain of a rectangular grid, written down directly, since ten million tiles are allowed.

A device moves to each neighbour across a side with one probability, and across a corner with
another. A tile with a neighbours of the first kind and b of the second has

    P(stay) = 1 - a straight - b diagonal

The matrix is symmetric, so the steady state is uniform. ``grid_chain`` builds the chain without any
elimination, and ``grid_rules`` recovers its rules when a user adds to them.
"""

import numpy as np

from pystan_mm.core import InputError, sparse, whole_number
from pystan_mm.hmm.numerics import polytope
from pystan_mm.hmm.structure.chain import MOST_TRANSITIONS, Chain
from pystan_mm.hmm.structure.rules import EqualGroup, Rules


def checked_shape(width: int, height: int) -> tuple[int, int]:
    width, height = whole_number(width, "width", 1), whole_number(height, "height", 1)
    if 9 * width * height > MOST_TRANSITIONS:
        raise InputError(
            f"A grid of {width:,} x {height:,} is too large: the limit is "
            f"{MOST_TRANSITIONS // 9:,} tiles. Use larger tiles."
        )
    return width, height


def grid_chain(width: int, height: int) -> Chain:
    """The forms are the parameters, and then the stay of each kind of tile."""
    names = ("straight", "diagonal")[: (width > 1) + (height > 1)]
    shifts = np.arange(-1, 2)
    across, along = (
        np.abs(np.arange(size)[:, None] + shifts - (size - 1) / 2) < size / 2
        for size in (width, height)
    )
    allowed = (along[:, None, :, None] & across[None, :, None, :]).reshape(-1, 9)
    first = np.append(0, allowed.sum(axis=1).cumsum()).astype(np.int32)
    offsets = (width * shifts[:, None] + shifts).ravel().astype(np.int32)
    target = (np.arange(width * height, dtype=np.int32)[:, None] + offsets)[allowed]

    # A tile's kind is its numbers of straight and diagonal neighbours.
    sideways, lengthways = (side.sum(axis=1) - 1 for side in (across, along))
    kinds = sorted({(x + y, x * y) for x in set(sideways) for y in set(lengthways)})
    stay = np.zeros((3, 3), dtype=np.int8)
    for x in set(sideways):
        for y in set(lengthways):
            stay[y, x] = len(names) + kinds.index((x + y, x * y))
    form = np.tile(np.array([1, 0, 1, 0, 0, 0, 1, 0, 1], dtype=np.int8), (width * height, 1))
    form[:, 4] = stay[lengthways[:, None], sideways].ravel()
    stays = [[*-np.array(kind[: len(names)]), 1] for kind in kinds]
    forms = sparse.csr_array(np.vstack([np.eye(len(names), len(names) + 1), stays]))
    limits = polytope.essential(forms)[0]
    return Chain(
        first,
        target,
        form[allowed].astype(np.int32),
        forms,
        names,
        limits,
        ("",) * limits.shape[0],
        np.full(len(names), 1 / np.diff(first).max()),
        balanced=True,
        recurrent=0,
    )


def grid_rules(chain: Chain) -> Rules:
    """The rules that reduce to a grid's chain, for a user to add to."""
    keys = chain.origin.astype(np.int64) * chain.states + chain.target
    groups = tuple(EqualGroup(name, keys[chain.form == k]) for k, name in enumerate(chain.names))
    return Rules(chain.states, keys, groups)

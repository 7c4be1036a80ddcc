import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import pystan_mm as mm
from pystan_mm import hmm
from tests.hmm.cases import TOWERS, ring, small_grid


def test_tiles_towers_and_paths_are_where_they_belong():
    values, ax = np.arange(30.0).reshape(2, 15), Figure().subplots()
    hmm.plots.tiles(
        small_grid(), values, time=1, towers=TOWERS, path=[0, 6, 7], label="$a^$", ax=ax
    )
    assert ax.images[0].get_array()[2, 1] == values[1, 1 + 5 * 2]
    assert ax.get_ylim()[0] < ax.get_ylim()[1]
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [1, 1], [2, 1]]
    assert np.array_equal(ax.collections[0].get_offsets(), TOWERS)
    ax.figure.savefig(io.BytesIO())


def test_steps_are_averaged_and_states_added():
    model, values = ring(tiles=[1, 0, 1], shape=(2, 1)), [[1, 0, 0], [0, 0.5, 0.5]]
    ax = hmm.plots.tiles(model, values, ax=Figure().subplots())
    assert ax.images[0].get_array().tolist() == [[0.25, 0.75]]


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (ring(), {}, "needs a Grid"),
        (hmm.Grid(2, 2), {}, "a number for each tile"),
        (small_grid(), {"time": 2}, "from 0 to 1"),
        (small_grid(), {"path": [15]}, "from 0 to 14"),
    ],
)
def test_mistakes(model, options, words):
    with pytest.raises(mm.InputError, match=words):
        hmm.plots.tiles(model, np.ones((2, 15)), **options)

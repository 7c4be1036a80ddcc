import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import hmm

METRES = pd.DataFrame({"y": [5000, 5230], "height": [9, 9], "x": [1310, 980]}, ["A", "B"])
PLACED = {"origin": (1000, 5000), "tile_size": 100}


def signal(distance):
    return 1 / (50 + distance)


def test_towers_go_by_their_columns_and_lengths_by_their_unit():
    centres = [(x, y) for y in (5000, 5100, 5200) for x in (1000, 1100, 1200, 1300)]
    distances = np.array(
        [[math.dist(centre, tower) for tower in [(1310, 5000), (980, 5230)]] for centre in centres]
    )
    strengths = signal(distances) * (distances <= 300)
    for towers in (
        METRES,
        METRES.rename(columns={"x": "Easting (m)", "y": "Northing (m)"}),
        METRES[["x", "y"]].to_numpy(),
        pd.DataFrame(METRES[["x", "y"]].to_numpy()),
    ):
        found = hmm.tower_emissions(4, 3, towers, signal, reach=300, **PLACED)
        assert_allclose(found.toarray(), strengths / strengths.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("towers", "options", "words"),
    [
        (METRES, {}, r"2 of 2 towers, such as 'A', stand far off.*\(1310, 5000\).*origin"),
        (METRES, {"reach": 300}, r"reach no tile.*from \(0, 0\) to \(3, 2\)"),
        (METRES.rename(columns={"x": "lon"}), PLACED, "one column called x"),
        (METRES, {"origin": 1000}, "two finite numbers, the x and y"),
        (METRES, {"tile_size": -1}, "must be above 0"),
    ],
)
def test_mistakes(towers, options, words):
    with pytest.raises(mm.InputError, match=words):
        hmm.tower_emissions(4, 3, towers, signal, **options)


@pytest.mark.parametrize(
    ("towers", "reach", "words"),
    [
        ([(0, 0), (300, 0)], None, "1 of 2 towers, such as 1, stand far off"),
        ([(0, 0), (9, 0)], 2, "1 of 2 towers, such as 1, reach no tile"),
        ([(300, 0)], 400, "1 of 1 towers, such as 0, stand far off"),
    ],
)
def test_doubtful_towers_are_warned_of(towers, reach, words):
    with pytest.warns(mm.DataWarning, match=words):
        hmm.tower_emissions(4, 3, towers, signal, reach=reach)


def test_the_plot_places_towers_in_the_same_way():
    model, values = hmm.Grid(4, 3), np.ones(12)
    ax = hmm.plots.tiles(model, values, Figure().subplots(), towers=METRES, **PLACED)
    assert_allclose(ax.collections[0].get_offsets(), [(3.1, 0), (-0.2, 2.3)])
    with pytest.warns(mm.DataWarning, match="far off the map"):
        hmm.plots.tiles(model, values, Figure().subplots(), towers=METRES)

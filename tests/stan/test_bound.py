"""The bound's closed form in Stan, against the block matrix exponentials used without Stan."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from tests import oracle

MODEL = mm.MMHP(likelihood="variational")
EVENTS = mm.Events(np.cumsum([0, 0.3, 0, 1e-9, 0.1, 2, 3000, 0.05, 0.4]), 0, ties="keep")


@pytest.mark.parametrize(
    ("up", "down", "decay"),
    [
        (0.25, 0.5, 0.75),
        (0.25, 0.5, 0.75 + 1e-7),
        (0.25, 0.5, 0.751),
        (1e-6, 1e-5, 500),
        (300, 800, 1e-3),
        (1e-7, 5, 2),
    ],
)
def test_where_the_decay_meets_the_speed_and_far_from_there(up, down, decay):
    params = {"rate": [0.5, 1.5], "generator": [[-up, up], [down, -down]]}
    likelihood, values = MODEL._bind(EVENTS, params | {"excitation": 0.5, "decay": decay})
    density = LogDensity(Program(likelihood))
    position = density.position(values)
    value, gradient = density.log_likelihood(position)
    assert value == pytest.approx(likelihood.log_likelihood(values), abs=1e-6)
    shifts = 1e-3 * np.eye(len(position))
    above, below = (
        np.array([likelihood.log_likelihood(each) for each in density.params(position + shift)])
        for shift in (shifts, -shifts)
    )
    assert_allclose(gradient, (above - below) / 2e-3, rtol=1e-5, atol=1e-3)


def test_three_states_still_interpolate():
    params = oracle.random_params(3, True, np.random.default_rng(1))
    model, events = mm.MMHP(3, "variational"), mm.Events([0.3, 0.4, 2, 2.1], 0, 3)
    expected = model.log_likelihood(events, params)
    assert model.log_likelihood(events, params, "embedded") == pytest.approx(expected, abs=1e-6)

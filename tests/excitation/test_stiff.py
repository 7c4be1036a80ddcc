"""Silences under an excitation so strong that no series could follow it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pystan_mm.events.numerics.intensity import Quick


def dynamics(generator, decay, owner):
    states = len(generator)
    rate, ones = np.linspace(0.2, 1, states), np.ones(len(decay))
    return Quick(rate, generator, np.ones(states) / states, ones, decay, owner, np.zeros(states))


@pytest.mark.parametrize("seed", range(4))
def test_an_implicit_solver_agrees(seed):
    rng, states = np.random.default_rng(seed), 2 + seed % 2
    generator = rng.uniform(0.1, 2, (states, states))
    generator -= np.diag(generator.sum(axis=1))
    owner, decay = np.repeat(np.arange(states), 2), np.tile([0.3, 8.0], states)
    levels = rng.uniform(0.1, 1, len(decay)) * np.where(owner == 0, 10.0 ** (4 + seed), 1)
    process = dynamics(generator, decay, owner)

    def slope(age, flat):
        intensity = process.rate + np.bincount(owner, levels * np.exp(-decay * age))
        return (flat.reshape(states, states) @ (generator - np.diag(intensity))).ravel()

    solved = solve_ivp(slope, (0, 2), np.eye(states).ravel(), "LSODA", rtol=1e-8, atol=1e-26)
    expected = np.log(solved.y[:, -1]).reshape(states, states)
    found = process.log_silence(np.array([levels, levels * 1e-8]), np.array([2.0, 2.0]))
    assert found[0] == pytest.approx(expected, abs=3e-4)
    assert found[1] == pytest.approx(process.log_silence(levels[None] * 1e-8, np.array([2.0]))[0])


def test_an_endless_excitation_leaves_the_other_state_its_own_silence():
    process = dynamics(np.array([[-1.0, 1], [2, -2]]), np.array([0.5, 0.5]), np.array([0, 1]))
    (found,) = process.log_silence(np.array([[1e30, 0]]), np.array([3.0]))
    stay, last = -(1 + 2) * 3, np.log(2 / (1e30 * np.exp(-1.5)))
    assert found[1] == pytest.approx([stay + last, stay], abs=1e-4)

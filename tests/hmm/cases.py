"""Small models, and what enumerating every path says of them."""

import itertools

import numpy as np

from pystan_mm import hmm

TOWERS = [(0.6, 0.3), (3.4, 0.9), (1.8, 2.4)]
PARAMS = {"straight": 0.1, "diagonal": 0.05}


def small_grid(**options):
    emissions = hmm.tower_emissions(5, 3, TOWERS, lambda distance: 2.2 - distance, reach=2.2)
    return hmm.Grid(5, 3, emissions=emissions, **options)


def ring(**options):
    """Its steady state is not uniform, and it has each kind of rule."""
    return hmm.Model(
        3,
        [(0, 1), (1, 2), (2, 0), (1, 0)],
        equal={"forward": [(0, 1), (1, 2)]},
        constraints=[
            hmm.Constraint({(2, 0): 1, (1, 0): -2}, equals=0.1),
            hmm.Constraint({"forward": 1}, at_most=0.6, name="slow"),
        ],
        emissions=[[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.2, 0.8]],
        **options,
    )


def random_model(rng, most=4):
    states = int(rng.integers(2, most + 1))
    allowed = (rng.random((states, states)) < 0.35) | np.roll(np.eye(states, dtype=bool), 1, 1)
    pairs = np.argwhere(allowed)
    emissions = rng.random((states, 3)) * (rng.random((states, 3)) < 0.75) + [0.01, 0, 0]
    return hmm.Model(
        states,
        pairs,
        equal=[pairs[rng.choice(len(pairs), 2)]] if rng.random() < 0.5 else [],
        emissions=emissions / emissions.sum(axis=1, keepdims=True),
        initial=rng.dirichlet(np.ones(states)) if rng.random() < 0.4 else None,
    )


def start_of(model, params):
    if model._parts.initial is not None:
        return model._parts.initial
    values, vectors = np.linalg.eig(model.transition_matrix(params).toarray().T)
    law = vectors[:, np.abs(values - 1).argmin()].real
    return law / law.sum()


def enumerated(model, observations, params):
    """Every path, and its joint probability with the observations."""
    matrix, emissions = model.transition_matrix(params).toarray(), model.emissions.toarray()
    paths = np.array(list(itertools.product(range(model.states), repeat=len(observations))))
    joint = start_of(model, params)[paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    for step, event in enumerate(observations):
        if event is not None and not np.isnan(event):
            joint *= emissions[paths[:, step], int(event)]
    return paths, joint

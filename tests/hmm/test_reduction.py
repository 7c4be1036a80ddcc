import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import hmm
from pystan_mm.hmm import Constraint
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.hmm.observations import Observations
from tests.hmm.cases import PARAMS, ring, small_grid

CYCLE = [(0, 1), (1, 2), (2, 0)]


def test_the_counts_of_the_source():
    for model in (hmm.Grid(10, 10), hmm.Grid(10, 10).with_transitions([])):
        assert (model.n_transitions, model.n_constraints) == (784, 782)
        assert model.parameters == ("straight", "diagonal")
    assert "5 distinct inequalities" in str(hmm.Grid(20, 20).with_transitions([]))
    assert hmm.Grid(20, 20).n_transitions == 3364
    model = hmm.Model(5)
    assert (model.n_transitions, model.n_constraints, model.parameters) == (5, 5, ())
    grown = model.with_transitions([(0, 1), (1, 2)]).with_equal([[(0, 1), (1, 2)]])
    assert (grown.n_transitions, grown.n_constraints, grown.parameters) == (7, 6, ("0->1",))
    assert model == hmm.Model(5) != grown


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 1), (2, 2), (2, 5), (5, 3)])
def test_a_grid_is_what_its_definition_says(shape):
    model = hmm.Grid(*shape)
    params = {name: PARAMS[name] for name in model.parameters}
    y, x = np.divmod(np.arange(model.states), shape[0])
    squared = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    moves = 0.1 * (squared == 1) + 0.05 * (squared == 2)
    for each in (model, model.with_transitions([])):
        found = each.transition_matrix(params).toarray()
        assert_allclose(found, moves + np.diag(1 - moves.sum(axis=1)), atol=1e-15)
        assert each._parts.chain.balanced


@given(st.integers(0, 10**6))
def test_the_free_parameters_span_the_solutions(seed):
    """Random equations that one known matrix meets, some of them twice."""
    rng = np.random.default_rng(seed)
    states = int(rng.integers(2, 6))
    allowed = (rng.random((states, states)) < 0.6) | np.roll(np.eye(states, dtype=bool), 1, 1)
    pairs = np.argwhere(allowed)
    known = 1 / allowed.sum(axis=1)[pairs[:, 0]]
    groups = [np.flatnonzero(known == rng.choice(known))[: rng.integers(1, 5)] for _ in range(2)]
    weights = rng.integers(-2, 3, (3, len(pairs))) * (rng.random((3, len(pairs))) < 0.4)
    weights = np.array([row for row in (*weights, weights[0] + weights[1]) if row.any()])
    weights = weights.reshape(-1, len(pairs))
    keys = list(map(tuple, pairs))
    model = hmm.Model(
        states,
        pairs,
        stay=False,
        equal=[pairs[group] for group in groups],
        constraints=[
            Constraint(dict(zip(keys, w, strict=True)), equals=w @ known) for w in weights
        ],
    )
    unit = np.eye(len(pairs))
    sums = pairs[:, 0] == np.arange(states)[:, None]
    equations = np.vstack([sums, weights, *(unit[group] - unit[group[0]] for group in groups)])
    assert model.n_constraints == np.linalg.matrix_rank(equations)
    for params in (model.starting_point(), model.starting_point(seed=seed)):
        matrix = model.transition_matrix(params).toarray()
        assert (matrix[allowed] > 0).all()
        assert_allclose(equations @ matrix[allowed], equations @ known, atol=1e-10)
        for name, value in params.items():
            assert matrix[tuple(map(int, name.split("->")))] == pytest.approx(value)


def test_inequalities_without_room_become_equations():
    model = hmm.Model(3, [*CYCLE, (0, 2)], constraints=Constraint({(0, 1): 1}, equals=1))
    assert model.parameters == ("1->2", "2->0")
    assert model.transition_matrix(model.starting_point()).toarray()[0].tolist() == [0, 1, 0]
    pinched = model.with_constraints(Constraint({(1, 2): 1}, at_least=0.3))
    pinched = pinched.with_constraints(Constraint({(1, 1): 1}, at_least=0.7))
    assert pinched.parameters == ("2->0",)
    assert pinched.transition_matrix({"2->0": 0.5})[1, 2] == pytest.approx(0.3)


def test_a_grid_takes_more_rules():
    model = small_grid().with_constraints(Constraint({"straight": 1, "diagonal": -2}, equals=0))
    (name,) = model.parameters
    value = model.log_likelihood([0, 2, 1], {name: PARAMS[name]})
    assert value == pytest.approx(small_grid().log_likelihood([0, 2, 1], PARAMS))
    tunnel = small_grid().with_transitions([(0, 14)]).with_equal({"diagonal": [(0, 14)]})
    assert tunnel.transition_matrix(PARAMS)[0, 14] == 0.05
    assert tunnel.shape == (5, 3)


@pytest.mark.parametrize("limit", [{"equals": 0.5}, {"at_least": 0.4}])
def test_only_the_constraints_in_conflict_are_named(limit):
    constraints = [
        Constraint({(2, 0): 1}, at_most=0.5, name="innocent"),
        Constraint({(0, 1): 1}, equals=0.2, name="first"),
        Constraint({(2, 2): 1}, equals=0.9, name="bystander"),
        Constraint({(1, 2): 1}, **limit),
    ]
    with pytest.raises(mm.InputError) as caught:
        hmm.Model(3, CYCLE, equal={"forward": CYCLE[:2]}, constraints=constraints)
    message = str(caught.value)
    assert all(part in message for part in ("'forward'", "'first'", str(constraints[3])))
    assert "innocent" not in message
    assert "bystander" not in message


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: hmm.Model(3, [(1, 3)]), "count from 0 to 2"),
        (lambda: hmm.Model(3, (0, 1)), "pairs of whole numbers"),
        (lambda: hmm.Model(3, [(0, 1)], stay=False), "State 1 has no transition"),
        (lambda: hmm.Model(3, equal=[CYCLE]), "0->1 in each group in equal is not a transition"),
        (lambda: hmm.Model(3, CYCLE, equal={"a/b": CYCLE}), "cannot name"),
        (lambda: hmm.Model(3, constraints=Constraint({"a": 1}, equals=0)), "names no group"),
        (lambda: hmm.Model(3, constraints=[[1, 0, 0]]), "written like"),
        (lambda: hmm.Model(3, shape=(2, 2)), "4 tiles and the model 3 states"),
        (lambda: Constraint({(0, 1): 1}), "takes equals"),
        (lambda: Constraint({(0, 1): np.nan}, equals=0), "finite"),
        (lambda: hmm.Grid(10**5, 10**5), "too large"),
        (lambda: hmm.Grid(2, 2, initial=[1, 1, 0, 0]), "sum to 1"),
        (lambda: hmm.Grid(2, 2, emissions=np.ones((3, 4))), "Transpose"),
        (lambda: hmm.Grid(2, 1, emissions=[[1], [-1]]), r"emissions\[1, 0\] is -1"),
        (lambda: hmm.Grid(2, 2, priors={"up": mm.priors.Beta(1, 2)}), "not a free parameter"),
        (lambda: hmm.Grid(2, 2).smooth([0], PARAMS), "no emissions"),
        (lambda: small_grid().smooth([0], {"straight": 0.1}), "lacks 'diagonal'"),
        (lambda: small_grid().smooth([0], PARAMS | {"straight": 0.3}), "6->6 the probability -0.4"),
        (lambda: ring().smooth([0], {"forward": 0.7, "2->0": 0.3}), "'slow'"),
        (
            lambda: hmm.Grid(3, 3).with_constraints(Constraint({"straight": 1}, at_least=0.3)),
            "straight >= 0.3",
        ),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(mm.InputError, match=words):
        mistake()


def test_a_model_is_immutable_and_shares_nothing():
    emissions = np.eye(4)
    model = hmm.Grid(2, 2, emissions=emissions)
    emissions[:] = model.emissions.data[:] = model.transition_matrix(PARAMS).indices[:] = 0
    assert model.log_likelihood([0, 3], PARAMS) == pytest.approx(np.log(0.25 * 0.05))
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.states = 3
    assert pickle.loads(pickle.dumps(ring())) == ring() != ring(initial=[1, 0, 0])
    constraint = Constraint({(0, 1): 1}, at_most=0.5)
    assert pickle.loads(pickle.dumps(constraint)) == constraint


def test_the_steady_state_must_be_unique():
    with pytest.raises(mm.InputError, match="no unique steady state: 2 sets"):
        hmm.Model(3, [(0, 1)]).steady_state({"0->1": 0.5})
    pairs = {"within": [(0, 1), (1, 0), (2, 3), (3, 2)], "between": [(1, 2), (3, 0)]}
    islands = hmm.Model(4, [*pairs["within"], *pairs["between"]], equal=pairs)
    with pytest.raises(mm.InputError, match="to a float's precision"):
        islands.steady_state({"within": 0.5, "between": 1e-30})
    checkerboard = {"straight": 0, "diagonal": 0.1}
    with pytest.raises(mm.InputError, match="no unique steady state"):
        small_grid().log_likelihood([0], checkerboard)
    assert small_grid(initial=np.eye(15)[0]).log_likelihood([0], checkerboard) == 0
    assert hmm.Model(2, [(0, 1)]).steady_state({"0->1": 0.5}).tolist() == [0, 1]
    assert hmm.Model(2, [(0, 1), (1, 0)], stay=False).steady_state({}).tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("up", "down"), [(0.4, 0.1), (0.1, 0.4)])
def test_a_steady_state_that_spans_more_than_a_float(up, down):
    rising = [(k, k + 1) for k in range(1999)]
    falling = [(j, i) for i, j in rising]
    model = hmm.Model(2000, rising + falling, equal={"up": rising, "down": falling})
    law = model.steady_state({"up": up, "down": down})[:: 1 if up < down else -1]
    assert_allclose(law[:400], 0.75 * 0.25 ** np.arange(400), rtol=1e-9)


def test_the_gradient_passes_through_a_transient_state():
    model = hmm.Model(3, [(0, 1), (1, 2), (2, 1)], emissions=np.eye(3))
    data = Observations.of([1, 2], 3)
    gradient = SequenceLikelihood(
        model._parts, np.array([0.5, 0.2, 0.3]), data
    ).value_and_gradient()[1]
    # The likelihood is a b / (a + b).
    assert_allclose(gradient, [0, 1 / 0.2 - 2, 1 / 0.3 - 2], atol=1e-12)

"""The sparse hidden Markov model on a real CmdStan."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.hmm.cases import PARAMS, enumerated, small_grid
from tests.hmm.test_fit import hub

pytestmark = pytest.mark.cmdstan


def test_the_likelihood_and_the_posterior():
    events = [0, None, 1, 1]
    for model, params in ((small_grid(), PARAMS), (hub(), {"back": 0.1, "on": 0.6})):
        exact = np.log(enumerated(model, events, params)[1].sum())
        assert model.log_likelihood(events, params, "cmdstan") == pytest.approx(exact, abs=1e-9)
    observations = small_grid().simulate(PARAMS, 40, devices=2, seed=1).observations
    compiled, embedded = (
        small_grid().fit(observations, seed=1, engine=engine, progress=False).summary()
        for engine in ("cmdstan", "embedded")
    )
    assert_allclose(compiled[["mean", "sd"]], embedded[["mean", "sd"]], atol=0.006)

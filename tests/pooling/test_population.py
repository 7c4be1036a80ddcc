import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pystan_mm as mm
from pystan_mm.events.simulation.population import unseen_group
from tests.pooling import fitted


@given(st.floats(0.05, 0.95), st.floats(0.1, 2))
def test_a_new_group_is_normal_on_the_scale_of_each_link(median, spread):
    model = mm.MMMPP(2, mm.marks.Bernoulli(), initial="estimated")
    structure = mm.Pooled(model, {"rate": "separate"})._structure
    medians = {"mark_prob": [median] * 2, "initial": [median, 1 - median]}
    medians["generator"] = [[-median, median], [1, -1]]
    draws = {}
    for name, value in medians.items():
        draws[f"{name}_median"] = np.broadcast_to(value, (1, 4000, *np.shape(value)))
        draws[f"{name}_spread"] = np.full((1, 4000, *np.shape(value)), spread)
    new = unseen_group(structure, draws, np.random.default_rng(1))
    assert "rate" not in new
    for deviations in (
        special.logit(new["mark_prob"]) - special.logit(median),
        (special.logit(new["initial"][..., 0]) - special.logit(median)) / np.sqrt(2),
        np.log(new["dwell_time"][..., 0] * median),
    ):
        standard = deviations / spread
        assert (standard.mean(), standard.std()) == pytest.approx((0, 1), abs=0.06)


def test_compare_refuses_the_groups_of_a_pooled_fit():
    fits = {name: fitted.counted(name).group(7) for name in ("partial", "separate")}
    with pytest.raises(mm.InputError, match="'partial' is one group of a pooled fit"):
        mm.compare(fits)


def test_the_mice_model_prints_its_own_priors_and_no_others():
    text = str(mm.Pooled.mice())
    assert "[0] ~ Normal(1 / the group's longest gap, 0.1); [1] ~ LogNormal(0, 1)" in text
    assert all(prior in text for prior in ("Beta(0.5, 0.5)", "LogNormal(0, 2)", "HalfNormal(1)"))
    assert "mean event rate" not in text

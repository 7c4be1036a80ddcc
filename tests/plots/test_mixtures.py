import numpy as np
import pytest
from scipy import integrate

import pystan_mm as mm
from pystan_mm import plots
from tests.plots import fitted


def masses(ax):
    """The area under each state's curve, or the sum of its bars."""
    if ax.containers:
        return [sum(bar.get_height() for bar in bars) for bars in ax.containers]
    curves = [line.get_data() for line in ax.lines if line.get_label().startswith("state")]
    scale = np.log if ax.get_xscale() == "log" else np.asarray
    return [integrate.trapezoid(y, scale(x)) for x, y in curves]


@pytest.mark.parametrize("mark", fitted.FAMILIES)
@pytest.mark.slow
def test_every_family_is_weighted_by_stationary_share_times_rate(mark, ax):
    means = fitted.marked().idata.posterior
    flow = (means["stationary"] * means["rate"]).to_numpy()
    weights = (flow / flow.sum(axis=-1, keepdims=True)).mean(axis=(0, 1))
    plots.marks(fitted.marked(), ax, mark=mark)
    assert masses(ax) == pytest.approx(weights, abs=0.025)
    assert weights[1] > 0.5 > means["stationary"][..., 1].mean()
    assert ax.get_xlabel().startswith(mark)


def test_a_state_that_is_left_for_good_keeps_its_marks_and_an_outlier_is_counted(ax):
    rng = np.random.default_rng(1)
    marks = np.r_[rng.normal(-4, 1, 100), rng.normal(4, 1, 198), 500, np.nan]
    times = np.r_[rng.uniform(0, 100, 100), rng.uniform(100, 150, 200)]
    fixed = {"mark_df": 4, "mark_scale": 1}
    model = mm.MMMPP(2, mm.marks.StudentT(), forbidden=[(1, 0)], initial=[1, 0], fixed=fixed)
    plots.marks(fitted.quick(model, mm.Events(times, 0, 150, marks)), ax)
    assert masses(ax) == pytest.approx([1 / 3, 2 / 3], abs=0.025)
    assert ax.get_xlabel() == "mark (1 beyond the axis)"


def test_an_unknown_mark_is_refused():
    with pytest.raises(mm.InputError, match=r"no mark 'colour'.*'size'"):
        plots.marks(fitted.marked(), mark="colour")

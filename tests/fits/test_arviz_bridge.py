"""What we rely on of ArviZ, and what it finds in our files. CI runs both 0.23 and 1.x."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import pystan_mm as mm
from pystan_mm.inference import arviz_bridge

SAVED = sorted(Path(__file__).parents[1].glob("formats/1/*.nc"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_arviz_opens_the_file_of_every_family(path, tmp_path):
    fit, arviz = mm.load(path), arviz_bridge._arviz()
    fit.save(tmp_path / "fit.nc")
    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    groups = [name for name in ("posterior", "sample_stats", "observed_data") if name in fit.idata]
    assert "posterior" in groups
    for name, codes in list(opened["observed_data"].data_vars.items()):
        if "labels" in codes.attrs:
            labels = np.array([*json.loads(codes.attrs["labels"]), None], dtype=object)
            opened["observed_data"][name] = xarray.Variable(codes.dims, labels[codes.values])
    for name in groups:
        assert opened[name].identical(fit.idata[name]), name
    name = next(iter(opened.posterior.data_vars))
    assert arviz.extract(opened, var_names=name).mean() == pytest.approx(
        fit.idata.posterior[name].mean().item()
    )


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_loses_no_fit(tmp_path):
    (tmp_path / "file").touch()
    script = "from pystan_mm.inference.arviz_bridge import _arviz; print(_arviz().ess.__name__)"
    done = subprocess.run(
        [sys.executable, "-W", "error::FutureWarning", "-c", script],
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file")} | _matplotlib_cache(),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout == "ess\n", done.stderr


def _matplotlib_cache():
    """Without it, the list of fonts would be built anew."""
    import matplotlib

    return {"MPLCONFIGDIR": matplotlib.get_cachedir()}


@pytest.mark.parametrize("count", [1, 3, 24])
def test_a_few_weights_have_no_tail(count):
    weights = np.arange(1, count + 1)
    smoothed, k = arviz_bridge.pareto_smoothed(np.log(weights))
    assert k == np.inf
    assert np.exp(smoothed) == pytest.approx(weights / weights.sum())


def test_nan_among_the_draws_is_not_logged(monkeypatch):
    monkeypatch.setattr(arviz_bridge, "_arviz", lambda: pytest.fail("0.23 would log it"))
    assert np.isnan(arviz_bridge.convergence(np.array([[*range(9), np.nan]]))).all()

import os
import resource
import signal

import h5netcdf
import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.inference import arviz_bridge

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
SHORT = {"seed": 3, "engine": "embedded", "progress": False, "warmup": 100, "draws": 50}


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(1)
    dates = pd.Timestamp("2024-03-30", tz="Europe/Berlin") + pd.to_timedelta(
        rng.random(40) * 90, "h"
    )
    marks = {"größe/kg": rng.gamma(2, size=40), "side": rng.choice(["=a", "ß", None], 40)}
    windows = {
        ("pair", 1): mm.Events(dates, marks=marks),
        "quiet": mm.Events([], dates[0], dates.max()),
    }
    model = mm.MMMPP(
        3,
        {"größe/kg": mm.marks.Gamma(), "side": mm.marks.Categorical()},
        priors={
            "rate": [None, mm.priors.Gamma(2, 3), None],
            "initial": mm.priors.Dirichlet([1, 2, 3]),
        },
        fixed={"größe_kg_shape": np.array([2, np.nan, 2])},
        forbidden=[(0, 2)],
        order="größe_kg_mean",
    )
    with pytest.warns(mm.DataWarning, match="given no unit"), pytest.warns(mm.FitWarning):
        return model.fit(windows, **SHORT)


def assert_restored(fit, path):
    fit.save(path)
    loaded = mm.load(path)
    for name in ("model", "events", "provenance", "problems", "engine", "seed"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert (str(loaded.model), repr(loaded)) == (str(fit.model), repr(fit))
    assert (loaded.stan_code(), loaded.stan_data()) == (fit.stan_code(), fit.stan_data())
    assert loaded.idata.posterior.equals(fit.idata.posterior)
    assert loaded.summary().equals(fit.summary())
    assert loaded.states().equals(fit.states())
    assert loaded.check().to_dict() == fit.check().to_dict()
    return loaded


@pytest.mark.slow
def test_a_whole_fit_comes_back(fit, tmp_path):
    loaded = assert_restored(fit, tmp_path / "mon café.nc")
    assert loaded.idata.sample_stats["diverging"].dtype == bool
    assert loaded.idata.posterior["side_category"].to_numpy().tolist() == ["=a", "ß"]
    assert str(loaded.states()["time"].dt.tz) == "Europe/Berlin"
    assert_restored(loaded, tmp_path / "again.nc")
    opened = arviz_bridge._arviz().from_netcdf(tmp_path / "again.nc")
    np.testing.assert_array_equal(opened.posterior["rate"], fit.idata.posterior["rate"])


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (mm.Poisson(), "nuts"),
        (mm.Hawkes(fixed={"decay": 1}), "laplace"),
        (mm.MMPP(initial=np.array([0.5, 0.5])), "nuts"),
        (mm.MMHP(priors=mm.priors.paper()), "nuts"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
@pytest.mark.slow
def test_every_model_comes_back(model, method, tmp_path):
    fit = model.fit(mm.Events([1, 1.1, 3], 0, 5), method=method, **SHORT)
    assert_restored(fit, tmp_path / "fit.nc")


def test_a_full_disk_leaves_the_earlier_file(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(mm.InputError, match="earlier file there is unchanged"):
            fit.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_ctrl_c_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    (path := tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(os, "fsync", lambda fd: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


def test_files_that_are_not_whole_fits(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    for content in (path.read_bytes()[:-2000], b"", b"time\n1\n"):
        (tmp_path / "bad.nc").write_bytes(content)
        with pytest.raises(mm.InputError, match="not a whole pystan_mm fit"):
            mm.load(tmp_path / "bad.nc")
    with pytest.raises(mm.InputError, match="Check the path"):
        mm.load(tmp_path / "absent.nc")
    with h5netcdf.File(path, "a") as file:
        file["pystan_mm"].attrs["format_version"] = 99
    with pytest.raises(mm.InputError, match=r"version 99.*Upgrade"):
        mm.load(path)

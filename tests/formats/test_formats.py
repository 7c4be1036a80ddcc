"""Saved fits of every released format must open, whole. The files are never rewritten."""

import io
import json
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pystan_mm as mm
from pystan_mm.cli import main

HERE = Path(__file__).parent
EVENTS = ("poisson", "hawkes", "mmpp", "mmmpp", "mmhp", "terms")
POOLED = ("pooled", "pooled_covariates")
EVERY = (*EVENTS, *POOLED, "pomp", "pomp_reading", "hmm")


def contents(path):
    """Every array and attribute of a file, read without pystan_mm."""
    found = {}
    with h5netcdf.File(path) as file:
        for name, group in file.groups.items():
            found |= {
                (name, key): np.asarray(values[...]) for key, values in group.variables.items()
            }
        ours = dict(file["pystan_mm"].attrs)
    return found, ours | {"header": json.loads(ours["header"])}


@pytest.mark.parametrize("name", EVERY)
def test_a_fit_of_format_1_opens_and_loses_nothing(name, tmp_path):
    fit = mm.load(HERE / f"1/{name}.nc")
    arrays, attributes = contents(HERE / f"1/{name}.nc")
    assert attributes["format_version"] == 1
    assert fit.stan_code() == attributes["stan_code"]
    assert fit.provenance == attributes["header"]["provenance"]
    label, row = next(fit.summary().iterrows())
    draws = arrays["posterior", label.partition("[")[0]]
    assert row["mean"] == pytest.approx(draws.reshape(*draws.shape[:2], -1)[..., 0].mean())
    fit.save(tmp_path / "again.nc")
    again, same = contents(tmp_path / "again.nc")
    assert same == attributes | {"format_version": 2}
    for key, values in arrays.items():
        np.testing.assert_array_equal(again[key], values, err_msg=str(key))


@pytest.mark.parametrize("name", [*EVENTS, *POOLED])
def test_its_events_can_still_be_decoded_and_checked(name):
    fit = mm.load(HERE / f"1/{name}.nc")
    states = fit.states(draws=3, paths=2)
    assert len(states) == len(contents(HERE / f"1/{name}.nc")[0]["observed_data", "time"])
    np.testing.assert_allclose(states.filter(like="p_").sum(axis=1), 1)
    assert 0 < fit.check(draws=2).pvalue < 1


def test_what_was_given_comes_back():
    assert mm.load(HERE / "1/mmpp.nc").model == mm.MMPP(priors={"rate": mm.priors.Gamma(2, 1)})
    assert list(mm.load(HERE / "1/hawkes.nc").events) == ["a", "b", "c"]
    events = mm.load(HERE / "1/mmmpp.nc").events
    assert events.clock(events.end) == pd.Timestamp("2024-04-04 01:00", tz="Europe/Berlin")
    assert set(events.marks["side"]) == {"left", "right"}


@pytest.mark.parametrize("name", ["mmpp", "pooled", "pomp", "hmm"])
def test_a_cut_off_or_newer_file_says_so(name, tmp_path):
    path = Path(shutil.copy(HERE / f"1/{name}.nc", tmp_path))
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file["pystan_mm"].attrs["format_version"] = 3
    with pytest.raises(mm.InputError, match=r"format version 3.*Upgrade"):
        mm.load(path)
    for length in (100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(mm.InputError, match="cut off"):
            mm.load(path)


@pytest.mark.parametrize("family", ["pomp", "hmm"])
def test_what_takes_only_event_fits_says_so(family, capsys):
    path = HERE / f"1/{family}.nc"
    fit = mm.load(path)
    assert mm.plots.posterior(fit, Figure().subplots()).child_axes
    with pytest.raises(mm.InputError, match=f"{family}.plots"):
        mm.plots.states(fit)
    with pytest.raises(mm.InputError, match="models of event times"):
        mm.compare({"one": fit, "other": fit})
    assert main(["report", str(path)]) == 2
    assert f"holds a fit of pystan_mm.{family}" in capsys.readouterr().err


SERIES = mm.Series([0, 1, 2.5, 3, 4.5], [0.3, 1.1, None, 0.7, 1.6])
PMMH = {"method": "pmmh", "seed": 1, "chains": 1, "warmup": 10, "particles": 20, "progress": False}
# The draws that the run which wrote the checkpoint gave.
KEPT_SCALES = [0.5864062, 0.3138397, 0.4478498, 0.3558805, 0.3448395]


def test_a_filter_of_format_1_goes_on():
    """It was saved after SERIES, at these parameters."""
    params = {"drift": 0, "volatility": 0.5, "initial_mean": 0, "initial_sd": 1, "scale": 0.5}
    running, model = mm.pomp.Filter.load(HERE / "1/filter.npz"), mm.pomp.Gaussian()
    assert running.time == 4.5
    running.update(6, 1.2)
    whole = mm.Series([*SERIES.times, 6], [*SERIES.values, 1.2])
    assert running.log_likelihood == pytest.approx(model.log_likelihood(whole, params), abs=0.2)


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
def test_a_checkpoint_of_format_1_goes_on(tmp_path):
    path, model = shutil.copy(HERE / "1/checkpoint.npz", tmp_path), mm.pomp.Gaussian()
    kept, more = (
        model.fit(SERIES, **PMMH, draws=draws, checkpoint=path).idata.posterior["scale"].values
        for draws in (5, 8)
    )
    np.testing.assert_array_equal(more[:, :5], kept)
    np.testing.assert_allclose(kept[0], KEPT_SCALES, rtol=1e-5)


def test_a_fit_of_format_1_knows_how_its_file_was_read(monkeypatch, capsys):
    """Its file had the columns ``site;Datum;temp;value``, and was read where site = a."""
    lines = b"b;01.05.2024;30;1\na;01.05.2024;9,125;700\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(lines)))
    assert main(["filter", str(HERE / "1/pomp_reading.nc"), "--draws", "2"]) == 0
    _, row = capsys.readouterr().out.splitlines()
    assert row.startswith("2024-05-01T00:00:00+02:00,9.125,")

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
from pystan_mm.results.storage import FORMAT_VERSION

HERE = Path(__file__).parent
# For each format, its fits of event times.
EVENTS = {
    1: ("poisson", "hawkes", "mmpp", "mmmpp", "mmhp", "terms", "pooled", "pooled_covariates"),
    2: (
        "marked_hawkes",
        "pooled_histories",
        "with_data",
        "new_group",
        "etas",
        "etas_applied",
        "types",
        "counts",
        "visits",
    ),
}
OF_EVENTS = [f"{version}/{name}.nc" for version, names in EVENTS.items() for name in names]
EVERY = [*OF_EVENTS, "1/pomp.nc", "1/pomp_reading.nc", "1/hmm.nc"]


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


def test_every_format_has_files_and_every_file_is_tested():
    assert list(EVENTS) == list(range(1, FORMAT_VERSION + 1))
    assert {path.relative_to(HERE).as_posix() for path in HERE.glob("*/*.nc")} == set(EVERY)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.slow
def test_a_saved_fit_opens_and_loses_nothing(name, tmp_path):
    fit = mm.load(HERE / name)
    arrays, attributes = contents(HERE / name)
    assert attributes["format_version"] == int(Path(name).parent.name)
    assert fit.stan_code() == attributes["stan_code"]
    assert fit.provenance == attributes["header"]["provenance"]
    # A generator's first entry is on its diagonal, which the summary leaves out.
    label, row = next(each for each in fit.summary().iterrows() if "generator" not in each[0])
    draws = arrays["posterior", label.partition("[")[0]]
    assert row["mean"] == pytest.approx(draws.reshape(*draws.shape[:2], -1)[..., 0].mean())
    fit.save(tmp_path / "again.nc")
    again, same = contents(tmp_path / "again.nc")
    if added := again.keys() - arrays.keys():
        # Older files lack the windows, groups and marks for ArviZ, which the checksum covers.
        assert {group for group, _ in added} == {"observed_data"}
        attributes.pop("sha256", None)
    assert same == {"sha256": same["sha256"]} | attributes | {"format_version": FORMAT_VERSION}
    for key, values in arrays.items():
        np.testing.assert_array_equal(again[key], values, err_msg=str(key))


@pytest.mark.parametrize("name", OF_EVENTS)
def test_its_events_can_still_be_decoded_and_checked(name):
    fit = mm.load(HERE / name)
    states = fit.states(draws=3, paths=2)
    assert len(states) == len(contents(HERE / name)[0]["observed_data", "time"])
    np.testing.assert_allclose(states.filter(like="p_").sum(axis=1), 1)
    assert 0 < fit.check(draws=2).pvalue < 1


def test_what_was_given_comes_back():
    assert mm.load(HERE / "1/mmpp.nc").model == mm.MMPP(priors={"rate": mm.priors.Gamma(2, 1)})
    assert list(mm.load(HERE / "1/hawkes.nc").events) == ["a", "b", "c"]
    events = mm.load(HERE / "1/mmmpp.nc").events
    assert events.clock(events.end) == pd.Timestamp("2024-04-04 01:00", tz="Europe/Berlin")
    assert set(events.marks["side"]) == {"left", "right"}


def test_types_counts_and_visits_come_back():
    typed, counts, visits = (
        mm.load(HERE / f"2/{name}.nc") for name in ("types", "counts", "visits")
    )
    assert typed.model == mm.Hawkes(types="side", decays="type", unlinked=[("sell", "buy")])
    assert "decay[0, sell]" in typed.summary().index
    assert counts.events == mm.Counts([3, 0, None, 7, 1], [0, 1, 2, 4, 5, 7], unit="day")
    assert visits.model == mm.CTHMM(marks=mm.marks.Categorical(["ill", "well"]), death="dead")
    assert "1 death" in repr(visits)


def test_a_term_on_a_mark_comes_back():
    dose = mm.terms.Covariates({"time": [0, 8, 15, 40], "dose": [0, 1, 0, 0]})
    model = mm.Hawkes(marks={"size": mm.marks.Gamma(mean=dose)})
    assert mm.load(HERE / "2/marked_hawkes.nc").model == model


def test_a_history_and_the_constants_come_back():
    fitted, applied = (mm.load(HERE / f"2/{name}.nc") for name in ("etas", "etas_applied"))
    assert fitted.model == mm.ETAS(rate=mm.terms.SinceLast(2), largest=9)
    assert fitted.events.history.times.max() < fitted.events.start == 10
    assert applied.events.history.marks.tolist() == [6.5]
    assert repr(applied).splitlines()[2:5] == repr(fitted).splitlines()[2:5]
    assert "begin at 5 and are rounded to 0.1" in repr(applied)


def assert_doses(fit, name, times, doses):
    """The term multiplies by exp(weight * dose), at each draw and so between the middle two."""
    table = fit.effects(times)
    found = table.loc[table["term"] == name, "median"]
    weights = np.sort(fit.idata.posterior[name].values.ravel())
    low, high = np.exp(np.outer(weights[[4, 5]], doses))
    assert ((low - 1e-9 <= found) & (found <= high + 1e-9)).all()


def test_each_group_keeps_its_own_history():
    fit = mm.load(HERE / "2/pooled_histories.nc")
    assert fit.groups == ("ann", "bo", "cy")
    for label, doses in {"ann": [0, 0, 1], "bo": [1, 1, 0], "cy": [0, 1, 1]}.items():
        assert_doses(fit.group(label), "dose", [1, 4, 9], doses)


def test_a_fit_on_other_data_keeps_its_draws_and_the_new_table():
    fitted, applied = (mm.load(HERE / f"2/{name}.nc") for name in ("marked_hawkes", "with_data"))
    pd.testing.assert_frame_equal(applied.summary(), fitted.summary())
    assert (applied.events.start, applied.events.end) == (40, 55)
    assert_doses(applied, "size_dose", [42, 50], [0, 2])
    assert list(applied.forecast(2, draws=5).marks) == ["draw", "time", "size"]
    with pytest.raises(mm.InputError, match="draws of other events"):
        mm.compare({"one": applied, "other": applied})


def test_a_new_group_is_an_ordinary_fit_with_what_the_groups_share():
    pooled, new = (mm.load(HERE / f"2/{name}.nc") for name in ("pooled_histories", "new_group"))
    assert type(new) is mm.Fit
    assert new.idata.posterior["rate"].shape == (1, 10, 2)
    np.testing.assert_allclose(*(each.idata.posterior["generator"] for each in (new, pooled)))
    assert_doses(new, "dose", [1, 6], [1, 0])
    assert new.forecast(2, draws=5).start == 10


@pytest.mark.parametrize("name", ["mmpp", "pooled", "pomp", "hmm"])
def test_a_cut_off_or_newer_file_says_so(name, tmp_path):
    path = Path(shutil.copy(HERE / f"1/{name}.nc", tmp_path))
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file["pystan_mm"].attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(mm.InputError, match=rf"format version {FORMAT_VERSION + 1}.*Upgrade"):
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
    with pytest.raises(mm.InputError, match="different families"):
        mm.compare({"one": fit, "other": mm.load(HERE / "1/poisson.nc")})
    assert main(["forecast", str(path), "--horizon", "1", "--window", "a"]) == 2
    assert "--window is for a fit of event times" in capsys.readouterr().err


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

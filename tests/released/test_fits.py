"""The fits that the release saved give the release's answers under every verb."""

import io
import shutil
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm.cli import main
from tests.released import cases
from tests.slow import cases_of

SLOW = pytest.mark.slow
QUICK = ("poisson", "hawkes", "mmpp", "mmmpp", "pooled", "pooled_covariates", "six_terms")
OF_EVENTS = [name for name in cases.FITS if not name.startswith(("pomp", "hmm"))]


@cache
def loaded(name):
    return mm.load(cases.FITS[name])


def differences(found, expected, path=""):
    """Where two plain values differ. A dict may have gained keys, as a table may gain columns."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            yield from differences(found.get(key, "missing"), value, f"{path}/{key}")
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for place, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, f"{path}[{place}]")
    elif found != expected and not _close(found, expected):
        yield f"{path}: {found!s:.100}, not {expected!s:.100}"


def _close(found, expected):
    if isinstance(found, int | float) and isinstance(expected, int | float):
        return np.isclose(found, expected, rtol=1e-6, atol=1e-9, equal_nan=True)
    try:
        # Dates that were computed can differ in their last digits.
        return abs(pd.Timestamp(found) - pd.Timestamp(expected)) < pd.Timedelta(seconds=0.1)
    except (TypeError, ValueError):
        return False


@pytest.mark.parametrize(
    ("found", "count"),
    [
        ({"a": [1 + 1e-9, np.nan], "b": "x", "new": 1}, 0),
        ({"a": [1.0001, np.nan], "b": "x"}, 1),
        ({"a": [1, 2], "b": "y"}, 2),
        ({"a": [1]}, 2),
    ],
)
def test_what_counts_as_a_difference(found, count):
    assert len(list(differences(found, {"a": [1, np.nan], "b": "x"}))) == count


@pytest.mark.parametrize("name", cases_of(cases.FITS, [*QUICK, "mmhp", "terms"]))
def test_the_verbs_without_random_numbers(name):
    found = cases.plain({key: verb() for key, verb in cases.exact_verbs(loaded(name)).items()})
    assert list(differences(found, cases.pinned("verbs")[name]["exact"]))[:10] == []


@pytest.mark.parametrize("name", cases_of(cases.FITS, QUICK))
def test_the_verbs_that_simulate(name):
    """The release's mean and standard deviation are over 40 seeds."""
    verbs = cases.random_verbs(loaded(name))
    for key, law in cases.pinned("verbs")[name]["random"].items():
        distance = np.abs(np.subtract(verbs[key](seed=1), law["mean"]))
        assert (distance <= 7 * np.array(law["sd"]) + 1e-6).all(), (key, distance, law)


@cache
def compared(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mm.FitWarning)
        return cases.compared(name, seed=1), [str(each.message) for each in caught]


@pytest.mark.parametrize("name", cases_of(cases.COMPARISONS, ["future", "terms"]))
def test_compare_does_not_take_older_templates_for_an_edit(name):
    table, messages = compared(name)
    assert [text for text in [*messages, *table["notes"]] if "program" in text] == []


@pytest.mark.parametrize("name", cases_of(cases.COMPARISONS, ["future", "terms"]))
def test_compare_gives_the_same_scores(name):
    table, expected = compared(name)[0], cases.pinned("comparisons")[name]
    assert set(expected["columns"]) <= set(table)
    assert table.attrs["description"] == expected["description"]
    assert list(differences(cases.plain(table), expected["exact"])) == []
    mean = expected["mean"]
    margin = 7 * np.maximum(expected["sd"], mean["mcse"])
    assert (np.abs(table["elpd"] - mean["elpd"]) < margin).all()
    assert (np.abs(table["se"] - mean["se"]) < margin).all()


def test_compare_still_warns_of_an_edited_program():
    fits = {"plain": loaded("six_poisson"), "edited": loaded("six_edited")}
    with pytest.warns(mm.FitWarning, match="'edited'.*program"):
        table = mm.compare(fits, method="windows", draws=200, progress=False)
    assert table["reliable"].to_dict() == {"plain": True, "edited": False}


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.parametrize("name", cases.SIX)
def test_the_same_call_reuses_the_saved_fit(name, tmp_path):
    saved, path = loaded(name), tmp_path / "fit.nc"
    shutil.copy(cases.FITS[name], path)
    options = {"stan_code": saved.stan_code()} if name == "six_edited" else {}
    fit = cases.six_fit(name, file=path, **options)
    assert fit.provenance == saved.provenance
    assert list(tmp_path.iterdir()) == [path]


@SLOW
@pytest.mark.parametrize("name", OF_EVENTS)
def test_the_plots_and_the_report(name):
    fit, plots = loaded(name), ["counts", "intensity", "ks", "posterior", "qq", "states"]
    plots += {"terms": ["effects"], "six_terms": ["effects"], "mmmpp": ["marks"]}.get(name, [])
    pooled = isinstance(fit, mm.PooledFit)
    one = fit.group("b") if pooled else fit
    window = {"window": "b"} if isinstance(one.events, dict) else {}
    drawn = [
        getattr(mm.plots, plot)(one, Figure().subplots(), **({} if plot == "posterior" else window))
        for plot in plots
    ]
    drawn.append(mm.plots.forecast(one, Figure().subplots(), horizon=1, **window))
    drawn += [mm.plots.groups(fit, Figure().subplots())] if pooled else []
    assert all(ax.has_data() or ax.child_axes for ax in drawn)
    assert cases.pinned("verbs")[name]["exact"]["summary"][0]["index"][0] in mm.report_html(fit)


@SLOW
def test_the_commands_that_take_saved_fits(capsys, tmp_path):
    files = [str(cases.FITS[name]) for name in ("six_poisson", "six_terms")]
    options = ["--method", "windows", "--draws", "200", "--format", "csv", "--quiet"]
    assert main(["compare", *files, *options]) == 0
    printed = capsys.readouterr()
    assert "program" not in printed.err
    expected = cases.pinned("comparisons")["terms"]["mean"]
    scores = pd.read_csv(io.StringIO(printed.out))["elpd"]
    assert_allclose(sorted(scores), sorted(expected["elpd"]), atol=7 * max(expected["mcse"]))
    pooled = str(cases.FITS["pooled"])
    assert main(["forecast", pooled, "--group", "b", "--horizon", "1"]) == 0
    assert "events" in capsys.readouterr().out
    assert main(["report", pooled, "--group", "b", "--out", str(tmp_path / "b.html")]) == 0
    assert "rate[1]" in (tmp_path / "b.html").read_text(encoding="utf-8")

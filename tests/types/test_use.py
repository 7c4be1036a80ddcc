"""Event types as a user meets them: in the data, in the results and at the command line."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm.cli import main
from tests.fits.known import known_fit

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

MODEL = mm.Hawkes(types="side")
TRUTH = {"rate": [[0.5, 0.2]], "excitation": [[[0.8, 0.1], [1.2, 0.4]]], "decay": [2.0]}
EVENTS = mm.Hawkes(types="side", labels=["buy", "sell"]).simulate(TRUTH, 200, seed=1).events
QUICK = {"seed": 1, "chains": 1, "warmup": 100, "draws": 100, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(EVENTS, **QUICK)


def test_a_dict_of_arrays_is_a_column_of_labels():
    marks = {"sell": {"size": [5, 6]}, "buy": {"size": [7]}}
    events = mm.Events({"sell": [3, 1], "buy": [2]}, 0, 4, marks, types="side")
    assert events == mm.Events(
        [1, 2, 3], 0, 4, {"size": [6, 7, 5], "side": ["sell", "buy", "sell"]}
    )
    assert list(mm.Events({1: [0.5], 0: [0.7]}).mark_columns["type"]) == [1, 0]


def test_a_dict_may_hold_dates():
    days = pd.date_range("2024-03-01", periods=3, tz="Europe/Paris")
    events = mm.Events({"a": days[::2], "b": days[1:2]}, unit="day")
    assert events == mm.Events(days, marks={"type": list("aba")}, unit="day")


def test_different_types_at_one_instant_stay_there_and_do_not_excite_each_other():
    for streams in ({"buy": [1.0], "sell": [1.0]}, {"sell": [1.0], "buy": [1.0]}):
        events = mm.Events(streams, 0, 2, types="side")
        assert list(events.times) == [1, 1]
        expected = np.log(0.5 * 0.2) - 0.7 * 2 - 2.5 * -np.expm1(-2) / 2
        for engine in (None, "embedded"):
            assert MODEL.log_likelihood(events, TRUTH, engine) == pytest.approx(expected)


def test_ties_that_were_spread_across_types_are_pointed_out():
    with pytest.warns(mm.DataWarning, match="tie"):
        events = mm.Events([1, 1, 2, 4], 0, 5, {"side": ["buy", "sell", "buy", "sell"]})
    with pytest.warns(mm.DataWarning, match="types='side'"):
        MODEL.mle(events)


def test_a_type_without_events_has_a_rate_of_zero():
    model = mm.Hawkes(types="side", labels=["buy", "hold", "sell"], fixed={"decay": 2})
    with pytest.warns(mm.DataWarning, match="No event has the type 'hold'"):
        estimate = model.mle(EVENTS)
    without = mm.Hawkes(types="side", fixed={"decay": 2}).mle(EVENTS)
    assert estimate.log_likelihood == pytest.approx(without.log_likelihood)
    assert estimate.params["rate"][0, 1] == 0
    assert np.isnan(estimate.stderr["excitation"][0, :, 1]).all()
    with pytest.warns(mm.DataWarning, match="'hold' has no events"):
        mm.Events({"buy": [1], "hold": []})


def test_new_data_may_lack_a_type_but_not_add_one(fit):
    sells = mm.Events({"sell": [1, 2]}, 0, 3, types="side")
    assert list(fit.with_data(sells).parents(draws=2)["from_buy"]) == [0, 0]
    with pytest.raises(mm.InputError, match="'hold', and this model knows only 'buy', 'sell'"):
        fit.with_data(mm.Events({"hold": [1]}, 0, 3, types="side"))
    running = fit.filter(draws=2)
    with pytest.raises(mm.InputError, match="'hold'"):
        running.update(201, {"side": "hold"})
    assert running.time == 200


def test_results_have_labels_and_the_spectral_radius(fit):
    posterior = fit.idata.posterior
    assert posterior["excitation"].dims[-2:] == ("excited_type", "exciting_type")
    draws = posterior["excitation"].sel(excited_type="sell", exciting_type="buy")
    assert fit.summary().loc["excitation[0, sell, buy]", "mean"] == pytest.approx(draws.mean())
    assert float(draws.mean()) == pytest.approx(1.2, abs=0.6)
    (a, b), (c, d) = np.moveaxis(posterior["branching_ratio"].values[0, :, 0], 0, -1)
    largest = (a + d + np.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    assert_allclose(posterior["spectral_radius"].values.ravel(), largest)


def test_forecasts_by_type_have_the_stationary_means():
    forecast = known_fit(MODEL, EVENTS, TRUTH).forecast(500, draws=300, seed=1)
    counts = forecast.counts_by_type
    rates = np.linalg.solve(np.eye(2) - np.divide(TRUTH["excitation"][0], 2), TRUTH["rate"][0])
    assert_allclose([counts["buy"].mean(), counts["sell"].mean()], 500 * rates, rtol=0.04)
    assert_allclose(counts["buy"] + counts["sell"], forecast.counts)


def test_the_check_by_type_finds_what_the_total_hides():
    """The types alternate in long runs, while all the events together are Poisson."""
    times = np.cumsum(np.random.default_rng(1).exponential(size=800))
    events = mm.Events(times, 0, marks={"side": np.where(np.arange(800) % 40 < 20, "buy", "sell")})
    check = known_fit(mm.Poisson(types="side"), events, {"rate": [[0.5, 0.5]]}).check()
    assert check.pvalue > 1e-4
    assert max(each.pvalue for each in check.by_type.values()) < 1e-10
    assert "buy" in str(check)


def test_compare_takes_fits_with_the_same_types_only(fit):
    poisson = mm.Poisson(types="side").fit(EVENTS, **QUICK)
    assert mm.compare({"poisson": poisson, "hawkes": fit}).index[0] == "hawkes"
    with pytest.raises(mm.InputError, match=r"the marks \['side'\]"):
        mm.compare({"plain": mm.Poisson().fit(EVENTS, **QUICK), "hawkes": fit})


def test_the_plots_and_the_report_keep_labels_as_text():
    labels = ["$a^$", "<b>"]
    events = mm.Hawkes(types="side", labels=labels).simulate(TRUTH, 30, seed=1).events
    fit = MODEL.fit(events, **QUICK)
    for plot in (mm.plots.branching, mm.plots.raster):
        ax = plot(fit)
        ax.figure.canvas.draw()
        assert [tick.get_text() for tick in ax.get_yticklabels()] == labels
    page = mm.report_html(fit)
    assert "&lt;b&gt;" in page
    assert ", <b>" not in page


@pytest.mark.slow
def test_the_reports_card_of_a_state_has_its_total_rate():
    model = mm.MMPP(types="side", fixed={"rate": [[0.125, 0.25], [2, 3]]})
    assert ">0.375<" in mm.report_html(model.fit(EVENTS, **QUICK))


@pytest.mark.slow
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    params = [f"--param={name}={value}" for name, value in TRUTH.items()]
    typed = ["hawkes", "--types", "side"]
    made = ["--labels", "buy,sell", "--end", "200", "--seed", "1", "--out", "t.csv"]
    assert main(["simulate", *typed, *params, *made]) == 0
    assert list(pd.read_csv("t.csv")["side"]) == list(EVENTS.marks)
    options = ["--decays", "type", "--unlinked", "sell,buy", "--out", "a", "--seed", "1"]
    quick = ["--chains", "1", "--warmup", "60", "--draws", "40", "--quiet"]
    assert main(["fit", "hawkes", "t.csv", *typed[1:], *options, *quick]) == 0
    assert main(["fit", "--config", "a/analysis.toml", "--quiet", "--out", "b"]) == 0
    first, second = mm.load("a"), mm.load("b")
    assert first.model == mm.Hawkes(types="side", decays="type", unlinked=[("sell", "buy")])
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    assert "decay[0, sell]" in (tmp_path / "a" / "summary.csv").read_text()
    capsys.readouterr()
    assert main(["forecast", "a", "--horizon", "5", "--draws", "50"]) == 0
    assert "sell" in capsys.readouterr().out


def many(count):
    return mm.Events(np.arange(float(count)), marks={"side": np.arange(count)})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: MODEL.mle(mm.Events([1, 2], marks={"side": ["a", None]})), "event at 2"),
        (lambda: MODEL.mle(mm.Events([1, 2], marks={"side": [0, np.nan]})), "event at 2"),
        (lambda: MODEL.mle(mm.Events([1, 2])), "no marks"),
        (lambda: MODEL.fit(many(50_000)), "50,000 types.*limit on types times states is 40"),
        (lambda: mm.MMPP(3, types="side").fit(many(14)), "14 types"),
        (lambda: mm.MMPP(types="side", labels=range(21)), "21 types"),
        (lambda: mm.Hawkes(types=["buy", "sell"]), "with labels"),
        (lambda: mm.Hawkes(labels=["a"]), "Name the mark"),
        (lambda: mm.Hawkes(types="side", labels=["b", "a"]), r"labels=\['a', 'b'\]"),
        (lambda: mm.Hawkes(types="side", unlinked=("buy", "sell")), "pairs of labels"),
        (lambda: mm.Hawkes(types="side", unlinked=[("buy", "ask")]).mle(EVENTS), "'ask'"),
        (lambda: mm.Hawkes(types="side", decays="each"), "decays must be"),
        (lambda: mm.MMHP(types="side", likelihood="variational"), "types"),
        (lambda: mm.MMHP(types="side", kernel="stepwise"), "types"),
        (lambda: mm.Hawkes(rate=mm.terms.Trend(by_type=True)), "types"),
        (lambda: MODEL.log_likelihood(many(3), TRUTH), "parameters are for 2 types"),
        (lambda: mm.Events({"a": 1}), "a list or an array for each type"),
        (lambda: mm.Events({"a": [1]}, marks=[2]), "marks must be one too"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()

"""`filter` reads a feed as the fit's file was read, and the other `pomp` commands' flags."""

import gzip
import io

import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm import pomp

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
QUICK = {"method": "pmmh", "seed": 1, "chains": 1, "warmup": 2, "draws": 4, "particles": 10}
FLAGS = [f"--{name}={value}" for name, value in QUICK.items()]
COX = "Cox(step=1)"
MINUTES = "time,count\n0,5\n30,6\n60,4\n", "--time-format=minute", "--unit=hour"
MILLISECONDS = "time_ms,temp\n0,9.7\n500,9.2\n1000,9.9\n", "--unit=second"
WEATHER = (
    "when,temp,value\n2024-03-01 00:00,9.3,675\n2024-03-01 06:00,9.8,741\n2024-03-01 12:00,9,7\n",
    "--value=temp",
)
REVERSED = ("level,time\n4,0\n5,1\n6,2\n",)
LEVELS = ("time,level\n0,4\n1,5\n2,6\n",)
DAYS = ("date,temp\n28/04/2024,9.1\n29/04/2024,9.5\n30/04/2024,9.7\n",)
COMMAS = ("time;level\n0;2\n1;2,5\n2;3,25\n",)
SITES = "t,site,temp\n0,a,6\n1,a,9\n1,b,20\n2,a,8\n2,b,21\n9,a,7\n", "--where=site = a and t < 5"
STAMPS = "".join(f"2024-01-01 {hour:02}:00:00,{hour}\n" for hour in (9, 10, 11))
IN_UTC = f"time (UTC),n\n{STAMPS}", "--timezone=Asia/Tokyo"
IN_PARTS = ("year,month,day,n\n2024,1,30,5\n2024,1,31,6\n2024,2,1,4\n",)
SPACED = f"date clock n\n{STAMPS}".replace(",", " "), "--time=date,clock"
QUAKES = (
    "mag,time_min\n5,30\n2,45\n7,60\n6,90\n",
    f"--model={COX}",
    "--unit=hour",
    "--where=mag > 4",
)


@pytest.fixture
def feed(run, tmp_path):
    """Fit a file, and filter some lines. Gives the status, each time and value, and the errors."""

    def call(file, given, *options):
        if not (tmp_path / "fit.nc").exists():
            fit = ["pomp", "fit", "-", "--model=Gaussian", *FLAGS, "--out", tmp_path, *file[1:]]
            status, _, error = run(*fit, given=file[0])
            assert status == 0, error
        status, shown, error = run("filter", tmp_path, "--draws=2", *options, given=given)
        return status, [",".join(row.split(",")[:2]) for row in shown.splitlines()[1:]], error

    return call


@pytest.mark.parametrize(
    ("file", "given", "options", "expected"),
    [
        (MINUTES, "time,count\n600,6\n", [], "10,6"),
        (MINUTES, "6e2,6\n", [], "10,6"),
        (MINUTES, "10,6\n", ["--time-format=number"], "10,6"),
        (MILLISECONDS, "60000,9.5\n", [], "60,9.5"),
        (MILLISECONDS, "time,temp\n60000,9.5\n", [], "60,9.5"),
        (MILLISECONDS, "time_min,temp\n1,9.5\n", [], "60,9.5"),
        (WEATHER, "when,temp,value\n2024-03-02,9.5,700\n", [], "2024-03-02T00:00:00,9.5"),
        (WEATHER, "value,time,temp\n700,2024-03-02,9.5\n", [], "2024-03-02T00:00:00,9.5"),
        (WEATHER, "2024-03-02,9.5,700\n", [], "2024-03-02T00:00:00,9.5"),
        (WEATHER, "2024-03-02,9.5\n", [], "2024-03-02T00:00:00,9.5"),
        (WEATHER, "2024-03-02,9.5,10\n", ["--value=value"], "2024-03-02T00:00:00,10"),
        (REVERSED, "7,3\n", [], "3,7"),
        (REVERSED, "7,3\n", ["--time=0"], "7,3"),
        (DAYS, "01/05/2024,9.5\n", [], "2024-05-01T00:00:00,9.5"),
        (DAYS, "05/01/2024,9.5\n", ["--monthfirst"], "2024-05-01T00:00:00,9.5"),
        (DAYS, "2024-05-01,9.5\n", [], "2024-05-01T00:00:00,9.5"),
        (COMMAS, "3;1,234\n", [], "3,1.234"),
        (COMMAS, "3;1.234\n", ["--decimal=."], "3,1.234"),
        (COMMAS, "3,1.5\n", ["--separator=,"], "3,1.5"),
        (("t!n\n0!4\n1!5\n2!6\n", "--separator=!"), "3!7\n", [], "3,7"),
        (SITES, "10,7\n", [], "10,7"),
        (SITES, "10,a,7\n10,b,9\n", ["--where=site = b"], "10,9"),
        (SITES, "10,b,9\n", ["--where=none"], "10,9"),
        (IN_UTC, "2024-01-01 12:00,3\n", [], "2024-01-01T21:00:00+09:00,3"),
        (IN_UTC, "2024-01-01 21:00,3\n", ["--timezone=Asia/Tokyo"], "2024-01-01T21:00:00+09:00,3"),
        (IN_PARTS, "2024,2,2,7\n", [], "2024-02-02T00:00:00,7"),
        (SPACED, "2024-01-01 12:00:00 3\n", [], "2024-01-01T12:00:00,3"),
        (("date,n\n45299,4\n45300,1\n45301,2\n",), "45302,3\n", [], "2024-01-11T00:00:00,3"),
        (QUAKES, "5,120\n", [], "2,1"),
        (QUAKES, "120\n", [], "2,1"),
        (QUAKES, "120,0\n", ["--value=1"], "2,0"),
    ],
)
def test_a_feed_is_read_as_the_file_was_unless_flags_differ(feed, file, given, options, expected):
    assert feed(file, given, *options) == (0, [expected], "")


def test_the_fits_condition_chooses_lines_and_says_so_once(feed):
    status, rows, error = feed(SITES, "10,b,20\n10,a,7\nnever,b,21\n11,a,8\n")
    assert (status, rows) == (0, ["10,7", "11,8"])
    assert error.count("the fit's condition 'site in a'") == error.count("\n") == 1
    assert "by column 'site'" in feed(SITES, "t,place,temp\n10,b,20\n")[2]


@pytest.mark.parametrize("header", ["", "time,value\n"])
def test_a_condition_on_the_values_follows_them(feed, header):
    file = "t,n,depth\n1,4,0\n2,-999,0\n3,3,0\n4,5,0\n", "--value=n", "--where=n > -900"
    assert feed(file, f"{header}5,-999\n6,4\n")[:2] == (0, ["6,4"])


@pytest.mark.parametrize(
    ("file", "given", "message"),
    [
        (WEATHER, "when,value\n2024-03-02,700\n", "The fit read 'when' and 'temp'"),
        (WEATHER, "when,wind,value\n2024-03-02,3,700\n", "--value"),
        (COMMAS, "3;1.5\n", "--decimal"),
    ],
)
def test_a_feed_unlike_the_file_is_refused(feed, file, given, message):
    status, rows, error = feed(file, given)
    assert (status, rows) == (2, [])
    assert message in error


def test_a_feed_may_be_written_as_files_are(feed):
    plain = "time,level\n3,4\n4,5.5\n"
    for given in (
        *(plain.encode(encoding) for encoding in ("utf-16", "utf-16-be", "utf-32", "utf-8-sig")),
        plain.replace("\n", "\r"),
        plain.replace("\n", "\r\n").encode("utf-16"),
        f"Café logger, export 2 of 3\nSite: north\n\n{plain}".encode("cp1252"),
        f"Exported 2024-03-04 09:15\n{plain}".replace(",", "\t"),
        "Readings of the north field\n3,4\n4,5.5",
        "sep=;\ntime;level\ns;mm\n3;4\n4;5.5\n",
        '{"time": 3, "level": 4}\n{"level": 5.5, "time": 4, "note": "x"}\n',
        "[3, 4]\n[4, 5.5]\n",
    ):
        assert feed(LEVELS, given) == (0, ["3,4", "4,5.5"], ""), given
    assert feed(LEVELS, plain.encode("cp500"), "--encoding=cp500")[1] == ["3,4", "4,5.5"]
    status, rows, error = feed(LEVELS, '{"time": 3, "level": 4}\n{"time": 4, "le\n')
    assert (status, rows) == (2, ["3,4"])
    assert "Line 2 is not one whole JSON value" in error
    assert "is not text" in feed(LEVELS, gzip.compress(plain.encode()))[2]


def test_a_log_feeds_a_cox_process_into_the_new_year(feed):
    log = "".join(f"Dec 31 2{k}:00:00 mail cron[9]: job{' done' * k}\n" for k in range(4))
    given = "Dec 31 23:30:00 mail sshd[1]: a b\n  more\nJan  1 00:30:00 mail sshd[1]: c\n"
    status, rows, error = feed((log, f"--model={COX}", "--year=2023", "--unit=hour"), given)
    assert (status, [row[:16] for row in rows]) == (0, ["2023-12-31T23:30", "2024-01-01T00:30"])
    assert "Passed over 1 line" in error


def test_python_keeps_the_reading_too_and_it_is_no_reason_to_refit(feed, tmp_path):
    series, path = mm.read_series(io.StringIO(MILLISECONDS[0]), unit="second"), tmp_path / "fit.nc"
    options = QUICK | {"progress": False, "file": path}
    fit = pomp.Gaussian().fit(series, **options)
    same = mm.Series(series.times, series.values, unit="second")
    assert pomp.Gaussian().fit(same, **options).provenance == fit.provenance
    pomp.Gaussian().fit(mm.load(path).data, **options | {"seed": 2})
    assert feed(MILLISECONDS, "60000,9.5\n") == (0, ["60,9.5"], "")


def test_a_mistyped_first_time_leaves_the_state_usable(feed, tmp_path):
    file, state = ("time,n\n0,5\n50,4\n100,6\n", "--unit=hour"), f"--state={tmp_path / 'state'}"
    for time in (104, 105):  # a new filter, and then a resumed one
        status, rows, error = feed(file, f"1040000,5\n{time},5\n", state)
        assert (status, rows, "--max-gap" in error) == (2, [f"{time},5"], True)
    assert feed(file, "20000,5\n", state, "--max-gap=3 years")[:2] == (0, ["20000,5"])
    assert "--max-gap must be a positive" in feed(file, "", "--max-gap=0")[2]
    assert feed(file, "1040000,5\n", "--fresh")[0] == 0


def test_a_fit_is_not_called_a_damaged_state(feed, tmp_path):
    status, _, error = feed(DAYS, "", "--state", tmp_path / "fit.nc")
    assert (status, "mm.load" in error, "damaged" in error) == (2, True, False)


def test_forecast_and_simulate_write_a_file_only_once(feed, run, tmp_path):
    feed(DAYS, "")
    simulate = ["simulate", "--model=Poisson(OrnsteinUhlenbeck)", "--end=3", "--seed=1"]
    simulate += ['--params={"mean": 1, "reversion": 1, "volatility": 1}']
    for command in (["forecast", tmp_path, "--horizon=2 days", "--draws=50"], simulate):
        out = tmp_path / f"{command[0]}.csv"
        assert run("pomp", *command, "--out", out)[0] == 0
        assert out.read_text() == run("pomp", *command)[1]
        assert "add --force" in run("pomp", *command, "--out", out)[2]
        assert run("pomp", *command, "--out", out, "--force")[0] == 0
        assert "names a fit" in run("pomp", *command, "--out", tmp_path / "fit.nc", "--force")[2]
    assert list(pd.read_csv(tmp_path / "forecast.csv")) == [
        "time",
        "mean",
        "median",
        "lower",
        "upper",
    ]


@pytest.mark.parametrize("level", ["Poisson()", COX])
def test_simulate_takes_the_unit_that_a_period_needs(run, level):
    values = ("drift=0", "initial_mean=0", "initial_sd=0", "volatility=0")
    flags = [f"--param=level.{each}" for each in values] + ["--end=30", "--seed=1"]
    flags += [f"--param=daily.{each}" for each in ("mean=1", "reversion=1", "volatility=0")]
    by_text, by_number = (
        ["pomp", "simulate", f"--model={level} + Seasonal({period}, name='daily')", *flags]
        for period in ("'1 day'", 24)
    )
    assert "--unit" in run(*by_text)[2]
    assert run(*by_text, "--unit=hour") == (0, run(*by_number)[1], "")


def test_render_takes_an_engine(run):
    shown = run("pomp", "render", "--model=Poisson", "--engine=embedded")[1]
    assert shown == pomp.Poisson().stan_code("embedded")


def test_ties_of_a_cox_process_have_their_flags(run):
    fit, given = ["pomp", "fit", "-", *FLAGS, f"--model={COX}"], "time\n1\n2\n2\n4\n"
    assert "3 events" in run(*fit, "--ties=drop", given=given)[1]
    assert "resolution, 0.25" in run(*fit, "--resolution=0.25", given=given)[2]
    assert "for a Cox process" in run(*fit, "--model=Poisson", "--ties=drop", given=given)[2]

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from pystan_mm.core.errors import DataWarning
from pystan_mm.data import as_windows
from pystan_mm.io import read_events
from pystan_mm.io.events import inspect_events

MARKS = {
    "scedc_title_rows.txt": "MAG",
    "knmi_compact_date_time.csv": "MAG",
    "usgs_dayfirst_excel_mangled.csv": "mag",
    "bitcoin_trades_ties.csv": "d.price_int",
    "jma_semicolon_offset.csv": "magnitude",
    "usgs_one_day.xlsx": "mag",
}


@pytest.mark.parametrize("name", MARKS)
def test_messy_files_read_as_expected(shared, name):
    folder = shared / "data" / "messy"
    expected = json.loads((folder / "expected.json").read_text())["files"][name]
    with pytest.warns(DataWarning, match="line 161") if "mangled" in name else nullcontext():
        facts = inspect_events(folder / name, marks=MARKS[name])
    keys = ("n_events", "first", "last", "ties")
    assert {key: facts[key] for key in keys} == {key: expected[key] for key in keys}
    assert facts["marks"][MARKS[name]]["kind"] == "number"
    events = read_events(folder / name, unit="second", ties="keep")
    assert np.ptp(events.times) == pytest.approx(expected["span_seconds"], abs=1e-5)


@pytest.mark.parametrize("name", ["lama_mmmpp", "quakes_phuket", "email_pair", "spikes_cockroach"])
def test_clean_files_keep_every_digit(shared, name):
    path = shared / "data" / f"{name}.csv"
    written = sorted(map(float, pd.read_csv(path, dtype=str)["time"]))
    assert read_events(path, ties="keep").times.tolist() == written


def test_tied_trades_are_spread_within_their_second(shared):
    path = shared / "data" / "messy" / "bitcoin_trades_ties.csv"
    stamps = read_events(path, unit="second", ties="keep").times
    with pytest.warns(DataWarning, match="1119 of 2000"):
        times = read_events(path, unit="second").times
    assert np.abs(times - stamps).max() < 0.5
    assert np.diff(times).min() == pytest.approx(1 / np.unique(stamps, return_counts=True)[1].max())


def test_mice_windows(shared):
    fights, windows = (shared / "data" / f"mice_{name}.csv" for name in ("fights", "windows"))
    table = pd.read_csv(windows).set_index(["cohort", "window"])
    for options in (
        {"group": ["cohort", "window"]},
        {"time": "time_cum", "start": "start_cum", "end": "end_cum"},
    ):
        sequences = read_events(fights, windows=windows, ties="keep", **options)
        assert {key: len(events) for key, events in sequences.items()} == table[
            "n_fights"
        ].to_dict()
    pairs = read_events(
        fights,
        group=["cohort", "actor", "recipient"],
        windows=windows,
        where="cohort == 16",
        ties="keep",
    )
    assert as_windows(pairs).n_events == 929
    assert len(pairs) == len({pair for pair, _ in pairs}) * len(table.loc[16])

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.data import Events
from pystan_mm.io import read_events

FRAME = pd.DataFrame(
    {
        "time": pd.to_datetime(["2024-01-31 00:00:00.000", "2024-02-01 06:30:00.250"]),
        "mag": [1.125, None],
        "site": ["Zürich", "b"],
    }
)
EXPECTED = Events(FRAME["time"], marks=FRAME[["mag", "site"]])
CSV = FRAME.to_csv(index=False)


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("events.csv", CSV)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


FILES = {
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": saved(zipped),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "xlsx": saved(FRAME.to_excel),
    "parquet": saved(FRAME.to_parquet),
    "indexed parquet": saved(FRAME.set_index("time").to_parquet),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    **{
        f"json {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("records", "columns", "split", "index", "table")
    },
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_events(read, name):
    assert read(FILES[name], marks=["mag", "site"]) == EXPECTED


@pytest.mark.parametrize("table", [FRAME, pl.from_pandas(FRAME), FRAME.to_dict("list")])
def test_tables_in_memory(table):
    assert read_events(table, marks=["mag", "site"]) == EXPECTED


def test_paths_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "é (copy).XLSX"  # the content decides, not the name
    path.write_bytes(CSV.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES["gzip"])))
    for source in (path, str(path), "-"):
        assert read_events(source, marks="mag,site") == EXPECTED
    for source, message in (
        (tmp_path / "absent", "no file"),
        (tmp_path, "Cannot read"),
        (3, "int"),
    ):
        with pytest.raises(InputError, match=message):
            read_events(source)


@pytest.mark.parametrize(
    "content",
    [
        saved(lambda stream: np.save(stream, [1.5, 2.5, 4])),
        saved(lambda stream: np.save(stream, [[1.5, 9], [2.5, 3], [4, 5]])),
        saved(lambda stream: np.savez(stream, time=[1.5, 2.5, 4], mag=[1, 2, 3])),
        "[1.5, 2.5, 4]",
        '{"unit": "s", "times": [1.5, 2.5, 4]}',
        json.dumps({"features": [{"properties": {"time": t}} for t in (1.5, 2.5, 4)]}),
    ],
)
def test_arrays_and_nested_json(read, content):
    assert read(content).times.tolist() == [1.5, 2.5, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(lambda stream: np.save(stream, np.array([{}]))), "not Python objects"),
        (FILES["gzip"][:-9], "whole"),
        (FILES["xlsx"][:-90], "whole"),
        (FILES["parquet"][:-9], "whole"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xlsx"),
        (bytes(range(256)), "not text"),
        ('{"time": 1}\n\n{"time": }\n', "line 3"),
        ('{"time": 1}\n\n{"time": null}\n', "line 3"),
        ('{"time": [1, 2], "mag": [1]}', "equal length"),
        ("[]", "no events"),
        (workbook(data=[["time"], [1], ["#DIV/0!"], [3]]), "row 3"),
    ],
    ids=range(11),
)
def test_damaged_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_parquet_without_pyarrow_names_the_cure(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read(FILES["parquet"])


def test_a_code_page_matters_only_for_text_that_is_used(read):
    content = "time,site\n1,Київ\n".encode("cp1251")
    assert read(content).times.tolist() == [1]
    with pytest.warns(DataWarning, match="--encoding"):
        read(content, marks="site")
    assert read(content, marks="site", encoding="cp1251").marks.tolist() == ["Київ"]
    with pytest.raises(InputError, match="not valid utf-8"):
        read(content, encoding="utf-8")


def test_sheets(read, dates):
    rows = [[], [None, "Date", "Time"], [None, dt.date(2024, 1, 31), dt.time(13, 5)]]
    assert dates(read(workbook(notes=[["Made", 2024]], data=rows))) == ["2024-01-31T13:05:00"]
    both = workbook(a=[["time"], [1]], b=[["time"], [2]])
    assert read(both, sheet="B").times.tolist() == [2]
    for sheet in (None, "c"):
        with pytest.raises(InputError, match="'a', 'b'"):
            read(both, sheet=sheet)


def test_narrow_floats_in_a_file_are_warned_of(read):
    with pytest.warns(DataWarning, match="float32"):
        read(saved(lambda stream: np.save(stream, np.float32([1.7e9, 1.7e9 + 999]))))

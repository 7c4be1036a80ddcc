"""A small file that unpacks to a large one is refused before the memory is set aside."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.core.size_limit import LIMIT_VARIABLE
from tests.io.test_misreadings import workbook

TIMES = np.arange(3000) + 0.5
TEXT = b"time\n" + "\n".join(map(str, TIMES)).encode()
# Leaves room for 0.4 GB more than the imports take, and tries each file.
UNDER_A_CAP = """
import resource, sys
import openpyxl, pandas, psutil, pyarrow.parquet
import pystan_mm as mm
import pystan_mm.io.tables.sources
resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 4 * 10**8,) * 2)
for path in sys.argv[1:]:
    try:
        print(len(mm.read_events(path)))
    except mm.InputError as error:
        print(error)
"""


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def zipped(name, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def declaring(length):
    header = {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


FORMATS = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: zipped("a.csv", TEXT),
    "zip by bzip2": lambda: zipped("a.csv", TEXT, zipfile.ZIP_BZIP2),
    "nested": lambda: zipped("a.csv.gz", gzip.compress(TEXT)),
    "npz": lambda: saved(np.savez_compressed, time=TIMES),
    "xlsx": lambda: workbook([["time"], *([time] for time in TIMES)]),
    "parquet": lambda: saved(pd.DataFrame({"time": TIMES}).to_parquet),
}


@pytest.mark.parametrize("name", FORMATS)
def test_the_limit_is_stated_and_can_be_raised(read, monkeypatch, name):
    content = FORMATS[name]()
    monkeypatch.setenv(LIMIT_VARIABLE, "1e-5")
    with pytest.raises(mm.InputError, match=f"limit of 1e-05 GB.*{LIMIT_VARIABLE}"):
        read(content)
    monkeypatch.setenv(LIMIT_VARIABLE, "0.01")
    assert read(content).times.tolist() == TIMES.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_gigabytes_are_refused_in_little_memory(tmp_path, monkeypatch):
    import pyarrow as pa
    import pyarrow.parquet

    zeros = bytes(10**7)
    labels = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["x" * 100_000])
    repeated = pa.table({"time": np.zeros(50_000), "label": labels})
    files = {
        "a.gz": gzip.compress(zeros) * 500,
        "a.bz2": bz2.compress(zeros) * 500,
        "a.xz": lzma.compress(zeros, preset=0) * 500,
        "rows.gz": gzip.compress(b"\n" * 10**7, 1),
        "columns.gz": gzip.compress(b"1," * 10**6, 1),
        "columns.npy.gz": gzip.compress(saved(np.save, np.zeros((2, 10**6), np.int8)), 1),
        "a.npy": declaring(10**9),
        "a.npz": zipped("time.npy", declaring(10**9)),
        "a.xlsx": workbook([["time", *[None] * 16_000, "x"], *([k] for k in range(2000))]),
        "a.parquet": saved(lambda f: pyarrow.parquet.write_table(repeated, f, store_schema=False)),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setenv(LIMIT_VARIABLE, "0.05")
    command = [sys.executable, "-c", UNDER_A_CAP, *(tmp_path / name for name in files)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout.count("more than the limit of 0.05 GB") == len(files), done


@pytest.mark.parametrize("name", [*FORMATS, "npy"])
def test_a_file_cut_short_is_refused(read, name):
    content = saved(np.save, TIMES) if name == "npy" else FORMATS[name]()
    with pytest.raises(mm.InputError, match="whole"):
        read(content[: len(content) // 2])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_anywhere_in_an_npz_is_refused_or_harmless(read, save):
    content, refused = saved(save, time=TIMES[:5]), 0
    for at in range(4, len(content), 3):
        try:
            events = read(content[:at] + b"\xff\xff" + content[at + 2 :])
        except mm.InputError:
            refused += 1
        else:
            assert events.times.tolist() == TIMES[:5].tolist()
    assert refused > 40

"""What differs between machines: encodings, drives, permissions, full disks and threads."""

import csv
import io
import ntpath
import os
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.io.writing import protect, replacing, unprotect, withdraw, write_csv
from pystan_mm.results.storage import write_whole

ROOT = Path(__file__).parents[2]
LABELS = st.text("ax1,;\t\r\n\"' =+-@", min_size=1, max_size=8)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def csv_rows(labels, separator):
    stream = io.StringIO(newline="")
    write_csv(pd.DataFrame({"time": 1.5, "label": labels}), stream)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline=""), delimiter=separator))


@given(st.lists(LABELS, max_size=20))
def test_no_label_starts_a_formula_whatever_a_spreadsheet_splits_at(labels):
    labels = ["x\r=1+1", "a;=1+1;b", 'a;"=1', "a\t@b", *labels]
    for separator in ",;\t":
        cells = [cell for row in csv_rows(labels, separator) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert [unprotect(row[1]) for row in csv_rows(labels, ",")[1:]] == labels


def test_such_labels_are_read_back_and_others_are_left_alone(tmp_path):
    labels = ["a;=1+1;b", "a;'=1", "a;b", "it's 3-2"]
    write_csv(pd.DataFrame({"time": [1, 2, 3, 4], "label": labels}), tmp_path / "e.csv")
    assert mm.read_events(tmp_path / "e.csv", marks="label").marks.tolist() == labels
    assert list(map(protect, labels[2:])) == labels[2:]
    assert '\n3,"a;b"\n' in (tmp_path / "e.csv").read_text()


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
@pytest.mark.parametrize("removed", [False, True])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_private(tmp_path, mode, removed):
    (path := tmp_path / ("long" * 63)).write_text("earlier")
    path.chmod(mode)
    if removed:
        withdraw(path)
    with replacing(path) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
        draft.write_text("later")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("later", mode)


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole(path, b"page")
        assert (reader.read(), path.is_fifo()) == (b"page", True)


def test_a_code_page_escapes_messages_and_leaves_tables_whole(tmp_path, monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="")
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr("pystan_mm.cli.commands.report.report_html", lambda *a, **k: "page")
    fit, page = ROOT / "tests/formats/1/poisson.nc", tmp_path / "地震.html"
    assert main(["report", str(fit), "--out", str(page)]) == 0
    write_csv(pd.DataFrame({"label": ["地震"]}), sys.stdout)
    output.flush()
    assert output.buffer.getvalue().endswith("\\u5730\\u9707.html\nlabel\n地震\n".encode())
    assert output.encoding == "cp1252"


def test_data_on_another_drive_are_named_in_full(tmp_path, monkeypatch):
    from pystan_mm.cli import build_parser, config

    args = build_parser().parse_args(["fit", "poisson", str(tmp_path / "e.csv")])
    args.digests = None
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("D:/e.csv", "C:/out"))
        text = config.config_text(args, tmp_path / "out", None)
    assert tomllib.loads(text)["data"]["file"] == (tmp_path / "e.csv").resolve().as_posix()


@posix
def test_a_full_disk_or_a_damaged_file_in_the_cache_stops_no_compiled_call(tmp_path):
    (tmp_path / "loops.py").write_text(
        "from pystan_mm.numerics.compiled import compiled\n"
        "@compiled\ndef inner(x): return x + 1\n@compiled\ndef outer(x): return 2 * inner(x)\n"
    )
    script = """if True:
        import importlib, pathlib, resource, sys
        folder = pathlib.Path(sys.argv[1])
        sys.path.insert(0, str(folder))
        import loops
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        for limits in ((10, usual[1]), usual, usual):
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            print(importlib.reload(loops).outer(1), len(kept := list(folder.rglob("*.nbi"))))
            for index in kept:
                index.write_bytes(index.read_bytes()[:30])
    """
    assert python(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "4 0\n4 2\n4 2\n"


def test_the_engine_works_where_another_thread_imported_stanli_first():
    script = """if True:
        import threading
        thread = threading.Thread(target=__import__, args=["stanli"])
        thread.start(), thread.join()
        import pystan_mm as mm
        print(round(mm.MMPP().mle(mm.Events([1, 2, 2.5, 7], 0, 10)).log_likelihood))
    """
    assert python(script) == "-8\n"


@pytest.mark.parametrize(
    ("system", "machine", "capped"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_numba_is_capped_only_on_intel_macs(system, machine, capped):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    where = {"sys_platform": system, "platform_machine": machine}
    ours = [each for each in map(Requirement, project["dependencies"]) if each.name == "numba"]
    applied = [each.specifier for each in ours if not each.marker or each.marker.evaluate(where)]
    assert all("0.62.1" in each for each in applied)
    assert all("0.63.0" in each for each in applied) != capped

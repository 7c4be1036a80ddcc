import json

import pytest

from pystan_mm.cli import build_parser
from pystan_mm.cli.flags import options_for
from pystan_mm.io.events import read_events


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "events.csv"
    rows = ["01/02/2024,10:00,3,a", "01/02/2024,10:00,,a", "01/02/2024,10:01,5,b"]
    path.write_text("\n".join(["Log", "date,time,mag,site", *rows]))
    return str(path)


def inspect(*arguments):
    parser = build_parser()
    args = parser.parse_args(["inspect", *arguments])
    args.run(args)


def test_json_gives_the_times_as_written(path, capsys):
    inspect(path, "--monthfirst", "--marks", "mag", "--unit", "s", "--group", "site", "--json")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["first"], facts["last"]) == ("2024-01-02T10:00:00", "2024-01-02T10:01:00")
    assert (facts["n_events"], facts["ties"], facts["windows"]) == (3, 1, 2)
    assert facts["marks"]["mag"] == {"kind": "number", "missing": 1, "min": 3, "mean": 4, "max": 5}


def test_text_says_how_the_file_was_read(path, capsys):
    inspect(path, "--dayfirst", "--marks", "site", "--unit", "s")
    shown = capsys.readouterr().out
    for part in ("'date + time'", "day first", "60 second", "2 categories", "line 1 (not data)"):
        assert part in shown


def test_arguments_mirror_read_events(path):
    parser = build_parser().parse_args(["inspect", path]).parser
    assert "--time-format" in parser.format_help()
    words = "--time date --time time --dayfirst --ties keep --start 2024-02-01 --where mag>1"
    events = read_events(
        path, **options_for(read_events, parser.parse_args([path, *words.split()]))
    )
    options = {"dayfirst": True, "start": "2024-02-01", "where": "mag > 1"}
    assert events == read_events(path, **options)

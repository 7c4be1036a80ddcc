"""Whatever is written, in any dialect, reads back the same."""

import csv
import datetime as dt
import gzip
import io
import warnings

from hypothesis import given, settings
from hypothesis import strategies as st

from pystan_mm.core.errors import DataWarning, InputError

PATTERNS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M:%S",
    "%B %d, %Y %H:%M:%S",
    "%Y%m%d%H%M%S",
]
DIALECTS = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", ",,"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "title": st.sampled_from([[], ["My events", ""], ["# Exported: 2024-01-05"]]),
        "footer": st.sampled_from([[], ["", ""], ["# 12 rows"]]),
        "case": st.sampled_from([str.lower, str.upper]),
        "order": st.permutations([0, 1, 2]),
        "copies": st.sampled_from([1, 1, 1, 320]),
        "compress": st.booleans(),
    }
)
LABELS = st.sampled_from(["a", "two words", "x,y", "p;q", "é", "東京"])
SIZES = st.integers(-99_999, 99_999).map(lambda n: n / 100)


def write(rows, dialect):
    separator, decimal = dialect["marks"]
    rows = rows * -(-dialect["copies"] // len(rows))
    stream = io.StringIO()
    writer = csv.writer(
        stream, delimiter=separator, quoting=dialect["quoting"], lineterminator="\n"
    )
    for row in [list(map(dialect["case"], ["time", "size", "label"])), *rows]:
        cells = [repr(c).replace(".", decimal) if isinstance(c, float) else c for c in row]
        writer.writerow([cells[i] for i in dialect["order"]])
    lines = [*dialect["title"], *stream.getvalue().splitlines(), *dialect["footer"]]
    data = dialect["newline"].join(lines).encode(dialect["encoding"])
    return gzip.compress(data) if dialect["compress"] else data, rows


def columns(rows):
    return [list(column) for column in zip(*sorted(rows, key=lambda row: row[0]), strict=True)]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.floats(-1e4, 1e4), SIZES, LABELS), min_size=1, max_size=9), DIALECTS)
def test_numbers(read, rows, dialect):
    data, rows = write(rows, dialect)
    events = read(data, marks=["size", "label"], ties="keep")
    assert [events.times.tolist(), *(m.tolist() for m in events.marks.values())] == columns(rows)


MOMENTS = st.integers(0, 5 * 10**9).map(lambda s: dt.datetime(1900, 1, 1) + dt.timedelta(seconds=s))


@settings(max_examples=60)
@given(st.lists(st.tuples(MOMENTS, SIZES, LABELS), max_size=9), st.sampled_from(PATTERNS), DIALECTS)
def test_dates(read, rows, pattern, dialect):
    rows = [*rows, (dt.datetime(2024, 1, 31), 0.5, "a")]
    data, written = write([(row[0].strftime(pattern), *row[1:]) for row in rows], dialect)
    events = read(data, marks=["size", "label"], ties="keep")
    found = [events.clock(events.times).tolist(), *(m.tolist() for m in events.marks.values())]
    assert found == columns(rows * (len(written) // len(rows)))


PIECES = ["time", "date", "1", "2.5", "2024-01-31", "12:30", "x", "NA", *',;\t "#{[-', "\n", "\n"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=16).map("".join))
def test_any_text_gives_events_or_a_message(read, text):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            assert len(read(text)) > 0
        except InputError as error:
            assert str(error).endswith((".", "?"))

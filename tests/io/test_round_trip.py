"""Known events, written in random dialects and layouts, are read exactly or refused with a cure."""

import bz2
import csv
import datetime as dt
import gzip
import io
import warnings
from dataclasses import dataclass

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pystan_mm import InputError, read_events

FIRST = dt.datetime(2023, 12, 5, 9, 15)
CLOCK = "%H:%M:%S"
# Each form of timestamp, and whether it has to be given as time_format.
FORMS = {
    f"%Y-%m-%d {CLOCK}": False,
    f"%Y-%m-%dT{CLOCK}.%f": False,
    f"%Y-%m-%dT{CLOCK}Z": False,
    f"%Y-%m-%d {CLOCK},%f": False,
    f"%Y/%m/%d {CLOCK}": False,
    f"%d.%m.%Y {CLOCK}": False,
    "%m/%d/%Y %I:%M:%S %p": False,
    f"%d %b %Y {CLOCK}": False,
    f"%d/%b/%Y:{CLOCK} +0000": False,
    f"%a %b %d {CLOCK} %Y +0000": False,
    f"%a, %d %b %Y {CLOCK} +0000": False,
    f"%b %d {CLOCK}": False,
    "%Y_%j_%Hh%Mm%Ss": True,
    f"%y%m%d-{CLOCK}:%f": True,
    "%y%m%d %H%M%S": True,
}
NOTES = ["open", "door ajar", "café", "a, b", "x; y", 'said "no"', "job 7 done 3 left", "50% | 3"]
TITLES = ["Export of the events", "# logger 4, firmware 1.2", "Site: north field", ""]
CONTINUATIONS = [
    ["Traceback (most recent call last):", '  File "a.py", line 3, in f', "KeyError: 7"],
    ["\tat a.B.run(B.java:12)", "\t... 4 more"],
    ["", "    Undo the change of 2021-05-06 10:11:12", ""],
]
PACKINGS = [bytes, bytes, gzip.compress, bz2.compress]
# What the reader may ask for, because some files do leave it open.
CURES = {"dayfirst": "(--dayfirst)", "decimal": "(--decimal)", "time": "(--time)"}


@dataclass
class Written:
    """A file, the options that it needs, those that settle any doubt, and its events."""

    lines: list[str]
    options: dict
    answers: dict
    times: list


def timestamps(random, form):
    size = random.choice([1, 2, 3, 4, 7, 20, 20, 170])
    seconds = sorted(random.sample(range(random.choice([4_000, 5_000_000])), size))
    parts = [random.randrange(1000) * ("%f" in form) for _ in seconds]
    times = [FIRST + dt.timedelta(0, s, 0, ms) for s, ms in zip(seconds, parts, strict=True)]
    texts = [t.strftime(form.replace("%f", f"{t.microsecond // 1000:03}")) for t in times]
    options = {"time_format": form} if FORMS.get(form) else {}
    options |= {} if "%y" in form.lower() else {"year": times[0].year}
    return times, texts, options


def table(random):
    form, separator = random.choice([*FORMS, *["number"] * 5]), random.choice(",;\t|")
    times, texts, options = timestamps(random, form)
    decimal = "." if separator == "," else random.choice(".,")
    if form == "number":
        times, options = [(t - FIRST).total_seconds() / 100 for t in times], {}
        texts = [f"{t:.2f}".replace(".", decimal) for t in times]
    columns = {random.choice(["time", "Timestamp", "event_time"]): texts}
    others = {
        "note": [random.choice(NOTES) for _ in times],
        "id": [str(k) for k in range(1, len(times) + 1)],
        "size": [f"{random.uniform(0, 9):.1f}".replace(".", decimal) for _ in times],
    }
    columns |= dict(random.sample(sorted(others.items()), random.randrange(4)))
    names = random.sample(list(columns), len(columns))
    rows = list(zip(*(columns[name] for name in names), strict=True))
    has_header = random.random() < 0.7 or len(rows) == 1  # a lone row of numbers is all times
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting).writerows(
        [names] * has_header + rows
    )
    titles = random.sample(TITLES, random.choice([0, 0, 1, 3])) if has_header else []
    lines = [*titles, *text.getvalue().splitlines(), *[""] * random.randrange(2)]
    answers = {"time": names.index(next(iter(columns))), "decimal": decimal}
    return Written(lines, options, answers | {"dayfirst": form.startswith("%d")}, times)


def log(random):
    form = random.choice(list(FORMS))
    times, texts, options = timestamps(random, form)
    layout = random.choice(
        [
            "{time} {level} {note}",
            "{time} - app - {level} - {note}",
            "[{time}] [{level}] {note}",
            "{level:<7} {time} [main] {note}",
            "{time} | {level:<7} | {note}",
            '192.0.2.{host} - - [{time}] "GET /{level} HTTP/1.1" 200 {host}',
            "{time} host{host} cron[{host}]: {note}",
        ]
    )
    lines, share = [], random.choice([0, 0.05, 0.5])
    for text in texts:
        level, note = random.choice(["INFO", "WARNING"]), random.choice(NOTES)
        lines.append(layout.format(time=text, level=level, note=note, host=random.randrange(99)))
        lines += random.choice(CONTINUATIONS) if random.random() < share else []
    return Written(lines, options, {"dayfirst": form.startswith("%d")}, times)


def as_bytes(random, lines):
    end, encoding = (
        random.choice(["\n", "\r\n", "\r"]),
        random.choice(["utf-8", "utf-8-sig"] * 2 + ["utf-16", "cp1252"]),
    )
    return random.choice(PACKINGS)((end.join(lines) + random.choice([end, ""])).encode(encoding))


def read_back(data, written):
    """The times, after answering what the reader asks. A refusal that asks nothing is raised."""
    options = dict(written.options)
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                events = read_events(io.BytesIO(data), **options)
        except InputError as error:
            asked = [name for name in written.answers if CURES[name] in str(error)]
            if not (asked := [name for name in asked if name not in options]):
                raise
            options[asked[0]] = written.answers[asked[0]]
            continue
        if events.origin is None:
            return events.times.tolist()
        return [events.clock(t).round("ms").tz_localize(None) for t in events.times]


@pytest.mark.parametrize("write", [table, log])
@settings(max_examples=100)
@given(random=st.randoms(use_true_random=True))
def test_known_events_are_read_exactly_or_the_refusal_names_its_cure(write, random):
    written = write(random)
    assert read_back(as_bytes(random, written.lines), written) == written.times, written.lines

"""How long a million-row CSV file takes to read, against pandas alone.

pandas only parses the file, dates included. `read_events` also finds its layout, checks every
row, sorts, and puts dates on a float scale.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pystan_mm.io import read_events

ROWS = 1_000_000
REPEATS = 3


def _best_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Take turns, so that a busy machine slows all the jobs alike."""
    best = [np.inf] * len(jobs)
    for _ in range(REPEATS):
        for index, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def measure() -> list[tuple[str, str, str]]:
    """Rows of (measure, target, result)."""
    generator = np.random.default_rng(1)
    milliseconds = np.cumsum(generator.integers(1, 30_000, ROWS))
    size = generator.normal(3, 1, ROWS).round(2)
    columns = {
        "numbers": (np.cumsum(generator.exponential(1, ROWS)), None),
        "ISO dates": (np.datetime64("2024-01-01", "ms") + milliseconds.astype("m8[ms]"), ["time"]),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv"
        for name, (times, dates) in columns.items():
            pd.DataFrame({"time": times, "size": size}).to_csv(path, index=False)
            ours, theirs = _best_seconds(
                partial(read_events, path, marks="size"),
                partial(pd.read_csv, path, parse_dates=dates),
            )
            result = f"{ours / theirs:.1f}x ({ours:.2f} s against {theirs:.2f} s)"
            rows.append((f"Read a million-row CSV of {name}", "at most 3x pandas", result))
    return rows


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ")

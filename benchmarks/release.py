"""The time of one gradient of today's programs, over that of the last release's.

The release comes from the git history, and writes its programs and data in a process of its own.
Both programs then run here, on the same engine, events and point, in alternating turns.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import release_cases
from benchmarks.cases import Row
from benchmarks.gradients import Timer, cmdstan_timer, embedded_timer
from benchmarks.release_cases import CASES
from pystan_mm.stan import cmdstan

RELEASE = "e6a5477"
TARGET = 1.10
ROOT = Path(__file__).parents[1]
_ROUNDS = 6
# The turns of a round. CmdStan's clock is coarse, so each of its turns is long.
_TURNS = {"embedded": 15, "cmdstan": 3}


def archive() -> bytes | None:
    """The release's package and templates as a tar file, or None without the git history."""
    command = ["git", "archive", RELEASE, "pystan_mm", "templates"]
    try:
        return subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None


def released(source: bytes, names: Sequence[str]) -> dict[str, Any]:
    """For each case, the release's ``windows``, ``code``, ``data`` and ``point``."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=source, cwd=folder, check=True)
        run = subprocess.run(
            [sys.executable, "-P", release_cases.__file__, *names],
            env=os.environ | {"PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            check=True,
        )
    answer = json.loads(run.stdout)
    if not Path(answer["package"]).is_relative_to(folder):
        raise RuntimeError(f"The release's process imported {answer['package']} instead.")
    return dict(answer["cases"])


def paired_times(timer: Callable[..., Timer], turns: int, *programs: tuple[Any, ...]) -> Any:
    """A row for each turn, with the time of each program.

    The two times of a turn meet the same disturbances, so the median of their ratios holds on a
    busy machine. Each round loads both programs anew and in the other order, since a program's
    place in memory changes its speed.
    """
    rows = []
    for count in range(_ROUNDS):
        order = slice(None, None, (-1) ** count)
        timers = [timer(*program) for program in programs[order]]
        rows += [[each() for each in timers][order] for _ in range(turns)]
    return np.array(rows)


def measure(names: Sequence[str] = tuple(CASES)) -> Iterator[Row]:
    if (source := archive()) is None:
        yield f"gradients against {RELEASE}", "", "not measured: git cannot find that commit here"
        return
    timers: dict[str, Callable[..., Timer]] = {"embedded": partial(embedded_timer, duration=0.01)}
    if obstacle := cmdstan.obstacle():
        yield f"gradients against {RELEASE} on CmdStan", "", f"not measured: {obstacle}"
    else:
        timers["cmdstan"] = cmdstan_timer
    for name, old in released(source, names).items():
        new = release_cases.inputs(CASES[name], old["windows"])
        point = {key: np.array(value) for key, value in old["point"].items()}
        for engine, timer in timers.items():
            programs = ((each["code"][engine], each["data"], point) for each in (new, old))
            times = paired_times(timer, _TURNS[engine], *programs)
            ratio, (ours, theirs) = np.median(times[:, 0] / times[:, 1]), times.min(axis=0) * 1e6
            yield (
                f"gradient against {RELEASE}, {name}, {engine}",
                f"at most {TARGET:.2f}x its time",
                f"{ratio:.2f}x (at best {ours:,.1f} µs, against {theirs:,.1f})"
                + ", over the target" * bool(ratio > TARGET),
            )

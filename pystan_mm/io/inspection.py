"""How a file was read, as plain values, for the user to check before fitting."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.data.ties import estimate_resolution
from pystan_mm.data.windows import as_windows
from pystan_mm.io.events import read_with_facts


def inspect_events(source: Any, **options: Any) -> dict[str, Any]:
    """Read as `read_events` does and describe the result, with times as written, not spread."""
    if options.get("ties", "spread") == "spread":
        options["ties"] = "keep"
    result, facts = read_with_facts(source, **options)
    windows = as_windows(result)
    one = windows.events[0]  # a file's windows share their scale
    times = np.concatenate([events.times for events in windows.events])

    def shown(extreme: Any, values: Any) -> Any:
        if any(value is None for value in values[:1]) or not len(values):
            return None
        time = one.clock(extreme(values))
        return time if one.origin is None else time.isoformat()

    resolution = options.get("resolution") or estimate_resolution([e.times for e in windows.events])
    starts = [events.start for events in windows.events if events.start is not None]
    return {
        **facts,
        "timezone": None if one.origin is None or one.origin.tz is None else str(one.origin.tz),
        "unit": windows.unit,
        "n_events": windows.n_events,
        "first": shown(np.min, times),
        "last": shown(np.max, times),
        "start": shown(np.min, starts),
        "end": shown(np.max, [events.end for events in windows.events]),
        "ties": sum(events.n_ties for events in windows.events),
        "resolution": resolution and float(f"{resolution:.6g}"),
        "windows": len(windows.events),
        "empty_windows": sum(not len(events) for events in windows.events),
        "marks": {
            name: _describe(np.concatenate([e.mark_columns[name] for e in windows.events]))
            for name in one.mark_columns
        },
    }


def _describe(mark: NDArray[Any]) -> dict[str, Any]:
    if mark.dtype == object:
        counts = Counter(mark.tolist())
        missing = counts.pop(None, 0)
        commonest = dict(sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:10])
        return {"kind": "text", "missing": missing, "categories": len(counts), "counts": commonest}
    known = mark[~np.isnan(mark)]
    summary = {"kind": "number", "missing": mark.size - known.size}
    if known.size:
        summary |= {name: float(getattr(known, name)()) for name in ("min", "mean", "max")}
    return summary

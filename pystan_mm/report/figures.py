"""The report's plots, as images inside the page.

They are drawn on figures that pyplot never sees, so no window opens and none is left behind.
"""

import base64
import io
import math
import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pystan_mm import plots
from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.core.lazy import Axes
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.marks import mark_names
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.posterior.predictive import Predictive
from pystan_mm.plots import forest, style
from pystan_mm.plots.checks import STATISTICS, draw_statistic, shows_marks, statistics_of
from pystan_mm.plots.entries import Entry, entries, varying_entries
from pystan_mm.plots.forecasts import first_living
from pystan_mm.plots.parameters import draw_entry, draw_ranks, rank_shares
from pystan_mm.plots.span import affordable_draws
from pystan_mm.results.fit import BaseFit

MOST_PANELS = 36
_MOST_FORESTS = 8
_MOST_TERMS = 12
_MOST_RANKS = 4
_FEWEST_FUTURES, _FUTURES = 100, 400
_DOTS_PER_INCH = 170
_PHONE = (4.2, 3.0)


class Picture(NamedTuple):
    """An image's data address, with a second one laid out for a narrow screen where needed."""

    title: str
    caption: str
    image: str
    narrow_image: str | None = None


def over_time(fit: Fit, window: Hashable, prob: float) -> list[Picture]:
    structure, shown = fit._likelihood.structure, list[tuple[str, str, Callable[..., Any]]]()
    if structure.states > 1:
        seen = "visit" if structure.visits else "event"
        caption = (
            f"Above, each {seen} in the row of its most probable state. Below, the probability of "
            f"each state, given all the {seen}s."
        )
        if structure.binned:
            caption = (
                "Above, each bin's observed rate in the colour of its most probable state. Below, "
                "the share of the bin that each state is expected to hold, given all the counts."
            )
        shown.append(("Hidden states", caption, partial(plots.states, fit, window=window)))
    if structure.types:
        caption = "The events of each type" + ", above the states' probabilities" * bool(shown)
        shown.append(("Event types", f"{caption}.", partial(plots.raster, fit, window=window)))
    if not (structure.visits or structure.binned):
        caption = "The slope is the event rate. A constant rate would follow the dashed line."
        shown.append(("Cumulative count", caption, partial(plots.counts, fit, window=window)))
    if not structure.visits:
        caption = "The event rate at each time, as estimated from all the events."
        if structure.binned:
            caption = "The event rate in each bin, as estimated from all the counts."
        shown.append(
            ("Intensity", caption, partial(plots.intensity, fit, window=window, prob=prob))
        )
    shown += [
        (
            f"The term “{term.name}”",
            f"What it does to {term.target}, with the band of its uncertainty.",
            partial(plots.effects, fit, term=term.name, window=window, prob=prob),
        )
        for term in structure.terms[:_MOST_TERMS]
    ]
    if structure.excites and not structure.stepwise:
        caption = "What one event adds to the event rate, as it ages."
        shown.append(("The kernel", caption, partial(plots.kernel, fit, prob=prob)))
    pictures = [_picture(*each, style.WIDE, _PHONE) for each in shown]
    return pictures + _of_branching(fit, prob)


def _of_branching(fit: Fit, prob: float) -> list[Picture]:
    structure = fit._likelihood.structure
    caption = "How many events of the row's type one event of the column's type sets off directly."
    return [
        _picture(
            "The branching matrix" + f" of state {state}" * (structure.states > 1),
            caption,
            partial(plots.branching, fit, state=state, prob=prob),
            (style.WIDE[0], min(3 + 0.4 * structure.type_count, style.WIDE[0])),
            (_PHONE[0], _PHONE[0] + 0.5),
        )
        for state in (structure.exciting if structure.types else ())
    ]


def of_forecast(fit: Fit, window: Hashable, prob: float) -> tuple[list[Picture], str]:
    """The forecast, and a note on it or on why there is none."""
    structure = fit._likelihood.structure
    label = first_living(fit) if window is None else window
    caption = "The count so far, and the range of what may follow."
    if structure.binned:
        caption = "The latest counts, and the range of each to come."
    if structure.visits:
        caption = "The probability of each state, up to the end of the window and beyond it."
    if structure.death is not None:
        caption += " Ahead, the states' probabilities add up to that of being alive."
    if window is None and label != fit._data.labels[0]:
        caption += " This is the first window that does not end in death."
    # Up to 250 futures each cost a pass over the window.
    draws = affordable_draws(fit, label, _FEWEST_FUTURES, _FUTURES)
    draws = _FEWEST_FUTURES if structure.visits else draws
    draw = partial(plots.forecast, fit, window=window, prob=prob, draws=draws)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            picture = _picture("Forecast", caption, draw, style.WIDE, _PHONE)
        except InputError as error:
            return [], f"This page has no forecast. {error}"
    return [picture], " ".join(str(each.message) for each in caught)


def of_residuals(fit: Fit, prob: float) -> Picture:
    what = "mark" if shows_marks(fit) else "bin's count"
    caption = (
        f"How far each {what} is above or below what the model expected from the past. A drift or "
        "a cycle here is one that the model lacks."
    )
    draw = partial(plots.residuals, fit, prob=prob)
    return _picture("Residuals", caption, draw, (style.WIDE[0], 2.6), _PHONE)


def of_predictive(result: Predictive, prob: float) -> list[Picture]:
    draw = partial(draw_statistic, result, prob=prob)
    return [
        _picture(STATISTICS[name], "", partial(draw, name=name), style.PANEL)
        for name in statistics_of(result)
    ]


def of_ranks(fit: BaseFit) -> list[Picture]:
    """The entries whose chains agree least, where the draws come from Markov chains."""
    if fit._shape[0] < 2 or fit.provenance["method"] not in ("nuts", "pmmh"):
        return []
    worst = sorted(_estimated(fit), key=lambda entry: -rank_shares(entry.draws).var())
    return [
        _picture(entry.label, "", partial(draw_ranks, fit, entry=entry), style.PANEL)
        for entry in worst[:_MOST_RANKS]
    ]


def of_gaps(fit: Fit, prob: float) -> list[Picture]:
    structure, high = fit._likelihood.structure, "silences longer"
    if structure.binned or structure.visits:
        high = f"{'counts' if structure.binned else 'marks'} higher"
    shown = [
        (
            "KS plot",
            "Under the right model, the whole curve usually stays in the band.",
            partial(plots.ks, fit, prob=prob),
        ),
        (
            "QQ plot",
            f"Points above the band are {high} than the model expects.",
            partial(plots.qq, fit, prob=prob),
        ),
    ]
    return [_picture(*each, (4.0, 3.2)) for each in shown]


def of_marks(fit: Fit) -> list[Picture]:
    caption = "Its observed values, with each state's law weighted by its share of them."
    if fit.model.states == 1:
        caption = "Its observed values, with the fitted law."
    return [
        _picture(
            f"The mark “{name}”", caption, partial(plots.marks, fit, mark=name), style.WIDE, _PHONE
        )
        for name, values in zip(
            mark_names(fit._likelihood.structure, fit._data.events[0]),
            fit._likelihood.marks,
            strict=True,
        )
        if not np.isnan(values).all()
    ]


def of_groups(fit: PooledFit, prob: float) -> tuple[list[Picture], int]:
    """The groups in each estimated parameter, and the number of plots left out."""
    every = [each for each in varying_entries(fit, by_group=True) if each.is_estimated]
    # A state has one colour, so only a parameter with one entry for each state shares a plot.
    counts = Counter((each.name, each.state) for each in every)
    crowded = {name for (name, _), count in counts.items() if count > 1}
    wanted = list(dict.fromkeys(e.label if e.name in crowded else e.name for e in every))
    sizes = [(width, forest.height(fit)) for width in (style.WIDE[0], _PHONE[0])]
    pictures = [
        _picture(name, "", partial(plots.groups, fit, parameter=name, prob=prob), *sizes)
        for name in wanted[:_MOST_FORESTS]
    ]
    return pictures, len(wanted) - len(pictures)


def of_parameters(fit: BaseFit, prob: float) -> tuple[list[Picture], int]:
    """A panel for each estimated entry, and the number left out, which are the last switches."""
    every = _estimated(fit)
    first = sorted(every, key=lambda e: bool(e.quantity and e.quantity.stem.is_generator))[
        :MOST_PANELS
    ]
    kept = {entry.label for entry in first}
    panels = [
        _picture(entry.label, "", partial(draw_entry, fit, entry=entry, prob=prob), style.PANEL)
        for entry in every
        if entry.label in kept
    ]
    return panels, len(every) - len(panels)


def _estimated(fit: BaseFit) -> list[Entry]:
    if isinstance(fit, Fit):
        return [entry for entry in varying_entries(fit) if entry.is_estimated]
    return entries(fit) if math.prod(fit._shape) > 1 else []


def _picture(
    title: str, caption: str, draw: Callable[["Axes"], Any], *sizes: tuple[float, float]
) -> Picture:
    from matplotlib.figure import Figure

    figure = Figure(sizes[0], layout="constrained")
    ax = figure.add_subplot()
    draw(ax)
    images = []
    for size in sizes:
        figure.set_size_inches(size)
        if legend := ax.get_legend():
            style.legend(ax, legend.legend_handles, [each.get_text() for each in legend.texts])
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, facecolor="white")
        images.append("data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode())
    return Picture(title, caption, *images)

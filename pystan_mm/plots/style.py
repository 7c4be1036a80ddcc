"""What all plots share: the states' colours, the axes, the legend and literal text.

Everything is set on the axes at hand, never in matplotlib's global settings.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core import InputError, listed
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.results.fit import BaseFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Petroff's ten colours (2021), chosen to stay apart under colour-vision deficiencies.
STATE_COLORS = (
    "#3f90da",
    "#ffa90e",
    "#bd1f01",
    "#94a4a2",
    "#832db6",
    "#a96b59",
    "#e76300",
    "#b9ac70",
    "#717581",
    "#92dadd",
)
# What belongs to no state is grey, so that a colour always means a state.
INK, MUTED, GREY, PALE = "#22262b", "#6b7280", "#aab1bc", "#dfe3e8"
WIDE, COMPACT, PANEL = (7.5, 3.2), (4.6, 3.6), (2.5, 1.75)
# For text that holds a user's words: a dollar sign there is no formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def color_of(state: int | None) -> str:
    return INK if state is None else STATE_COLORS[state]


def check_arguments(fit: Any, ax: Any, *, pooled: bool = False, families: bool = False) -> None:
    """``pooled`` says whether the plot takes a whole pooled fit, and ``families`` any other."""
    if isinstance(fit, PooledFit) and not pooled:
        raise InputError(
            "This plot shows one group at a time. Pass fit.group(label); the labels are "
            f"{listed(fit.groups)}."
        )
    if isinstance(fit, BaseFit) and not (families or isinstance(fit, Fit)):
        raise InputError(
            f"This plot is for models of event times. Use {fit._family}.plots, or plots.posterior."
        )
    if not isinstance(fit, BaseFit):
        raise InputError(
            f"A plot needs a Fit, not {type(fit).__name__}. Get one from model.fit(events) or "
            "pystan_mm.load(path)."
        )
    check_axes(ax)


def check_axes(ax: Any) -> None:
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes | None):
        raise InputError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. Leave it out for a new "
            "figure, and give every other option by name."
        )


def check_log(log: Any) -> None:
    if not isinstance(log, bool | np.bool_ | None):
        raise InputError(f"log must be True or False, not {log!r}. Leave it out to have it chosen.")


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The user's axes or those of a new figure, without the upper and right frame."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panel(
    ax: "Axes", row: int, column: int, rows: int, columns: int, left: float = 0, top: float = 0
) -> "Axes":
    """A cell of ``ax`` that keeps room for its labels, whatever size ``ax`` ends up with.

    ``left`` and ``top`` are further inches to keep free.
    """
    from matplotlib.transforms import Bbox

    def locate(*_: Any) -> Bbox:
        whole, inch = ax.bbox, ax.figure.dpi
        width, height = whole.width / columns, whole.height / rows
        x, y = whole.x0 + column * width, whole.y1 - row * height - top * inch
        bottom = y - max(height - (0.55 + top) * inch, 0.2 * height)
        cell = Bbox.from_extents(x + max(0.05 * width, left * inch), bottom, x + 0.93 * width, y)
        return cell.transformed(ax.figure.transSubfigure.inverted())

    cell = ax.inset_axes((0, 0, 1, 1))
    cell.set_axes_locator(locate)
    return cell


def legend(ax: "Axes", handles: Sequence[Any] = (), labels: Sequence[str] = ()) -> None:
    """A legend above the axes, where it can hide no data, in as few rows as their width allows."""
    from matplotlib import rcParams

    handles = handles or ax.get_legend_handles_labels()[0]
    labels = labels or [str(handle.get_label()) for handle in handles]
    inches = min(ax.bbox.width / ax.figure.dpi * 1.1, ax.figure.bbox.width / ax.figure.dpi - 1.1)
    room = 72 * inches / rcParams["font.size"]
    # Widths are estimated in ems, since nothing can be measured before the figure is laid out.
    widths = np.array([2.6 + 0.45 * len(label) for label in labels])
    columns = len(handles)
    while columns > 1 and sum(part.max() for part in np.array_split(widths, columns)) > room:
        columns -= 1
    ticks_above = any(tick.label2.get_visible() for tick in ax.xaxis.get_major_ticks(1))
    drawn = ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=2.2 if ticks_above else 0.2,
        borderpad=0.2,
        handlelength=1.5,
        handletextpad=0.5,
        columnspacing=1.2,
    )
    for text in drawn.texts:
        text.set(**LITERAL)


def count_ticks(ax: "Axes") -> None:
    """Whole numbers with thousands separators on the vertical axis."""
    from matplotlib.ticker import MaxNLocator

    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:,.0f}")


def log_ticks(ax: "Axes", bottom: float, top: float) -> None:
    """A logarithmic vertical axis, whose ticks are written as whole values."""
    from matplotlib import ticker

    ax.set(yscale="log", ylim=(bottom, top))
    multiples = (1, 2, 5) if top < 200 * bottom else (1,)
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=9))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def panels(ax: "Axes | None", count: int) -> tuple["Axes", list["Axes"]]:
    """The axes, and a cell of them for each of ``count`` small plots."""
    if count == 1:
        ax = axes(ax, COMPACT)
        return ax, [ax]
    columns = 2 if count == 4 else min(count, max(3, math.isqrt(count)))
    rows = math.ceil(count / columns)
    ax = axes(ax, (max(PANEL[0] * columns, 6), PANEL[1] * rows + 0.4))
    ax.set_axis_off()
    return ax, [panel(ax, *divmod(k, columns), rows, columns) for k in range(count)]


def plural(unit: str) -> str:
    return unit if unit.endswith("s") else f"{unit}s"


def percent(prob: float) -> str:
    return f"{100 * prob:.10g}%"


def value_ticks(ax: "Axes", logarithmic: bool, count: int) -> None:
    """About ``count`` ticks on the horizontal axis, each written as a whole value."""
    from matplotlib import ticker

    if logarithmic:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        # A short axis may hold only one power of ten.
        multiples = (1, 3) if high < 200 * low else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=count))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x:.10g}".replace("-", "\N{MINUS SIGN}"))

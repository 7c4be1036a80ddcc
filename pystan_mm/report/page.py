"""Filling the report's template. It escapes every value, so a user's text stays text."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import GroupFit, PooledFit
from pystan_mm.events.posterior.rescaling import can_check
from pystan_mm.events.simulation.population import unseen_group
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.entries import grouped_names
from pystan_mm.plots.span import Span, affordable_draws
from pystan_mm.report import families, figures
from pystan_mm.report.advice import advice
from pystan_mm.report.priors import prior_rows
from pystan_mm.report.simulated import simulated, surprises
from pystan_mm.report.summary import Row, table_rows
from pystan_mm.report.verdict import verdict, with_headline
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.summary import counted
from pystan_mm.stan.templates import environment

if TYPE_CHECKING:
    from jinja2 import Template

_FACTS = {
    "method": "Method",
    "engine": "Engine",
    "engine_version": "Engine version",
    "seed": "Seed",
    "chains": "Chains",
    "warmup": "Warm-up iterations per chain",
    "draws": "Draws per chain",
    "target_accept": "Target acceptance",
    "max_depth": "Maximum tree depth",
    "pareto_k": "Pareto k of the importance weights",
    "log_evidence_error": "Standard error of the log evidence",
    "modes": "Modes that were weighed",
    "jumps": "Moves between modes offered to each draw",
    "unmoved": "Share of the draws that took none",
    "integration_error": "Integration error of the log-likelihood",
    "sampling_seconds": "Seconds of sampling",
}
_ONLY_NUTS = ("warmup", "target_accept", "max_depth")
_NOT_FACTS = ("priors", "versions", "grouped", "group_sizes", "group_kinds", "applied", "reading")
_OF_EVENTS = ("advice", "of_gaps", "of_predictive", "predictive_note", "forecast", "forecast_note")
_MOST_UNFOLDED_GROUPS = 30
_FEWEST_CHECKED, _CHECKED = 20, 100


def report_html(
    fit: BaseFit, *, title: str | None = None, window: Hashable = None, prob: float = 0.95
) -> str:
    """One self-contained page: the verdict, summary, plots, checks, priors, program and provenance.

    Parameters
    ----------
    fit : a fit of any model
        A pooled fit's page compares the groups. For plots over time, pass ``fit.group(label)``.
    title : str, optional
        The heading; by default the model and the number of events.
    window : optional
        The key or position of the window that the plots over time show; the first by default.
        The forecast continues it, or by default the first window that does not end in death.
    prob : float
        The probability of the intervals and bands.

    Returns
    -------
    str
        HTML, to be saved as UTF-8.
    """
    style.check_arguments(fit, None, pooled=True, families=True)
    if not isinstance(fit, Fit):
        return _of_family(fit, title, window, checked_prob(prob))
    prob, whole = checked_prob(prob), fit._whole if isinstance(fit, GroupFit) else fit
    own = (
        _of_groups(fit, window, prob) if isinstance(fit, PooledFit) else _of_one(fit, window, prob)
    )
    windows = fit._data
    panels, left_out = figures.of_parameters(fit, prob)
    events = fit._data_text() if fit._is_applied else fit._likelihood.subject
    heading = f"{whole.model._title()}, fitted to {events}"
    if fit._whose and not fit._is_applied:
        heading = f"{whole.model._title()}: the {events} of {fit._whose}"
    return _template().render(
        own | _of_checks(fit, prob),
        title=title or heading,
        subtitle=f"{heading}. " * bool(title) + own["observed"],
        percent=style.percent(prob),
        unit=windows.unit,
        notes=fit._notes(),
        prior_notes=fit._prior_notes,
        pooled=isinstance(fit, PooledFit),
        one_group=bool(fit._whose),
        applied=fit._is_applied,
        varies=fit._likelihood.structure.varies,
        panels=panels,
        ranks=figures.of_ranks(fit),
        left_out=left_out,
        priors=prior_rows(whole),
        model=repr(whole.model),
        stan_code=fit.stan_code(),
        facts=_facts(fit),
        versions=fit.provenance["versions"],
    )


def _template() -> "Template":
    return environment().overlay(autoescape=True).get_template("report.html.jinja")


def _of_family(fit: BaseFit, title: str | None, window: Hashable, prob: float) -> str:
    own, (panels, left_out) = (
        families.of_family(fit, window, prob),
        figures.of_parameters(fit, prob),
    )
    return _template().render(
        dict.fromkeys(("states", "pooled", "one_group", "window", "averaged", *_OF_EVENTS)) | own,
        title=title or fit._heading(),
        subtitle=f"{fit._heading()}." * bool(title),
        verdict=with_headline(fit, [families.forecast_finding(fit)], "data"),
        percent=style.percent(prob),
        rows=table_rows(fit, prob),
        notes=fit._notes(),
        prior_notes=fit._prior_notes,
        applied=True,
        ranks=figures.of_ranks(fit),
        panels=panels,
        left_out=left_out,
        model=repr(fit.model),
        stan_code=fit._record.stan_code,
        facts=_facts(fit),
        versions=fit.provenance["versions"],
    )


def _of_checks(fit: Fit, prob: float) -> dict[str, Any]:
    structure, check = fit._likelihood.structure, None
    if can_check(fit._likelihood) and _has_values(fit):
        check = fit.check(draws=affordable_draws(fit, None, _FEWEST_CHECKED, _CHECKED))
    result, note = simulated(fit) if check else (None, "")
    failed = surprises(fit, result)
    return {
        "verdict": verdict(fit, check, failed if result else None),
        "advice": advice(fit, check, failed),
        "seen": "counts" if structure.binned else "visits" if structure.visits else "events",
        "check_title": check._title.lower() if check else "",
        "of_gaps": figures.of_gaps(fit, prob) if check else [],
        "residuals": figures.of_residuals(fit, prob) if check else None,
        "of_predictive": figures.of_predictive(result, prob) if result else [],
        "predictive": result,
        "predictive_note": note,
    }


def _has_values(fit: Fit) -> bool:
    """Whether any count, or any mark of a visit, was observed. Events need none."""
    likelihood = fit._likelihood
    if likelihood.structure.binned:
        return any(np.isfinite(each.mark_columns["count"]).any() for each in fit._data.events)
    return not likelihood.structure.visits or any(np.isfinite(m).any() for m in likelihood.marks)


def _of_one(fit: Fit, window: Hashable, prob: float) -> dict[str, Any]:
    span = Span.of(fit, window)
    forecast, note = figures.of_forecast(fit, window, prob)
    return {
        "forecast": forecast,
        "forecast_note": note,
        "observed": _observed(fit, span),
        "states": _states(fit, fit._record.posterior),
        "rows": table_rows(fit, prob),
        "window": str(span.label) if len(fit._data.events) > 1 else None,
        "over_time": figures.over_time(fit, window, prob) if span.end > span.start else [],
        "averaged": span.is_dense,
        "of_marks": figures.of_marks(fit),
    }


def _of_groups(fit: PooledFit, window: Hashable, prob: float) -> dict[str, Any]:
    if window is not None:
        raise InputError("A window belongs to one group. Report on fit.group(label) (--group).")
    rows: dict[bool, list[Row]] = {False: [], True: []}
    by_group = grouped_names(fit)
    for row in table_rows(fit, prob):
        rows[row.label.partition("[")[0] in by_group].append(row)
    count, windows = len(fit.groups), len(fit._data.events)
    states = _states(fit, unseen_group(fit._likelihood.structure, fit._record.posterior, None))
    forests, forests_left_out = figures.of_groups(fit, prob)
    return {
        "observed": f"Observed in {counted(count, 'group')}"
        + f", with {windows:,} windows in all" * (windows > count)
        + ".",
        "states": states if all(card["lines"] for card in states) else [],
        "rows": rows[False],
        "group_rows": rows[True],
        "forests": forests,
        "forests_left_out": forests_left_out,
        "folded": count > _MOST_UNFOLDED_GROUPS,
    }


def _observed(fit: Fit, span: Span) -> str:
    windows = fit._data
    if len(windows.events) > 1:
        return f"Observed in {len(windows.events):,} windows that share their parameters."
    first, last = (span.events.clock(time) for time in (span.start, span.end))
    if span.start == span.end:
        return "No time was observed."
    if span.events.origin is None:
        digits = max(6, 3 + math.ceil(math.log10(1 + abs(last) / (last - first))))
        return f"Observed from {first:.{digits}g} to {last:.{digits}g}."
    return f"Observed from {first:%Y-%m-%d %H:%M:%S} to {f'{last:%Y-%m-%d %H:%M:%S %Z}'.strip()}."


def _number(value: float, error: float) -> str:
    """Three significant digits, or as many more as it takes to show the error."""
    if not math.isfinite(value):
        return "\N{INFINITY}" if value > 0 else "\N{EN DASH}"
    digits = 3
    if 0 < error < abs(value):
        digits = max(3, 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error)))
    if 1000 <= abs(value) < 1e12 and digits <= math.log10(abs(value)) + 1:
        text = f"{value:,.0f}"
    else:
        text = f"{value:{'#' if error > 0 else ''}.{digits}g}".rstrip(".")
    return text.replace("-", "\N{MINUS SIGN}", int(value < 0))


def _states(fit: Fit, posterior: Params) -> list[dict[str, Any]]:
    """Each state's colour and main figures. They are medians, which a long tail leaves alone."""
    structure, unit = fit._likelihood.structure, fit._data.unit
    cards, units = [], style.plural(unit) if unit else "units of time"
    if structure.types:
        posterior = posterior | {"rate": posterior["rate"].sum(axis=-1)}
    ratio = "spectral_radius" if structure.types else "branching_ratio"
    for state in range(structure.states if structure.states > 1 else 0):
        exciting = structure.exciting.index(state) if state in structure.exciting else -1
        per = f"events per {unit or 'unit of time'}" + " at baseline" * (exciting >= 0)
        branching = -1 if structure.stepwise else exciting
        wanted = [
            ("rate", state, per),
            (ratio, branching, "more set off by each event"),
            ("dwell_time", state, f"{units} is the mean stay"),
            ("death_rate", state, f"deaths per {unit or 'unit of time'} alive"),
            ("stationary", state, "of the time, in the long run"),
        ]
        lines = []
        for name, index, words in wanted:
            if name in posterior and index >= 0:
                value = float(np.median(posterior[name][..., index]))
                shown = f"{value:.1%}" if name == "stationary" else _number(value, 0)
                lines.append((shown, words))
        cards.append({"color": style.STATE_COLORS[state], "lines": lines})
    return cards


def _facts(fit: BaseFit) -> list[tuple[str, str]]:
    facts = fit.provenance
    unused = (*_NOT_FACTS, *_ONLY_NUTS * (facts["method"] != "nuts"))
    return [
        (
            _FACTS.get(name, name.replace("_", " ").capitalize()),
            f"{value:{'.2f' if name == 'log_evidence' else '.3g'}}"
            if isinstance(value, float)
            else str(value),
        )
        for name, value in facts.items()
        if name not in unused
    ]

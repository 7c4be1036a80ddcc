"""Whether to believe a fit, in plain words.

There are two questions. The diagnostics ask whether the draws are the model's posterior, and the
checks whether the model describes the data. The second means little without the
first, so the first leads.
"""

from typing import NamedTuple

from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import NEW_GROUP
from pystan_mm.plots.checks import STATISTICS
from pystan_mm.report.advice import LEVEL
from pystan_mm.results.check import Check
from pystan_mm.results.fit import BaseFit

_FEW_GAPS, _MANY_GAPS = 100, 2000


class Finding(NamedTuple):
    """A statement and its reasons. ``tone`` is "good", "doubt" or "bad"."""

    tone: str
    title: str
    reasons: list[str]


def verdict(
    fit: Fit, check: Check | None, surprises: dict[str, int] | None = None
) -> list[Finding]:
    """The headline, the diagnostics and the checks.

    ``check`` is None where there is nothing to test, and ``surprises`` without a predictive check.
    """
    structure = fit._likelihood.structure
    data = "counts" if structure.binned else "marks" if structure.visits else "events"
    checks = [_residuals(check, data)]
    if check and structure.marks and not structure.visits:
        checks[0].reasons.append("This checks the times only. Judge the marks by their plots.")
    if surprises is not None:
        checks.append(_predictive(surprises, data))
    return with_headline(fit, checks, data)


def with_headline(fit: BaseFit, checks: list[Finding], data: str) -> list[Finding]:
    """The verdict of any family, from the findings of its checks of the ``data``."""
    diagnostics, tones = _diagnostics(fit), [each.tone for each in checks]
    if diagnostics.tone == "bad":
        headline = Finding("bad", "Do not rely on this fit yet.", [])
    elif "bad" in tones:
        title = f"The fit ran well, but the model misses something in the {data}."
        headline = Finding("doubt", title, [])
    elif "doubt" in tones:
        headline = Finding("doubt", "The fit ran well, but the model could not be checked.", [])
    else:
        headline = Finding("good", "The fit ran well, and nothing speaks against the model.", [])
    return [headline, diagnostics, *checks]


def _diagnostics(fit: BaseFit) -> Finding:
    if count := len(fit.problems):
        title = f"The diagnostics found {'a problem' if count == 1 else f'{count} problems'}"
        return Finding("bad", title, [problem.message for problem in fit.problems])
    reason = "The chains agree with each other, and have enough independent draws for intervals."
    if fit.provenance["chains"] == 1:
        reason = "The one chain has settled and has enough draws, but no other chain confirms it."
    if fit.provenance["method"] == "laplace":
        reason = (
            "The draws come from a normal approximation at the posterior's mode. Importance "
            "sampling finds it close to the posterior."
        )
    if isinstance(fit, Fit) and fit._whose == NEW_GROUP:
        reason = "That holds for the pooled fit, from whose populations this group was drawn."
    if fit.provenance["method"] == "importance":
        reason = "The importance weights are even enough, and leave enough independent draws."
    if fit.provenance["method"] == "smc":
        reason = "Separate sets of particles agree, and have enough independent draws."
    return Finding("good", "The diagnostics found no problem", [reason])


def _predictive(surprises: dict[str, int], data: str) -> Finding:
    if not surprises:
        reason = f"The {data} look like those that are simulated from the fit."
        return Finding("good", "The model passes the predictive check", [reason])
    reasons = [
        f"These are {side} in the data than in nearly all simulations from the fit: "
        f"{', '.join(names)}."
        for sign, side in ((1, "higher"), (-1, "lower"))
        if (names := [STATISTICS[name] for name in surprises if surprises[name] == sign])
    ]
    return Finding("bad", "The model fails the predictive check", reasons)


def _residuals(check: Check | None, data: str) -> Finding:
    if check is None and data != "events":
        return Finding("doubt", f"There are no {data} to check", ["All of them are missing."])
    if check is None:
        reason = "No event follows a start or another event. Give events, in windows with a start."
        return Finding("doubt", "There is no gap between events to check", [reason])
    facts = check.to_dict()
    misshapen, dependent = check.pvalue < LEVEL, check.serial_pvalue < LEVEL
    name, tested = check._title.lower(), f"{facts['n_gaps']:,} {check._items}"
    tested = f"lengths of the {tested} between events" if data == "events" else tested
    reasons = [
        f"The {tested} "
        f"{'differ from' if misshapen else 'agree with'} what the model expects "
        f"(Kolmogorov-Smirnov {_p(check.pvalue)}; {facts['share_rejected']:.0%} of the draws "
        "reject at the 5% level)."
    ]
    if facts["serial_pvalue"] is not None:
        reasons.append(
            f"{'A pattern' if dependent else 'No pattern'} is left from one {check._items[:-1]} "
            f"to the next (Ljung-Box {_p(check.serial_pvalue)})."
        )
    if check.by_type:
        failed = ", ".join(map(str, check._failed_types))
        own = f"These types fail the same tests on their own: {failed}." if failed else ""
        reasons.append(own or "No type fails the same tests on its own.")
    if misshapen or dependent or check._failed_types:
        if facts["n_gaps"] >= _MANY_GAPS:
            reasons.append(f"With so many {check._items}, even a small flaw fails the check.")
        return Finding("bad", f"The model fails the {name}", reasons)
    caution = "Passing does not prove the model right"
    if facts["n_gaps"] < _FEW_GAPS:
        caution += f", and so few {check._items} reveal only large flaws"
    return Finding("good", f"The model passes the {name}", [*reasons, caution + "."])


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"

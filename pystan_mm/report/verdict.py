"""Whether to believe a fit, in plain words.

There are two questions. The diagnostics ask whether the draws are the model's posterior, and the
time-rescaling check whether the model describes the events. The second means little without the
first, so the first leads.
"""

from typing import NamedTuple

from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import NEW_GROUP
from pystan_mm.results.check import Check
from pystan_mm.results.fit import BaseFit

_LEVEL = 0.05
_FEW_GAPS = 100


class Finding(NamedTuple):
    """A statement and its reasons. ``tone`` is "good", "doubt" or "bad"."""

    tone: str
    title: str
    reasons: list[str]


def verdict(fit: Fit, check: Check | None) -> list[Finding]:
    """The headline, the diagnostics and the check. ``check`` is None where there is no gap."""
    rescaling = _rescaling(check)
    if check and fit._likelihood.structure.marks:
        rescaling.reasons.append("This checks the times only. Judge the marks by their plots.")
    return with_headline(fit, rescaling, "events")


def with_headline(fit: BaseFit, rescaling: Finding, data: str) -> list[Finding]:
    """The verdict of any family, from the finding of its check of the ``data``."""
    diagnostics = _diagnostics(fit)
    if diagnostics.tone == "bad":
        headline = Finding("bad", "Do not rely on this fit yet.", [])
    elif rescaling.tone == "bad":
        title = f"The fit ran well, but the model misses something in the {data}."
        headline = Finding("doubt", title, [])
    elif rescaling.tone == "doubt":
        headline = Finding("doubt", "The fit ran well, but the model could not be checked.", [])
    else:
        headline = Finding("good", "The fit ran well, and nothing speaks against the model.", [])
    return [headline, diagnostics, rescaling]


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


def _rescaling(check: Check | None) -> Finding:
    if check is None:
        reason = "No event follows a start or another event. Give events, in windows with a start."
        return Finding("doubt", "There is no gap between events to check", [reason])
    facts = check.to_dict()
    misshapen, dependent = check.pvalue < _LEVEL, check.serial_pvalue < _LEVEL
    reasons = [
        f"The lengths of the {facts['n_gaps']:,} gaps between events "
        f"{'differ from' if misshapen else 'agree with'} what the model expects "
        f"(Kolmogorov-Smirnov {_p(check.pvalue)}; {facts['share_rejected']:.0%} of the draws "
        "reject at the 5% level)."
    ]
    if facts["serial_pvalue"] is not None:
        reasons.append(
            f"{'A pattern' if dependent else 'No pattern'} is left from one gap to the next "
            f"(Ljung-Box {_p(check.serial_pvalue)})."
        )
    if check.by_type:
        failed = ", ".join(map(str, check._failed_types))
        own = f"These types fail the same tests on their own: {failed}." if failed else ""
        reasons.append(own or "No type fails the same tests on its own.")
    if misshapen or dependent or check._failed_types:
        reasons.append(
            "Try more states, self-excitation with a longer tail, or a refractory term, and look "
            "for trends, daily cycles and rounded times. With very many events, even a small "
            "flaw fails the check."
        )
        return Finding("bad", "The model fails the time-rescaling check", reasons)
    caution = "Passing does not prove the model right"
    if facts["n_gaps"] < _FEW_GAPS:
        caution += ", and so few gaps reveal only large flaws"
    return Finding("good", "The model passes the time-rescaling check", [*reasons, caution + "."])


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"

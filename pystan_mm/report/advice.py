"""What to try next, from the way in which the checks failed.

Each sign has a few cures. One is offered only if the model lacks it, and if the table of refusals
lets the model have it.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.core.marks import Categorical
from pystan_mm.events.description.refusals import REFUSALS
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import MOST_CELLS
from pystan_mm.events.fit import Fit
from pystan_mm.events.program.limits import MAX_STATES
from pystan_mm.kernels import PowerLaw
from pystan_mm.results.check import Check
from pystan_mm.terms import Seasonal, Spline, Trend
from pystan_mm.terms.curves import Curve

LEVEL = 0.05
# A tail holds this share of the residuals, and is a sign where it is so many standard errors off.
_TAIL, _CLEAR = 0.1, 2.0
_MANY_WINDOWS = 5


def advice(fit: Fit, check: Check | None, surprises: dict[str, int]) -> list[str]:
    """A sentence on each sign, with its cures. ``surprises`` are the predictive check's failures.

    Each of those is 1 where the observed statistic is too high for the model, and -1 where too low.
    """
    if check is None:
        return []
    structure = fit._likelihood.structure
    misshapen, dependent = check.pvalue < LEVEL, check.serial_pvalue < LEVEL
    if not (misshapen or dependent or check._failed_types or surprises):
        return []
    if structure.visits:
        signs = _of_visits(fit, misshapen, dependent)
    elif structure.binned:
        signs = _of_counts(fit, check, surprises)
    else:
        signs = _of_events(fit, check, surprises)
    lines, offered = [], set[str]()
    for sign, cures in signs:
        new = [cure for cure in cures if cure and cure not in offered]
        offered.update(new)
        listed = "; or ".join(new)
        lines.append(f"{sign} Try {listed}." if new else sign)
    return lines


Signs = Iterator[tuple[str, list[str]]]


def _of_events(fit: Fit, check: Check, surprises: dict[str, int]) -> Signs:
    structure, windows = fit._likelihood.structure, fit._data
    tied = sum(events.n_ties for events in windows.events)
    if tied > windows.n_events**0.5:
        is_plain = structure.death is None and _takes(
            structure, binned=True, has_latent_times=structure.excites
        )
        cure = "the counts, events.binned() (--binned)" if is_plain else "finer time stamps"
        yield "Many events share a time stamp, which hides the shortest gaps.", [cure]
    misshapen = check.pvalue < LEVEL
    short = misshapen * _excess(-np.expm1(-check.gaps) < _TAIL) or -surprises.get("gap_q10", 0)
    if short > 0:
        yield (
            "Events follow each other closely more often than the model expects.",
            _excitation(fit),
        )
    elif short < 0:
        term = SimpleNamespace(by_age=True, target="rate", by_type=False)
        can_pause = not structure.since_last and _takes_term(structure, term, since_last=term)
        yield (
            "Very short gaps are rarer than the model expects, as if a pause followed each event.",
            ["a term in the time since the latest event, rate=SinceLast()" * can_pause],
        )
    spells = [_state(structure), *_terms(structure, "rate"), _pooling(fit)]
    if check.serial_pvalue < LEVEL:
        yield "The rate has busy or quiet spells that the model does not follow.", spells
    elif set(surprises) - {"gap_q10"} or (misshapen and not short):
        yield "The events are not spread over time as the model expects.", spells
    if check._failed_types:
        term = SimpleNamespace(by_age=False, target="rate", by_type=True)
        is_new = not any(each.by_type for each in structure.terms)
        cure = "a term on the rate with by_type=True" * (is_new and _takes_term(structure, term))
        yield "Some types follow a pattern of their own.", [cure, *_excitation(fit)]


def _of_counts(fit: Fit, check: Check, surprises: dict[str, int]) -> Signs:
    structure, levels = fit._likelihood.structure, -np.expm1(-check.gaps)
    misshapen, dependent = check.pvalue < LEVEL, check.serial_pvalue < LEVEL
    spread = misshapen * _excess(np.abs(levels - 0.5) > (1 - _TAIL) / 2) or surprises.get("fano", 0)
    state = _state(structure)
    if structure.excites:
        state = "hidden states in place of the excitation, with MMPP"
    cures = [state, *_excitation(fit), _pooling(fit)]
    if spread > 0:
        yield "The counts vary more than the model expects.", cures
    elif spread < 0:
        regular = "a state-space model of the counts as measured values, with pomp.Gaussian"
        yield "The counts are more regular than the model expects.", [regular]
    if dependent or "lag1" in surprises:
        sign = "High and low counts come in runs that the model does not follow."
        yield sign, [*_terms(structure, "rate"), *cures]
    elif not spread:
        yield "The counts are not distributed as the model expects.", cures


def _of_visits(fit: Fit, misshapen: bool, dependent: bool) -> Signs:
    structure = fit._likelihood.structure
    labelled = [m for m in structure.marks if isinstance(m.family, Categorical)]
    is_exact = any(not structure.base.parameters[m.parameter_names[0]].free.any() for m in labelled)
    state = "estimating mark_probs, so that a state can be misclassified"
    state = state if is_exact else _state(structure)
    if misshapen:
        family = "another family of marks" * (len(labelled) < len(structure.marks))
        yield "The marks are not distributed as the model expects.", [family, state]
    if dependent:
        yield (
            "A subject's earlier marks say more about the next than the model allows.",
            [state, _pooling(fit), *_terms(structure, "generator")],
        )


def _excess(in_tail: Any) -> int:
    """1 where clearly more residuals lie in a tail than should, -1 where fewer, and else 0."""
    score: Floats = (in_tail.mean() - _TAIL) / np.sqrt(_TAIL * (1 - _TAIL) / len(in_tail))
    return int(np.sign(score)) if abs(score) > _CLEAR else 0


class _Changed:
    """A structure with some facts replaced, which is all that the refusals need to judge it."""

    def __init__(self, structure: Structure, changes: dict[str, Any]) -> None:
        vars(self).update(changes, _structure=structure)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._structure, name)


def _takes(structure: Structure, **changes: Any) -> bool:
    return not any(each.applies(_Changed(structure, changes)) for each in REFUSALS)


def _takes_term(structure: Structure, term: Any, **changes: Any) -> bool:
    return _takes(structure, terms=(*structure.terms, term), varies=True, **changes)


def _state(structure: Structure) -> str:
    more = structure.states + 1
    if more > MAX_STATES or more * structure.type_count > MOST_CELLS:
        return ""
    if not _takes(structure, states=more):
        return ""
    if structure.states > 1 or structure.is_seismic:
        return f"one more hidden state, states={more}"
    family = "MMHP" if structure.excites else "MMMPP" if structure.marks else "MMPP"
    return f"hidden states, with {family}"


def _excitation(fit: Fit) -> list[str]:
    structure = fit._likelihood.structure
    if not structure.excites:
        if structure.death is not None or not _takes(structure, has_latent_times=structure.binned):
            return [_state(structure)]
        return [f"self-excitation, with {'MMHP' if structure.states > 1 else 'Hawkes'}"]
    cures = []
    if structure.stepwise or structure.bound:
        cures.append("the exact likelihood with the exponential kernel")
    elif not isinstance(structure.kernel, PowerLaw) and _takes(structure, is_exponential=False):
        two = " or kernel=Exponentials(2)" * structure.is_exponential
        cures.append(f"a kernel with more time scales, kernel=PowerLaw(){two}")
    if len(structure.exciting) < structure.states and _takes(structure, has_other_exciting=True):
        cures.append('excitation in every state, exciting="all"')
    columns = fit._data.events[0].mark_columns
    types = structure.types.column if structure.types else None
    sizes = [name for name, values in columns.items() if values.dtype != object and name != types]
    if sizes and not (structure.productivity or structure.binned):
        scaled = (SimpleNamespace(column=sizes[0]),)
        if _takes(structure, productivity=scaled):
            cures.append(f"a productivity, by which the mark {sizes[0]!r} scales the excitation")
    return cures or [_state(structure)]


def _terms(structure: Structure, target: str) -> list[str]:
    if not _takes_term(structure, SimpleNamespace(by_age=False, target=target, by_type=False)):
        return []
    parts = [term.part for term in structure.terms if term.target == target]
    option, cures = "rate" if target == "rate" else "switching", []
    if target == "rate" and not any(isinstance(part, Seasonal) for part in parts):
        cures.append("a cycle, rate=Seasonal(period), if the residuals repeat")
    if not any(isinstance(part, Curve) for part in parts):
        drift = Spline if any(isinstance(part, Trend) for part in parts) else Trend
        cures.append(f"a slow change, {option}={drift.__name__}(), if the residuals drift")
    return cures


def _pooling(fit: Fit) -> str:
    structure = fit._likelihood.structure
    is_new = not (structure.pooling or fit._whose) and len(fit._data.events) >= _MANY_WINDOWS
    cure = "parameters that differ between the windows, with Pooled"
    return cure * (is_new and _takes(structure, pooling=True))

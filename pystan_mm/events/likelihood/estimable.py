"""Refusing what the events cannot inform, and warning of what they may inform wrongly."""

from typing import Any

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError, listed
from pystan_mm.data import Windows
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.events import scale_of
from pystan_mm.data.scale import warn_of_chosen_unit
from pystan_mm.events.description.effects import check_distinct
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.modulation import mesh
from pystan_mm.terms.shapes import Line, Stairs


def estimable(structure: Structure, events: Any) -> Likelihood:
    """The likelihood of events that have something to say of every part of the model."""
    likelihood = Likelihood.of(structure, events)
    timeline = likelihood.timeline
    if timeline.counts is not None and np.isnan(timeline.counts[~timeline.closes]).all():
        raise InputError("No bin was observed: every count is missing. Check the column of counts.")
    _check_marks(likelihood)
    _check_terms(likelihood)
    check_distinct(likelihood.structure.effects, likelihood.structure.centred_covariates)
    if not any(each.free.any() for each in likelihood.structure.parameters.values()):
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Free one, or use "
            "log_likelihood, viterbi and rescaled_gaps."
        )
    return likelihood


def _check_marks(likelihood: Likelihood) -> None:
    structure = likelihood.structure
    for each, sizes in zip(structure.productivity, likelihood.timeline.event_sizes.T, strict=True):
        if len(sizes) > 1 and not np.ptp(sizes) and each.name not in structure.fixed:
            raise InputError(
                f"Every value of the mark {each.column!r} is {sizes[0] + each.reference:g}, so "
                f"{each.name} cannot be told from excitation. Leave out that productivity."
            )
    for mark, values in zip(likelihood.structure.marks, likelihood.marks, strict=True):
        seen, name = values[~np.isnan(values)], mark.column or mark.prefix
        if not len(seen):
            raise InputError(f"Every value of the mark {name!r} is missing. Leave that mark out.")
        if len(seen) > 1 and not np.ptp(seen) and not mark.family._discrete:
            raise InputError(
                f"Every value of the mark {name!r} is {seen[0]:g}, so it has no spread to "
                "estimate. Leave that mark out."
            )


def _check_terms(likelihood: Likelihood) -> None:
    """Refuse terms that the default priors would settle in the events' place."""
    structure, axis = likelihood.structure, likelihood.structure.axis
    settled = {*structure.priors, *structure.fixed}
    for term in structure.terms:
        assert axis is not None
        shape, span = structure.shape_of(term.name), f"{axis.show(0)} to {axis.show(axis.end)}"
        if isinstance(shape, Stairs) and term.name not in settled:
            starts = mesh([shape], likelihood.timeline.window_spans, 1)[0]
            seen = np.searchsorted(shape.times, starts, side="right")
            for level in np.setdiff1d(np.arange(len(shape.times) + 1), seen):
                side, time = "from" if level else "before", shape.times[max(level - 1, 0)]
                raise InputError(
                    f"No window sees the level of {term.name} {side} {axis.show(time)}: they run "
                    f"from {span}. Give the breaks as times like the events', leave that one out, "
                    f"or give {term.name} a prior."
                )
        base = term.target
        if isinstance(shape, Line) and base not in settled and abs(shape.origin) > 2 * axis.end:
            raise InputError(
                f"{term.name} starts at {axis.show(shape.origin)}, far from the windows "
                f"({span}). The default prior of {base} would apply there, and flatten the trend. "
                f"Move its start nearer, or give {base} a prior."
            )


def warn_of_unit_of_priors(
    structure: Structure, windows: Windows, uses_priors: bool = True
) -> None:
    """The default priors follow the unit of time, but a user's own numbers do not."""
    given = structure.priors if uses_priors else {}
    own = [
        name
        for name, each in structure.base.parameters.items()
        if each.time_power
        and (not isinstance(given.get(name), priors.Flat | None) or np.nan_to_num(each.fixed).any())
    ]
    if own:
        scale = scale_of(windows.events[0])
        warn_of_chosen_unit(scale, f"your priors or fixed values of {', '.join(own)}")


def warn_of_group_covariates(structure: Structure) -> None:
    if not (table := structure.pooling and structure.pooling.covariates):
        return
    used = set(table.rows(structure.groups))
    if unused := [label for row, label in enumerate(table.labels) if row not in used]:
        warn_of_data(
            f"The covariates of {listed(unused)} are not used, since the events have no "
            "such group. Leaving out a group that was observed without events biases the "
            "effects: add it as Events([], start, end), or to the windows table."
        )
    for name, levels in table.levels.items():
        if len(levels) == len(structure.groups) > 2:
            warn_of_data(
                f"The covariate {name!r} is text that differs in every group, such as "
                f"{levels[0]!r}, so each group gets an effect of its own. If it is a "
                "measurement or a date, convert it to numbers; if a name, leave it out."
            )

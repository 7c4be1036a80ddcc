"""The pairs of choices that do not go together. The manual's table is written from them."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Refusal(NamedTuple):
    """Two choices, why they do not go together, and whether a ``Structure`` makes both."""

    first: str
    second: str
    reason: str
    applies: Callable[[Any], bool]


_BOUND, _STEPWISE = "the variational bound", "the stepwise kernel"
_FOR_THE_PAPER = "is here to reproduce its paper, in which"
REFUSALS = (
    *(
        Refusal(
            first,
            second,
            f"{first.capitalize()} {_FOR_THE_PAPER} {limit}. Use the exact likelihood and the "
            "exponential kernel.",
            lambda s, a=a, b=b: bool(getattr(s, a) and getattr(s, b)),  # type: ignore[misc]
        )
        for first, a in ((_BOUND, "bound"), (_STEPWISE, "stepwise"))
        for second, b, limit in (
            ("terms on rates or switches", "varies", "rates are constant"),
            ("pooling", "pooling", "one set of parameters holds for all the events"),
            ("productivity", "productivity", "every event excites alike"),
            ("event types", "types", "all the events are of one type"),
            ("other exciting states", "has_other_exciting", "all but state 0 self-excite"),
        )
    ),
    Refusal(
        _BOUND,
        _STEPWISE,
        "The variational bound stands in for the exponential kernel's likelihood. That of the "
        "stepwise kernel has a closed form: use the exact likelihood.",
        lambda s: s.bound and s.stepwise,
    ),
    Refusal(
        _BOUND,
        "another kernel",
        "The variational bound is derived for one exponential. Use the exact likelihood.",
        lambda s: s.bound and not s.is_exponential,
    ),
    Refusal(
        _BOUND,
        "a one-way chain",
        "The variational likelihood needs every state to be reachable from every other. Forbid "
        "fewer switches, or use the exact likelihood.",
        lambda s: s.bound and s.one_way,
    ),
    Refusal(
        "a mark's location or mean",
        "a random curve",
        "A curve's law is scaled for the logarithm of a rate, and not for a mark's unit. Use "
        "Covariates, Trend, Seasonal or Steps there.",
        lambda s: any(term.roughness_names for mark in s.marks for term in mark.terms),
    ),
    Refusal(
        "SinceLast",
        "a switching rate or a mark",
        "The hidden chain and the marks' laws do not depend on earlier events. Put it on rate.",
        lambda s: any(term.by_age and term.target != "rate" for term in s.terms),
    ),
    Refusal(
        "SinceLast",
        "a second SinceLast",
        "One has as many knots as are asked for, and with by_state=True a factor for each state.",
        lambda s: sum(term.by_age for term in s.terms) > 1,
    ),
    Refusal(
        "a term by type",
        "a switching rate, a mark, or a model without types",
        "Only the event rates are by type. Put it on rate, and name the types' mark with types.",
        lambda s: any(t.by_type and not (t.target == "rate" and s.types) for t in s.terms),
    ),
    Refusal(
        "event types",
        "a family or a productivity for the same mark",
        "The rates by type already say which type comes. Leave that mark out of the others.",
        lambda s: (
            bool(s.types) and s.types.column in [m.column for m in (*s.marks, *s.productivity)]
        ),
    ),
    Refusal(
        "counts",
        "marks, types or productivity",
        "A count says nothing of its events' marks. Use Poisson, MMPP or Hawkes without those.",
        lambda s: s.binned and bool(s.marks or s.types or s.productivity),
    ),
    Refusal(
        "counts",
        "SinceLast",
        "A count does not say when the latest event was. Leave that term out.",
        lambda s: s.binned and bool(s.since_last),
    ),
    Refusal(
        "counts",
        "excitation under hidden states",
        "Excitation needs the events' times as parameters, and hidden states need substeps that "
        "are laid out from known times. Fit both an MMPP and Hawkes, and compare them.",
        lambda s: s.has_latent_times and s.states > 1,
    ),
    Refusal(
        "counts of a Hawkes process",
        "terms, pooling or another kernel",
        "Those are computed beforehand at known times, and here the events' times are parameters. "
        "Use Hawkes() with its defaults, and fit_many for groups; or use an MMPP.",
        lambda s: s.has_latent_times and bool(s.terms or s.pooling or not s.is_exponential),
    ),
    Refusal(
        "death",
        "SinceLast",
        "That term would scale the rate of death along with that of the events. Leave it out.",
        lambda s: s.death is not None and bool(s.since_last),
    ),
    Refusal(
        "death",
        "event types",
        "A death has no type. Model the types as a Categorical mark, with death as one of its "
        "values.",
        lambda s: s.death is not None and bool(s.types),
    ),
    Refusal(
        "productivity",
        "terms on that same mark",
        "A simulation draws the marks that excite before it knows their times. Drop the terms.",
        lambda s: any(m.terms and m.column == p.column for m in s.marks for p in s.productivity),
    ),
)

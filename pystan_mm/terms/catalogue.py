"""The terms by name, for files and for the command line.

A saved term is a list of its summands, each as a kind and plain arguments. ``restored`` builds
only the classes in ``KINDS``, so a file can never name other code to run.
"""

from collections.abc import Callable
from typing import Any

from pystan_mm.terms.covariates import Covariates
from pystan_mm.terms.curves import Brownian, OrnsteinUhlenbeck, Spline
from pystan_mm.terms.parametric import Seasonal, Steps, Trend
from pystan_mm.terms.since_last import SinceLast
from pystan_mm.terms.term import Sum, Term

KINDS: dict[str, type[Term]] = {
    kind.__name__: kind
    for kind in (Trend, Seasonal, Steps, Covariates, Spline, Brownian, OrnsteinUhlenbeck, SinceLast)
}


def with_tables(plain: Any, change: Callable[[Covariates], Covariates]) -> Any:
    """A model's plain description, with each table of covariates in it changed."""
    if isinstance(plain, list):
        return [with_tables(item, change) for item in plain]
    if not isinstance(plain, dict):
        return plain
    if plain.get("kind") == "Covariates":
        return change(Covariates._restored(plain["arguments"]))._description()[0]
    return {key: with_tables(item, change) for key, item in plain.items()}


def restored(description: list[dict[str, Any]]) -> Term:
    """The terms that gave this ``_description``."""
    return Sum(tuple(KINDS[each["kind"]]._restored(each["arguments"]) for each in description))

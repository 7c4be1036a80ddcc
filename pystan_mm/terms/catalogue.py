"""The terms by name, for files and for the command line."""

from typing import Any

from pystan_mm.terms.covariates import Covariates
from pystan_mm.terms.curves import Brownian, OrnsteinUhlenbeck, Spline
from pystan_mm.terms.parametric import Seasonal, Steps, Trend
from pystan_mm.terms.term import Sum, Term

KINDS: dict[str, type[Term]] = {
    kind.__name__: kind
    for kind in (Trend, Seasonal, Steps, Covariates, Spline, Brownian, OrnsteinUhlenbeck)
}


def restored(description: list[dict[str, Any]]) -> Term:
    """The terms that gave this ``_description``."""
    return Sum(
        tuple(
            Covariates._restored(each["arguments"])
            if each["kind"] == "Covariates"
            else KINDS[each["kind"]](**each["arguments"])
            for each in description
        )
    )

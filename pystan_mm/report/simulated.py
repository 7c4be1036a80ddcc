"""The report's predictive check, which is left out where it would make the page slow."""

from pystan_mm.core.errors import InputError
from pystan_mm.events.fit import Fit
from pystan_mm.events.posterior.predictive import Predictive
from pystan_mm.plots.checks import statistics_of
from pystan_mm.plots.span import event_count
from pystan_mm.report.advice import LEVEL

_FEWEST, _MOST = 100, 200
# In events. A window costs as much as so many of them, and terms multiply the cost.
_BUDGET, _WINDOW_COST, _TERM_COST = 5_000_000, 300, 10
_RUNAWAY, _LEAST_RUNAWAY = 20, 2000


def simulated(fit: Fit) -> tuple[Predictive | None, str]:
    """The check, or else why the page has none. That is empty where no model of its kind has."""
    structure, events = fit._likelihood.structure, event_count(fit._likelihood)
    if structure.visits or structure.death is not None or not events:
        return None, ""
    cost = (events + _WINDOW_COST * len(fit._data.events)) * (_TERM_COST if structure.varies else 1)
    if (draws := min(_BUDGET // cost, _MOST)) < _FEWEST:
        return None, "These data take long to simulate again. For this check, run fit.predictive()."
    try:
        result = fit.predictive(draws, max_events=max(_RUNAWAY * events, _LEAST_RUNAWAY))
    except InputError as error:
        return None, str(error)
    if result.runaway.all():
        return None, f"Every simulation ran away, to over {_RUNAWAY} times the observed events."
    return result, ""


def surprises(fit: Fit, result: Predictive | None) -> dict[str, int]:
    """The statistics that fail, at a level divided among them: 1 if too high, and -1 if too low."""
    if result is None:
        return {}
    table = result.summary().loc[statistics_of(result)]
    if any(events.n_ties for events in fit._data.events):
        # Simulated times are not rounded, so their gaps would differ under the right model too.
        table = table[~table.index.str.startswith("gap")]
    failed = table[(table.tail_prob < LEVEL / (2 * max(len(table), 1))) & (table.draws >= _FEWEST)]
    signs = (failed["observed"] > failed["median"]) * 2 - 1
    return {str(name): int(sign) for name, sign in signs.items()}

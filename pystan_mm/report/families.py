"""The report of a state-space or a hidden Markov fit: what each puts on the common page.

Both are checked by their one-step forecasts, where an event model is checked by time rescaling.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

from pystan_mm import hmm, pomp
from pystan_mm.core.errors import InputError
from pystan_mm.plots import style
from pystan_mm.report.advice import LEVEL
from pystan_mm.report.figures import _PHONE, Picture, _picture
from pystan_mm.report.verdict import Finding, _p

_MOST_PARTS = 6


def of_family(fit: Any, window: Hashable, prob: float) -> dict[str, Any]:
    """The values of the template that differ between the families."""
    if window is not None:
        raise InputError("Only a fit of event times has windows. Leave out window (--window).")
    if isinstance(fit, pomp.Fit):
        given = {name: each.prior for name, each in fit.model._composition.known.items()}
        pictures, priors = _of_series(fit, prob), fit.provenance["priors"].items()
        note = "Default priors scale with the data."
    else:
        given = fit.model._parts.priors
        priors = [(name, str(given.get(name, "Uniform"))) for name in fit.model.parameters]
        pictures, note = _of_devices(fit), "Each prior is cut to what the constraints allow."
    return {
        "over_time": pictures,
        "of_marks": [],
        "priors": [
            (name, text, "given" if given.get(name) else "default") for name, text in priors
        ],
        "priors_note": note,
    }


def forecast_finding(fit: Any) -> Finding:
    try:
        check = fit.check()
    except InputError as error:
        return Finding("doubt", "The one-step forecasts could not be checked", [str(error)])
    misshapen, dependent = check.pvalue < LEVEL, check.serial_pvalue < LEVEL
    reasons = [
        f"The {len(check.gaps):,} observations {'differ from' if misshapen else 'agree with'} "
        f"their forecasts from the past alone (Kolmogorov-Smirnov {_p(check.pvalue)})."
    ]
    if check.to_dict()["serial_pvalue"] is not None:
        reasons.append(
            f"{'A pattern' if dependent else 'No pattern'} is left from one error to the next "
            f"(Ljung-Box {_p(check.serial_pvalue)})."
        )
    if misshapen or dependent:
        title = "The model fails the check of its one-step forecasts"
        return Finding("bad", title, [*reasons, _advice(fit, misshapen, dependent)])
    title = "The model passes the check of its one-step forecasts"
    return Finding("good", title, [*reasons, "Passing does not prove the model right."])


def _advice(fit: Any, misshapen: bool, dependent: bool) -> str:
    if not isinstance(fit, pomp.Fit):
        cures = ["other emissions"] * misshapen + ["other transitions"] * dependent
        return f"Try {' or '.join(cures)}."
    composition, cures = fit.model._composition, []
    if misshapen and composition.is_cox:
        cures.append("a model in which events excite or inhibit the next, such as Hawkes")
    elif misshapen:
        is_poisson = composition.family == "Poisson"
        cures.append(
            "NegativeBinomial observations" if is_poisson else "another law for the values"
        )
    if dependent:
        parts = composition.parts
        cures += ["a Seasonal part, if the errors repeat"] * (not any(p.period for p in parts))
        reverts = any(isinstance(p.state, pomp.OrnsteinUhlenbeck) and not p.period for p in parts)
        cures.append(
            "a further part that moves at another pace"
            if reverts
            else "a part that reverts to its mean, OrnsteinUhlenbeck"
        )
    return f"Try {'; or '.join(cures)}."


def _of_series(fit: pomp.Fit, prob: float) -> list[Picture]:
    names, states = fit.model._composition.names, partial(pomp.plots.states, fit, prob=prob)
    shown = [("The hidden mean", "The data, and their mean as estimated from all of them.", states)]
    shown += [
        (f"The part “{name}”", "What it adds to the signal.", partial(states, part=name))
        for name in (names[:_MOST_PARTS] if len(names) > 1 else ())
    ]
    ahead = partial(pomp.plots.forecast, fit, prob=prob)
    # A saved SDE has lost its functions, without which it cannot go on.
    if not fit.model._composition.sdes:
        shown.append(("Forecast", "The latest data, and a fifth of their span ahead.", ahead))
    return [_picture(*each, style.WIDE, _PHONE) for each in shown]


def _of_devices(fit: hmm.Fit) -> list[Picture]:
    occupancy = fit.occupancy(draws=50)

    def by_step(ax: Any) -> None:
        image = ax.imshow(occupancy.T, "Blues", aspect="auto", origin="lower", vmin=0)
        ax.figure.colorbar(image, ax=ax, label="expected devices")
        ax.locator_params(integer=True)
        ax.set(xlabel="Step", ylabel="Tile" if fit.model.shape else "State")

    caption = "The expected number of devices at each step, given all the events."
    pictures = [_picture("Occupancy over time", caption, by_step, style.WIDE, _PHONE)]
    if fit.model.shape:
        caption = "The expected number of devices in each tile, on average over the steps."
        on_map = partial(hmm.plots.tiles, fit.model, occupancy)
        pictures.insert(0, _picture("The map", caption, on_map, (style.WIDE[0], 4.0), _PHONE))
    return pictures

"""A composed model in words for people, and as JSON for files."""

from collections.abc import Mapping
from typing import Any

from pystan_mm.pomp.structure.composition import Composition, SignalPart, StaticParameter
from pystan_mm.pomp.structure.priors import default_of
from pystan_mm.pomp.structure.states import SDE, Brownian, OrnsteinUhlenbeck, Unsaved
from pystan_mm.results.described import from_plain, to_plain

_STATES: dict[str, Any] = {"Brownian": Brownian, "OrnsteinUhlenbeck": OrnsteinUhlenbeck}


def title(composition: Composition) -> str:
    return f"{composition.family} state-space model ({' + '.join(composition.names)})"


def part_title(part: SignalPart) -> str:
    if part.period is None:
        return repr(part.state)
    harmonics = f"{part.harmonics} harmonic{'s' * (part.harmonics > 1)}"
    period = part.period if isinstance(part.period, str) else f"{part.period:g}"
    return f"{harmonics} of period {period}, each {part.state!r}"


def describe(composition: Composition) -> str:
    """All that the model assumes."""
    law = f"{composition.family}, whose {composition.observation.link} is the sum of the parts"
    facts = [("observation", law + (f"; step {composition.step:g}" if composition.step else ""))]
    facts += zip(composition.names, map(part_title, composition.parts), strict=True)
    facts += [(name, _assumption(composition, each)) for name, each in composition.known.items()]
    width = max(len(name) for name, _ in facts)
    return "\n".join([title(composition), *(f"  {name:<{width}}  {text}" for name, text in facts)])


def _assumption(composition: Composition, parameter: StaticParameter) -> str:
    if parameter.optional:
        return "that of the stationary law"
    if parameter.fixed is not None:
        return f"= {parameter.fixed}"
    family, text, _ = default_of(composition, parameter)
    prior = repr(parameter.prior) if parameter.prior else f"{family.__name__}({text})"
    return f"~ {prior}" + f", {parameter.size} of them" * bool(parameter.shape)


def as_plain(composition: Composition) -> dict[str, Any]:
    family, parts, step = composition.family, map(_plain_part, composition.parts), composition.step
    assumed = to_plain(composition.assumed)
    return {"family": family, "parts": list(parts), "step": step, "assumed": assumed}


def _plain_part(part: SignalPart) -> dict[str, Any]:
    state: Any = type(part.state).__name__
    if isinstance(sde := part.state, SDE):
        state = {"step": sde.step, "priors": to_plain(sde.priors), "size": sde.size}
        state["fingerprint"] = sde._fingerprint(part.size)
    return vars(part) | {"state": state, "assumed": to_plain(part.assumed)}


def restored(plain: Mapping[str, Any]) -> Composition:
    """The inverse of ``as_plain``, but for an SDE's functions."""
    parts = tuple(map(_restored_part, plain["parts"]))
    composition = Composition(plain["family"], parts, plain["step"], from_plain(plain["assumed"]))
    _ = composition.observation  # a KeyError for a law that this version does not have
    return composition


def _restored_part(plain: dict[str, Any]) -> SignalPart:
    if isinstance(saved := plain["state"], str):
        state = _STATES[saved]()
    else:
        lost = Unsaved(saved["fingerprint"])
        state = SDE(lost, lost, saved["step"], from_plain(saved["priors"]), saved["size"])
    return SignalPart(**plain | {"state": state, "assumed": from_plain(plain["assumed"])})

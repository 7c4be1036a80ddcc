"""A composed model in words for people, and as JSON for files."""

from collections.abc import Mapping
from typing import Any

from pystan_mm.pomp.space import describe_default
from pystan_mm.pomp.states import SDE, Brownian, OrnsteinUhlenbeck, State, Unsaved
from pystan_mm.pomp.structure import Parameter, Part, Structure
from pystan_mm.results.described import from_plain, to_plain

_STATES: dict[str, Any] = {"Brownian": Brownian, "OrnsteinUhlenbeck": OrnsteinUhlenbeck}


def title(structure: Structure) -> str:
    return f"{structure.family} state-space model ({' + '.join(structure.names)})"


def part_title(part: Part) -> str:
    if part.period is None:
        return repr(part.state)
    harmonics = f"{part.harmonics} harmonic{'s' * (part.harmonics > 1)}"
    period = part.period if isinstance(part.period, str) else f"{part.period:g}"
    return f"{harmonics} of period {period}, each {part.state!r}"


def describe(structure: Structure) -> str:
    """All that the model assumes."""
    law = f"{structure.family}, whose {structure.observation.link} is the sum of the parts"
    facts = [("observation", law + (f"; step {structure.step:g}" if structure.step else ""))]
    facts += zip(structure.names, map(part_title, structure.parts), strict=True)
    facts += [(name, _assumption(structure, each)) for name, each in structure.known.items()]
    width = max(len(name) for name, _ in facts)
    return "\n".join([title(structure), *(f"  {name:<{width}}  {text}" for name, text in facts)])


def _assumption(structure: Structure, parameter: Parameter) -> str:
    if parameter.optional:
        return "that of the stationary law"
    if parameter.fixed is not None:
        return f"= {parameter.fixed}"
    prior = repr(parameter.prior) if parameter.prior else describe_default(structure, parameter)
    return f"~ {prior}" + f", {parameter.size} of them" * bool(parameter.shape)


def as_plain(structure: Structure) -> dict[str, Any]:
    parts = [
        vars(part) | {"state": _plain_state(part), "assumed": to_plain(part.assumed)}
        for part in structure.parts
    ]
    assumed = to_plain(structure.assumed)
    return {"family": structure.family, "parts": parts, "step": structure.step, "assumed": assumed}


def _plain_state(part: Part) -> Any:
    state = part.state
    if not isinstance(state, SDE):
        return type(state).__name__
    own = {"step": state.step, "priors": to_plain(state.priors), "size": state.size}
    return own | {"fingerprint": state._fingerprint(part.size)}


def restored(plain: Mapping[str, Any]) -> Structure:
    """The inverse of ``as_plain``, but for an SDE's functions."""
    parts = tuple(
        Part(**part | {"state": _state(part["state"]), "assumed": from_plain(part["assumed"])})
        for part in plain["parts"]
    )
    structure = Structure(plain["family"], parts, plain["step"], from_plain(plain["assumed"]))
    _ = structure.observation  # a KeyError for a law that this version does not have
    return structure


def _state(plain: Any) -> State:
    if isinstance(plain, str):
        state: State = _STATES[plain]()
        return state
    lost = Unsaved(plain["fingerprint"])
    return SDE(lost, lost, plain["step"], from_plain(plain["priors"]), plain["size"])

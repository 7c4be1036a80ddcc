"""The excitation's parameters, and the branching ratio that follows from them.

The branching ratio is the mean number of events that one event sets off directly, had the state
held for ever:

    branching_ratio = the kernel's integral * the mean over marks of their productivity

For the usual kernel that is excitation / decay, and either of the two may be the parameter. With
any other, or with productivity, it is derived, from the marks that were observed. Where the
integral has no end it is taken over the span of time that was observed.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.parameters import DefaultPrior, Parameter
from pystan_mm.events.description.marks import Productivity
from pystan_mm.kernels.kernel import Kernel
from pystan_mm.numerics.interpolation import Nodes

# The mean productivity of more distinct marks than this is taken from so many nodes.
_MOST_NODES = 500


@dataclass(frozen=True, eq=False)
class Observed:
    """The longest window of the first events, and their (events, marks) that scale the kernel."""

    span: float
    marks: Floats

    @cached_property
    def law(self) -> tuple[Floats, Floats]:
        """Values that stand for the marks, and their shares."""
        count = self.marks.shape[1]
        nodes = Nodes.over(self.marks, np.full(count, _MOST_NODES ** (1 / count)))
        parts = np.array_split(self.marks, len(self.marks) // 5000 + 1)
        totals = [nodes.shares(part).sum(axis=0) for part in parts]
        return nodes.points, np.sum(totals, axis=0) / len(self.marks)


def excitation_parameters(
    kernel: Kernel, states: tuple[int, ...], productivity: tuple[Productivity, ...]
) -> list[Parameter]:
    """The jump, the branching ratio, the kernel's own parameters and those of the productivity."""
    by_state = ("exciting_state",), np.ones(len(states), dtype=bool)
    own = (
        ("exciting_state", *["component"] * len(kernel._shape)),
        np.ones((len(states), *kernel._shape), dtype=bool),
    )
    plain, size = partial(Parameter.plain, stan_size="E", states=states), "E * C"
    sized = partial(plain, stan_size=size) if kernel._shape else plain
    jump = {"default": DefaultPrior(1.5, 2.5), "time_power": 1}
    found = [
        sized("excitation", "positive", *own, closed=True, **jump),
        plain("branching_ratio", "positive", *by_state, closed=True, default=DefaultPrior(0.5, 1)),
    ]
    for name, facts in kernel._parameters.items():
        # Stan keeps some words, such as offset, for itself.
        stan = {"stan_name": name if name == "decay" else f"kernel_{name}"}
        stan["increasing"] = int(np.prod(kernel._shape))  # type: ignore[assignment]
        found.append(sized(name, "positive", *own, **facts._asdict(), **stan))
    return found + [plain(p.name, "real", *by_state, stan_name=p.stan_name) for p in productivity]


def kernel_values(kernel: Kernel, params: Params, row: int | None = None) -> Params:
    """What the kernel's methods take: of one exciting state, or else of all."""
    names = ("excitation", *kernel._parameters)
    return {name: params[name] if row is None else params[name][row] for name in names}


def branching_span(kernel: Kernel, params: Params, observed: Observed | None) -> float:
    """The age up to which the kernel is integrated: all of them, if every draw allows that."""
    with np.errstate(all="ignore"):
        whole = kernel._integral(np.inf, **kernel_values(kernel, params))
    return observed.span if observed and np.isinf(whole).any() else np.inf


def branching_ratio(
    kernel: Kernel,
    productivity: tuple[Productivity, ...],
    params: Params,
    observed: Observed | None,
) -> Floats:
    """For one set of values, or for draws along leading axes."""
    span, mean = branching_span(kernel, params, observed), 1.0
    with np.errstate(all="ignore"):
        if productivity and observed and len(observed.marks):
            slopes = np.stack([params[each.name] for each in productivity], axis=-1)
            nodes, shares = observed.law
            excess = nodes - [each.reference for each in productivity]
            mean = sum(s * np.exp(slopes @ x) for s, x in zip(shares, excess, strict=True) if s)
        return np.asarray(mean * kernel._integral(span, **kernel_values(kernel, params)))


def seismic_sources(productivity: tuple[Productivity, ...]) -> dict[str, tuple[str, ...]]:
    """The seismologists' names for ETAS, each with the parameters that it follows from."""
    slope = productivity[0].name
    return {
        "K": ("excitation", "offset", "exponent"),
        "c": ("offset",),
        "p": ("exponent",),
        "alpha": (slope,),
        "b": (slope.removesuffix("productivity") + "b",),
    }


def seismic_values(productivity: tuple[Productivity, ...], params: Params) -> Params:
    """Those whose sources are in ``params``. They write the kernel as K / (age + c) ** p."""
    found = {}
    for name, sources in seismic_sources(productivity).items():
        if set(sources) <= params.keys():
            first, *rest = (params[source] for source in sources)
            with np.errstate(over="ignore", under="ignore"):
                found[name] = first * rest[0] ** rest[1] if rest else first
    return found

"""The excitation's parameters, and the branching ratio that follows from them.

The branching ratio is the mean number of events that one event sets off directly, had the state
held for ever:

    branching_ratio = the kernel's integral * the mean over marks of their productivity

For the usual kernel that is excitation / decay, and either of the two may be the parameter. With
any other, or with productivity, it is derived, from the marks that were observed. Where the
integral has no end it is taken over the span of time that was observed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.parameters import DefaultPrior, Parameter
from pystan_mm.events.description.marks import Productivity
from pystan_mm.events.description.types import PAIR, EventTypes
from pystan_mm.kernels.kernel import Kernel
from pystan_mm.numerics.interpolation import Nodes

# The mean productivity of more distinct marks than this is taken from so many nodes.
_MOST_NODES = 500
_JUMP, _RATIO = DefaultPrior(1.5, 2.5), DefaultPrior(0.5, 1)
# The spectral radius of many entries is near their mean times the number of types.
_JUMP_BY_PAIR, _RATIO_BY_PAIR = DefaultPrior(0.3, 2, True), DefaultPrior(0.2, 1.5, True)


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
    kernel: Kernel,
    states: tuple[int, ...],
    productivity: tuple[Productivity, ...],
    types: EventTypes | None,
    count: int,
) -> list[Parameter]:
    """The jump, the branching ratio, the kernel's own parameters and those of the productivity."""
    axes = {"exciting_state": ("E", len(states)), "component": ("C", *kernel._shape)}
    axes |= dict.fromkeys(PAIR, ("T", count))

    def sized(name: str, support: str, *dims: str, **facts: Any) -> Parameter:
        dims = ("exciting_state", *dims)
        symbols, shape = zip(*(axes[dim] for dim in dims), strict=True)
        facts |= {"stan_size": " * ".join(symbols), "states": states}
        return Parameter.plain(name, support, dims, np.ones(shape, dtype=bool), **facts)

    pair, own = PAIR if types else (), ("component",) * len(kernel._shape)
    jump, ratio = (_JUMP_BY_PAIR, _RATIO_BY_PAIR) if types else (_JUMP, _RATIO)
    found = [
        sized("excitation", "positive", *pair, *own, closed=True, default=jump, time_power=1),
        sized("branching_ratio", "positive", *pair, closed=True, default=ratio),
    ]
    if types:
        held = np.where(types.unlinked_pairs(count), 0.0, np.nan)
        masks = held.reshape(count, count, *[1] * len(own)), held
        found = [
            replace(each, fixed=np.broadcast_to(mask, each.shape).flatten())
            for each, mask in zip(found, masks, strict=True)
        ]
    for name, facts in kernel._parameters.items():
        # Stan keeps some words, such as offset, for itself.
        stan = {"stan_name": name if name == "decay" else f"kernel_{name}"}
        stan["increasing"] = int(np.prod(kernel._shape))  # type: ignore[assignment]
        dims = (*(types.decay_dims if types else ()), *own)
        found.append(sized(name, "positive", *dims, **facts._asdict(), **stan))
    return found + [sized(p.name, "real", stan_name=p.stan_name) for p in productivity]


def kernel_values(kernel: Kernel, types: EventTypes | None, params: Params) -> Params:
    """What the kernel's methods take, in shapes that broadcast against the excitation."""
    own = {name: params[name] for name in kernel._parameters}
    if types:
        own = {name: types.by_pair(values, len(kernel._shape)) for name, values in own.items()}
    return {"excitation": params["excitation"]} | own


def unit_kernels(kernel: Kernel, params: Params) -> list[Params]:
    """Each distinct kernel of one set of values, with a jump of 1."""
    own = (params[name].reshape(-1, *kernel._shape) for name in kernel._parameters)
    return [
        {"excitation": np.ones(kernel._shape), **dict(zip(kernel._parameters, row, strict=True))}
        for row in zip(*own, strict=True)
    ]


def branching_span(
    kernel: Kernel, types: EventTypes | None, params: Params, observed: Observed | None
) -> float:
    """The age up to which the kernel is integrated: all of them, if every draw allows that."""
    with np.errstate(all="ignore"):
        whole = kernel._integral(np.inf, **kernel_values(kernel, types, params))
    return observed.span if observed and not np.isfinite(whole).all() else np.inf


def branching_ratio(
    kernel: Kernel,
    productivity: tuple[Productivity, ...],
    types: EventTypes | None,
    params: Params,
    observed: Observed | None,
) -> Floats:
    """For one set of values, or for draws along leading axes."""
    span = branching_span(kernel, types, params, observed)
    mean: Any = np.ones(())
    with np.errstate(all="ignore"):
        if productivity and observed and len(observed.marks):
            slopes = np.stack([params[each.name] for each in productivity], axis=-1)
            nodes, shares = observed.law
            excess = nodes - [each.reference for each in productivity]
            mean = sum(s * np.exp(slopes @ x) for s, x in zip(shares, excess, strict=True) if s)
        mean = mean[..., None, None] if types else mean
        return np.asarray(mean * kernel._integral(span, **kernel_values(kernel, types, params)))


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

"""All that a model consists of, and the same as plain data for a file."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Integers, sparse
from pystan_mm.core.priors import Beta
from pystan_mm.core.size_limit import check_unpacked
from pystan_mm.hmm.structure.chain import Chain
from pystan_mm.hmm.structure.lattice import checked_shape, grid_chain
from pystan_mm.hmm.structure.reduction import reduced
from pystan_mm.hmm.structure.rules import EqualGroup, LinearConstraint, Rules
from pystan_mm.numerics.arguments import array_or_empty

# The memory that a tile's transitions take while a grid is built.
_BYTES_PER_TILE = 100


@dataclass(frozen=True, eq=False)
class Parts:
    """``rules`` is None for a plain grid, and ``tiles`` where each state is its own tile."""

    chain: Chain
    rules: Rules | None
    emissions: Any = None
    initial: Floats | None = None
    priors: Mapping[str, Beta] = field(default_factory=dict)
    shape: tuple[int, int] | None = None
    tiles: Integers | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Mapping):
            raise InputError("priors must be a dict, such as {'straight': mm.priors.Beta(1, 9)}.")
        for name, prior in self.priors.items():
            if name not in self.chain.names:
                raise InputError(
                    f"priors has {name!r}, which is not a free parameter. Those are "
                    f"{', '.join(self.chain.names[:10]) or 'none'}."
                )
            if not isinstance(prior, Beta) or np.ndim(prior.alpha) or np.ndim(prior.beta):
                raise InputError(
                    f"The prior of {name} must be a Beta of two numbers, such as "
                    f"mm.priors.Beta(1, 9); not {prior!r}."
                )
        object.__setattr__(self, "priors", dict(self.priors))

    def check_emissions(self) -> None:
        if self.emissions is None:
            raise InputError(
                "The model has no emissions. Give them as emissions=, or with with_emissions."
            )

    def check_probabilities(self, purpose: str) -> None:
        totals = self.emissions.sum(axis=1)
        if totals.max() > 1 + 1e-6:
            raise InputError(
                f"The emissions of state {totals.argmax()} sum to {totals.max():.6g}, so they are "
                f"not the probabilities of its events. To {purpose}, no row may sum to more than 1."
            )

    @property
    def events(self) -> int:
        self.check_emissions()
        return int(self.emissions.shape[1])

    @property
    def tile_count(self) -> int:
        if self.shape:
            return self.shape[0] * self.shape[1]
        return self.chain.states if self.tiles is None else int(self.tiles.max()) + 1

    def by_tile(self, by_state: Floats) -> Floats:
        """Add up a (time, state) array within each tile."""
        if self.tiles is None:
            return by_state
        return np.array([np.bincount(self.tiles, row, self.tile_count) for row in by_state])

    def arrays(self) -> dict[str, Any]:
        """The numbers that the description leaves out."""
        arrays = {"initial": self.initial, "tiles": self.tiles}
        if (matrix := self.emissions) is not None:
            arrays |= {"emission_edges": matrix.indptr, "emission_states": matrix.indices}
            arrays["emission_weights"] = matrix.data
        if rules := self.rules:
            arrays["transitions"] = rules.keys
            for name, each in (("group", rules.groups), ("constraint", rules.constraints)):
                arrays[f"{name}_edges"] = np.cumsum([0, *(len(one.keys) for one in each)])
                arrays[f"{name}_keys"] = np.concatenate([rules.keys[:0], *(o.keys for o in each)])
            weights = (each.weights for each in rules.constraints)
            arrays["constraint_weights"] = np.concatenate([[], *weights])
            arrays["constraint_sides"] = np.ravel([(c.low, c.high) for c in rules.constraints])
        return {name: values for name, values in arrays.items() if values is not None}

    @cached_property
    def description(self) -> dict[str, Any]:
        """JSON-ready, with a digest in place of the arrays."""
        digest = hashlib.sha256()
        for name, values in sorted(self.arrays().items()):
            digest.update(json.dumps([name, len(values)]).encode())
            digest.update(np.ascontiguousarray(values, dtype="<f8").data)
        return {
            "class": "Model" if self.rules else "Grid",
            "states": self.chain.states,
            "shape": self.shape and list(self.shape),
            "parameters": list(self.chain.names),
            "groups": self.rules and [group.name for group in self.rules.groups],
            "constraints": self.rules and [each.label for each in self.rules.constraints],
            "priors": {name: [prior.alpha, prior.beta] for name, prior in self.priors.items()},
            "digest": digest.hexdigest(),
        }

    @classmethod
    def restored(cls, description: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Parts":
        states, shape = description["states"], description["shape"]
        _check_states(description, arrays)
        rules = None if description["class"] == "Grid" else _rules(description, arrays)
        chain = reduced(rules) if rules else grid_chain(*checked_shape(*shape))
        if list(chain.names) != description["parameters"]:
            raise KeyError("its free parameters differ")
        edges = arrays["emission_edges"]
        columns = arrays["emission_weights"], arrays["emission_states"], edges
        emissions = sparse.csc_array(columns, shape=(states, len(edges) - 1))
        # The compiled recursions trust these indices.
        emissions.check_format()
        priors = {name: Beta(*numbers) for name, numbers in description["priors"].items()}
        initial, tiles = arrays.get("initial"), arrays.get("tiles")
        return cls(chain, rules, emissions, initial, priors, shape and tuple(shape), tiles)


def checked_tiles(given: Any, states: int, shape: tuple[int, int] | None) -> Integers | None:
    count = shape[0] * shape[1] if shape else None
    if given is None:
        if count not in (None, states):
            raise InputError(
                f"The map has {count:,} tiles and the model {states:,} states. Correct shape, or "
                "give each state's tile with tiles."
            )
        return None
    tiles = array_or_empty(given, None)
    is_whole = tiles.shape == (states,) and tiles.dtype.kind in "iu"
    if not is_whole or tiles.min() < 0 or (count and tiles.max() >= count):
        raise InputError(
            f"tiles must give the tile of each of the {states:,} states, as a whole number from 0"
            f"{f' to {count - 1}' if count else ''}."
        )
    return tiles.astype(np.int64)


def _check_states(description: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """A file declares its number of states, and both memory and compiled loops follow that."""
    states = description["states"]
    if description["class"] == "Grid":
        width, height = checked_shape(*description["shape"])
        check_unpacked(_BYTES_PER_TILE * width * height, "The grid of this fit")
        agrees = states == width * height
    else:
        keys = arrays["transitions"]
        agrees = states <= len(keys) and 0 <= keys.min() <= keys.max() < states**2
    if not agrees or any(arrays[k].shape != (states,) for k in ("initial", "tiles") if k in arrays):
        raise ValueError("the arrays are not those of its states")


def _rules(description: Mapping[str, Any], arrays: Mapping[str, Any]) -> Rules:
    def pieces(kind: str, name: str) -> list[Any]:
        return np.split(arrays[f"{kind}_{name}"], arrays[f"{kind}_edges"][1:])[:-1]

    groups = map(EqualGroup, description["groups"], pieces("group", "keys"))
    terms = pieces("constraint", "keys"), pieces("constraint", "weights")
    sides = arrays["constraint_sides"].reshape(-1, 2).T
    constraints = map(LinearConstraint, description["constraints"], *terms, *sides)
    return Rules(description["states"], arrays["transitions"], tuple(groups), tuple(constraints))

"""What every model is: immutable, and equal to any other with its description."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pystan_mm.core import Frozen, marks, priors
from pystan_mm.kernels.kernel import KINDS, Kernel
from pystan_mm.terms.catalogue import restored
from pystan_mm.terms.term import Term


class Described(Frozen, ABC):
    """A model that plain data describe in full."""

    _called = "A model"

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """The JSON-ready data that a saved fit keeps of the model."""

    @abstractmethod
    def _title(self) -> str:
        """Its name in a few words."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Described) and self._description() == other._description()

    def __hash__(self) -> int:
        return hash(self._title())


def to_plain(value: Any) -> Any:
    """An argument as JSON-ready data that shares nothing with the original."""
    if isinstance(value, priors.Prior):
        return {"prior": type(value).__name__, "arguments": to_plain(asdict(value))["mapping"]}
    if isinstance(value, marks.Family):
        given = {k: v for k, v in vars(value).items() if v is not None or k not in value._supports}
        return {"family": type(value).__name__, "arguments": to_plain(given)["mapping"]}
    if isinstance(value, Kernel):
        return {"kernel": type(value).__name__, "arguments": to_plain(asdict(value))["mapping"]}
    if isinstance(value, Term):
        return {"terms": value._description()}
    if isinstance(value, Mapping):
        return {"mapping": {str(key): to_plain(item) for key, item in value.items()}}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [to_plain(item) for item in value]
    return None if isinstance(value, float) and np.isnan(value) else value


def from_plain(value: Any) -> Any:
    """The inverse of ``to_plain``. It builds only known priors, families, kernels and terms."""
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "terms" in value:
        return restored(value["terms"])
    if "mapping" in value:
        return {key: from_plain(item) for key, item in value["mapping"].items()}
    kinds: dict[str, Any] = {"prior": priors.FAMILIES, "kernel": KINDS, "family": marks.FAMILIES}
    role = next((role for role in kinds if role in value), "family")
    return kinds[role][value[role]](**from_plain({"mapping": value["arguments"]}))

"""What all kernels share: each is a sum of exponentials, exactly or as nearly as is asked.

    kernel(age) = sum over components of jump * exp(-decay * age)

A sum of exponentials forgets by one multiplication for each component, so the likelihood, the
filter and the simulator all take linear time and know nothing else of a kernel.

Methods take one self-exciting state's parameters by name. ``_value`` and ``_integral`` also take
arrays of them, which broadcast against the ages.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

from pystan_mm.core import Floats
from pystan_mm.core.parameters import DefaultPrior

# The kernels that a file or a flag can name. Defining a public class adds it.
KINDS: dict[str, type["Kernel"]] = {}


class Positive(NamedTuple):
    """A parameter of a kernel. The fields are those of ``Parameter``."""

    default: DefaultPrior
    time_power: int = 0
    levels_off: bool = True


@dataclass(frozen=True, repr=False)
class Kernel(ABC):
    """The base of all kernels."""

    _formula: ClassVar[str]
    # Its parameters beside ``excitation``.
    _parameters: ClassVar[dict[str, Positive]]

    def __init_subclass__(cls) -> None:
        if "_formula" in vars(cls) and not cls.__name__.startswith("_"):
            KINDS[cls.__name__] = cls

    def __repr__(self) -> str:
        given = ", ".join(repr(getattr(self, each.name)) for each in fields(self))
        return f"{type(self).__name__}({given})"

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of each parameter within one state."""
        return ()

    @abstractmethod
    def _components(self, error: float, reach: float, *_: Any, **values: Any) -> tuple[Any, Any]:
        """The jumps and the decays, to a relative ``error`` at ages up to ``reach``."""

    @abstractmethod
    def _value(self, age: Any, *_: Any, **values: Any) -> Floats:
        """The kernel itself."""

    @abstractmethod
    def _integral(self, age: float, *_: Any, **values: Any) -> Floats:
        """Its integral up to the ``age``, which may be infinite."""

    @abstractmethod
    def _memory(self, *_: Any, **values: Any) -> float:
        """About the shortest time in which it changes much."""

    @abstractmethod
    def _guess(self, memory: float, ratio: float) -> dict[str, Any]:
        """Values with about this ``_memory`` and this branching ratio, to start a search from."""

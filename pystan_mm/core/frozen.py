"""The base of the values that cannot be changed once they are built."""

from typing import Any, ClassVar, NoReturn


class Frozen:
    """``_called`` is what the message calls such a value."""

    __slots__ = ()
    _called: ClassVar[str]

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError(f"{self._called} cannot be changed. Build a new one.")

    __delattr__ = __setattr__

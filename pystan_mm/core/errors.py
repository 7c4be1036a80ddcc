"""The errors and warnings that the package raises on purpose."""

from collections.abc import Hashable, Sequence


class InputError(ValueError):
    """A mistake in the data, the model or an option. The message names the cause and the cure."""


class EngineError(RuntimeError):
    """A Stan engine could not compile or run a program."""


class DataWarning(UserWarning):
    """The data were accepted, but changed or doubtful in a way that the message describes."""


class FitWarning(UserWarning):
    """A fit finished, but should not be trusted before the message is acted on."""


def described(value: object) -> str:
    """A wrong argument in a few words, for a message. Models and tables print at length."""
    kind = value if isinstance(value, type) else type(value)
    package, _, inner = kind.__module__.partition(".")
    family = inner.removeprefix("core.").partition(".")[0]
    name = kind.__name__
    if package == "pystan_mm" and family in ("hmm", "marks", "pomp", "priors", "terms"):
        name = f"{family}.{name}"
    if isinstance(value, type):
        return f"the class {name} without its parentheses"
    text = repr(value)
    is_plain = package != "pystan_mm" and "\n" not in text and len(text) <= 60
    return text if is_plain else f"a{'n' * (name[0] in 'AEIOaeio')} {name}"


def listed(labels: Sequence[Hashable], most: int = 8) -> str:
    more = f" and {len(labels) - most:,} more" * (len(labels) > most)
    return ", ".join(map(repr, labels[:most])) + more

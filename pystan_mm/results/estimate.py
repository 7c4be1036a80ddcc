"""A maximum of the likelihood, for any family of models."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pystan_mm.core import Params
from pystan_mm.inference.draws import Layout, labelled_entries


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum of the likelihood.

    Attributes
    ----------
    params : dict
        The estimates, ready for ``log_likelihood``, ``viterbi`` and ``simulate``.
    stderr : dict
        Their standard errors, by the delta method: 0 where fixed, NaN where the estimate is on a
        boundary or the data do not determine it.
    log_likelihood : float
    """

    params: Params
    stderr: Params
    log_likelihood: float
    _layouts: Mapping[str, Layout] = field(default_factory=dict)
    _constants: tuple[str, ...] = ()

    def __repr__(self) -> str:
        rows = [
            (label, f"{values[index]:>12.5g}{self.stderr[name][index]:>12.3g}")
            for name, values in self.params.items()
            if name not in self._constants
            for label, index in labelled_entries(name, values.shape, self._layouts.get(name))
        ]
        rows.insert(0, ("", f"{'estimate':>12}{'stderr':>12}"))
        width = max(22, *(len(label) for label, _ in rows))
        lines = [f"{label:<{width}}{figures}" for label, figures in rows]
        return "\n".join([*lines, f"log-likelihood {self.log_likelihood:.4f}"])

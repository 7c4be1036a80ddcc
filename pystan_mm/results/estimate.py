"""A maximum of the likelihood, for any family of models."""

from dataclasses import dataclass

from pystan_mm.core.arrays import Params
from pystan_mm.inference.draws import labelled_entries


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

    def __repr__(self) -> str:
        rows = [
            f"{label:<22}{values[index]:>12.5g}{self.stderr[name][index]:>12.3g}"
            for name, values in self.params.items()
            for label, index in labelled_entries(name, values.shape)
        ]
        header = f"{'':<22}{'estimate':>12}{'stderr':>12}"
        return "\n".join([header, *rows, f"log-likelihood {self.log_likelihood:.4f}"])

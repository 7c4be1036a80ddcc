"""The fits of a batch, and the tables that combine them."""

from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from pystan_mm.batches.plan import Plan
from pystan_mm.core import EngineError, InputError, listed, pd
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.summary import FORMATS


class Batch(Mapping[Any, Any]):
    """A mapping from each group's label to its ``Fit``, in the groups' order.

    ``fit_many`` returns one. A group whose fit failed is not in it, but in ``failures``.
    """

    def __init__(self, plan: Plan, outcomes: Mapping[Hashable, BaseFit | BaseException]) -> None:
        self._plan = plan
        ordered = [(label, outcomes[label]) for label in plan.tasks]
        self._fits = {label: each for label, each in ordered if isinstance(each, BaseFit)}
        self._failures = {label: each for label, each in ordered if not isinstance(each, BaseFit)}

    @property
    def seed(self) -> int:
        """The seed that repeats this batch, whether it was given or drawn."""
        return self._plan.settings.seed

    @property
    def failures(self) -> dict[Any, BaseException]:
        """The exception of each group that has no fit; empty if all have one."""
        return dict(self._failures)

    def summary(self, prob: float = 0.95) -> "pd.DataFrame":
        """The fits' summaries as one table.

        Returns
        -------
        DataFrame
            A row for each ``group`` and ``parameter``, with the columns of ``Fit.summary``.
        """
        prob = checked_prob(prob)
        rows = [
            (label, *row) for label, fit in self.items() for row in fit.summary(prob).itertuples()
        ]
        return pd.DataFrame(rows, columns=["group", "parameter", *FORMATS])

    def status(self) -> "pd.DataFrame":
        """What became of each group.

        Returns
        -------
        DataFrame
            One row per ``group``: its number of ``events`` (or values),
            its own ``seed``, its ``status``
            ("fitted", "reused" or "failed"), the kinds of its ``problems``, its ``error``, and its
            ``file`` within the folder. The last three are empty text if there is none.
        """
        plan, rows = self._plan, []
        for label, task in plan.tasks.items():
            if label in self._failures:
                outcome = "failed", "", explain(self._failures[label]), ""
            else:
                kinds = ", ".join(dict.fromkeys(each.kind for each in self[label].problems))
                status = "reused" if label in plan.reused else "fitted"
                outcome = status, kinds, "", plan.files[label] if plan.folder else ""
            rows.append((label, task.size, task.settings.seed, *outcome))
        columns = ["group", "events", "seed", "status", "problems", "error", "file"]
        return pd.DataFrame(rows, columns=columns)

    def _doubts(self) -> Iterator[str]:
        """One message for all the failures, and one for all the problems."""
        doubtful = {label: fit.problems[0] for label, fit in self.items() if fit.problems}
        failed = {label: explain(error) for label, error in self._failures.items()}
        for found, what in ((failed, "failed"), (doubtful, "should be doubted")):
            if found:
                labels = list(found)
                share = f"{len(labels):,} of {len(self._plan.tasks):,} fits {what}"
                yield f"{share}: {listed(labels, 5)}. In {labels[0]!r}: {found[labels[0]]}"

    def __getitem__(self, label: Any) -> Any:
        if label in self._failures:
            raise KeyError(f"The fit of {label!r} failed: {explain(self._failures[label])}")
        return self._fits[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        plan = self._plan
        heading = (
            f"{plan.model._title()} fitted to {len(self):,} of {len(plan.tasks):,} groups"
            + f" ({len(plan.reused):,} reused)" * bool(plan.reused)
            + f", seed {self.seed}"
            + f"; rates are per {plan.unit}" * bool(plan.unit)
        )
        return "\n".join(
            [heading, *(list(self._doubts()) or ["The diagnostics found no problem."])]
        )


def explain(error: BaseException) -> str:
    """Why a fit failed, in words."""
    if isinstance(error, (InputError, EngineError)):
        return str(error)
    if isinstance(error, BrokenExecutor):
        return (
            "A worker of the executor died, or could not start. A script that makes its own "
            'process pool needs `if __name__ == "__main__":`; or leave out executor.'
        )
    if isinstance(error, CancelledError):
        return "The fit was cancelled, as happens when the executor or scheduler stops. Run again."
    advice = ". Install it on the scheduler and every worker." * isinstance(error, ImportError)
    notes = [each for each in getattr(error, "__notes__", ()) if "\n" not in each]
    return " ".join([f"{type(error).__name__}: {error}{advice}", *notes])

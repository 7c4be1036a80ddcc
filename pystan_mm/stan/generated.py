"""Programs whose generated quantities may fail, on the embedded engine.

Generated quantities have no effect on the posterior, so a failure there should cost nothing else.
CmdStan keeps the parameters of such a draw. stanli blanks the whole draw, or after a wrong index
ends the chain. So if that happens, ``Forgiving`` samples again without the block, and then runs it
on each draw.
"""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from pystan_mm.core import EngineError, Floats
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.sampling import Draws, Settings
from pystan_mm.stan.source import generated_statements

_BATCH = 25
_RANDOM_DATA = re.compile(r"transformed\s+data\s*{(?:(?!\bparameters\s*{).)*_rng\s*\(", re.DOTALL)


def is_of_generated(error: EngineError) -> bool:
    return "write_array failed" in str(error)


class Forgiving(Embedded):
    """A program that keeps its parameters where its generated quantities fail."""

    def __init__(self, code: str, data: Data) -> None:
        super().__init__(code, data)
        self._code, self._data = code, data

    def sample(
        self, starts: Sequence[Point], covariance: Floats | None, settings: Settings, progress: bool
    ) -> Draws:
        try:
            draws = super().sample(starts, covariance, settings, progress)
            if not self._blank(draws.variables).any():
                return draws
        except EngineError as error:
            if not is_of_generated(error):
                raise
        if progress:
            print("The generated quantities failed. Sampling again without them.", file=sys.stderr)
        bare = Embedded(generated_statements(self._code)[0], self._data)
        variables, statistics = bare.sample(starts, covariance, settings, progress)
        # Each call below has a seed of its own, under which random data would be drawn anew.
        places = [] if _RANDOM_DATA.search(self._code) else [*np.ndindex(statistics["lp"].shape)]
        points = [{name: variables[name][at] for name in self.parameter_names} for at in places]
        added: dict[str, Floats] = {}
        for at, found in zip(places, self.each(points, settings.seed), strict=True):
            for name in (name for name in found if name not in variables):
                if name not in added:
                    added[name] = np.full((*statistics["lp"].shape, *found[name].shape), np.nan)
                added[name][at] = found[name]
        return Draws(variables | added, statistics)

    def each(self, points: Sequence[Point], seed: int = 1, batch: int = _BATCH) -> Iterator[Point]:
        """The program's variables at each point, and none where it fails."""
        seeds = np.random.default_rng(seed)

        def run(some: Sequence[Point]) -> list[Point]:
            try:
                positions = np.array([self.position(point) for point in some])
                found = self.at(positions, int(seeds.integers(2**31))).variables
            except EngineError:
                return [{}] if len(some) == 1 else [run([point])[0] for point in some]
            return [
                {} if is_blank else {name: values[k, 0] for name, values in found.items()}
                for k, is_blank in enumerate(self._blank(found)[:, 0])
            ]

        for first in range(0, len(points), batch):
            yield from run(points[first : first + batch])

    def _blank(self, variables: dict[str, Floats]) -> Floats:
        """For each chain and draw, whether the engine blanked it."""
        values = variables[self.parameter_names[0]]
        return np.asarray(np.isnan(values.reshape(*values.shape[:2], -1)[..., 0]))


def failing_statement(code: str, data: Data, point: Point) -> str | None:
    """The statement of the generated quantities that fails at a point; stanli does not say.

    It is the one after the longest beginning of the block that runs.
    """
    head, statements = generated_statements(code)
    for count in range(len(statements), -1, -1):
        shorter = f"{head}generated quantities {{ {' '.join(statements[:count])} }}"
        with contextlib.suppress(EngineError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*MIR interpreter", RuntimeWarning)
            if next(Forgiving(shorter, data).each([point])):
                return " ".join(statements[count].split()) if count < len(statements) else None
    return None

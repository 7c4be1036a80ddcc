"""Sparse hidden Markov models: growth with the states, very large grids, recovery and the check.

Times are processor seconds. Each large job has a process of its own.
"""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.cases import Row
from benchmarks.scaling import peak_bytes
from pystan_mm import hmm
from pystan_mm.hmm.checking import Check, check

TRUTH = {"straight": 0.1, "diagonal": 0.05}
# Those of destim's vignette, counted from 0.
TOWERS = [(2.2, 5.1), (1.2, 4.7), (4.9, 8.3), (4.4, 3), (1.9, 7.6), (5.9, 5.2), (8.7, 0.3)]
SHORT = {"chains": 1, "warmup": 200, "engine": "embedded", "progress": False}


def seconds(job: Callable[[], Any], turns: int = 3) -> float:
    times = []
    for _ in range(turns):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def blurred(states: int) -> np.ndarray:
    """Two events that rule out no state, so that no work can be skipped."""
    first = np.random.default_rng(1).uniform(0.2, 0.8, states)
    return np.column_stack([first, 1 - first])


def covered(width: int, height: int, reach: float) -> hmm.Grid:
    """A grid with towers as far apart as their signal reaches."""
    x, y = np.meshgrid(np.arange(0.5, width + reach, reach), np.arange(0.5, height + reach, reach))
    towers = np.column_stack([x.ravel(), y.ravel()])
    emissions = hmm.tower_emissions(width, height, towers, lambda d: np.log(reach / d), reach=reach)
    return hmm.Grid(width, height, emissions=emissions)


def jobs(side: int) -> dict[str, Callable[[], Any]]:
    model, events = hmm.Grid(side, side, emissions=blurred(side**2)), [0, 1, None, 1] * 3
    shortcut = [(0, side**2 - 1)]
    lopsided = model.with_transitions(shortcut)
    return {
        "a grid with towers": lambda: covered(side, side, 10),
        "the general reduction": lambda: model.with_transitions(shortcut),
        "`log_likelihood`": lambda: model.log_likelihood(events, TRUTH),
        "its gradient": lambda: model._bind(events, TRUTH).value_and_gradient(),
        "`smooth`": lambda: model.smooth(events, TRUTH),
        "`smooth_pairs`": lambda: model.smooth_pairs(events, TRUTH),
        "`viterbi`": lambda: model.viterbi(events, TRUTH),
        "`simulate`": lambda: model.simulate(TRUTH, 12, seed=1),
        "a steady state that is not uniform": lambda: lopsided.steady_state(
            lopsided.starting_point()
        ),
    }


def growth() -> Iterator[Row]:
    small, large = jobs(100), jobs(500)
    for name in small:
        power = np.log(seconds(large[name], 2) / seconds(small[name], 5)) / np.log(25)
        yield (
            f"power of the states in the time, 10,000 to 250,000: {name}",
            "under 2",
            f"{power:.2f}",
        )


def forward_step() -> Iterator[Row]:
    """The whole of ``log_likelihood`` a step, against the faster of SciPy's two layouts."""
    dense, towers = hmm.Grid(1000, 1000, emissions=blurred(10**6)), covered(1000, 1000, 10)
    matrix, vector = dense.transition_matrix(TRUTH), np.full(10**6, 1e-6)
    layouts = matrix.T, matrix.T.tocsr()
    for name, model in (("no state ruled out", dense), ("towers", towers)):
        events = model.simulate(TRUTH, 50, seed=1).observations
        ours, bare = [], []
        for _ in range(5):
            ours.append(seconds(lambda m=model, e=events: m.log_likelihood(e, TRUTH), 1) / 50)
            bare += [seconds(lambda each=each: each @ vector, 5) for each in layouts]
        result = f"{min(ours) / min(bare):.2f}x ({1e3 * min(ours):.1f} ms)"
        yield f"forward step / SciPy's sparse product, 1000 x 1000, {name}", "2x", result


def job(kind: str) -> None:
    """Print the processor seconds and the peak gigabytes of a whole process."""
    model = covered(1000, 1000, 10) if kind == "smooth" else covered(4000, 2500, 50)
    events = model.simulate(TRUTH, 100, missing=0.3, seed=1).observations
    if kind == "smooth":
        assert np.allclose(model.smooth(events, TRUTH).sum(axis=1), 1)
    else:
        assert np.isfinite(model.log_likelihood(events, TRUTH))
    print(time.process_time(), peak_bytes() / 1e9)


def large_grids() -> Iterator[Row]:
    for kind, what, target in (
        ("smooth", "1000 x 1000 with towers: build, and smooth 100 steps", "3 GB"),
        ("likelihood", "4000 x 2500 with towers: build, and the likelihood of 100 steps", "8 GB"),
    ):
        command = [sys.executable, "-m", "benchmarks.hmm", kind]
        spent, peak = map(float, subprocess.check_output(command).split())
        yield f"peak memory, {what}", target, f"{peak:.2f} GB ({spent:.0f} s)"


def vignette() -> hmm.Grid:
    emissions = hmm.tower_emissions(10, 10, TOWERS, lambda d: np.log(5 / d), reach=5)
    return hmm.Grid(10, 10, emissions=emissions)


def crowded(signal: Callable[[Any], Any], reach: float | None = None) -> hmm.Grid:
    """A small grid with a tower for each tile."""
    towers = np.argwhere(np.ones((4, 3))) + 0.1
    return hmm.Grid(4, 3, emissions=hmm.tower_emissions(4, 3, towers, signal, reach=reach))


def recovery() -> Iterator[Row]:
    model, truth = vignette(), np.array([*TRUTH.values()])
    devices = model.simulate(TRUTH, 200, devices=1000, missing=0.3, seed=1).observations
    began, best = time.process_time(), model.mle(devices, starts=1)
    found = ", ".join(f"{best.params[name]:.4f} ± {best.stderr[name]:.4f}" for name in TRUTH)
    spent = time.process_time() - began
    yield "`mle`, 10 x 10, 1,000 devices of 200 steps", "0.1, 0.05", f"{found} ({spent:.0f} s)"

    devices = model.simulate(TRUTH, 50, devices=10, missing=0.3, seed=1).observations
    began = time.process_time()
    summary = model.fit(devices, seed=1, engine="embedded", progress=False).summary()
    found = ", ".join(
        f"{row.spin_lower:.3f} to {row.spin_upper:.3f}" for row in summary.itertuples()
    )
    spent = time.process_time() - began
    yield "`fit`, 10 x 10, 10 devices of 50 steps: SPIn", "0.1, 0.05", f"{found} ({spent:.0f} s)"

    # With a tower for each tile, the events tell the two parameters well apart.
    model, hits, estimates = crowded(lambda d: d**-2, reach=1.2), [], []
    for seed in range(100):
        devices = model.simulate(TRUTH, 50, devices=8, missing=0.2, seed=seed).observations
        best = model.mle(devices, starts=1)
        point, error = (np.array([*each.values()]) for each in (best.params, best.stderr))
        table = model.fit(devices, seed=seed, draws=800, **SHORT).summary()
        inside = (table["spin_lower"] <= truth) & (truth <= table["spin_upper"])
        hits.append([np.abs(point - truth) <= 1.96 * error, inside])
        estimates.append([point, table["mean"]])
    for route, name in enumerate(("mle", "fit")):
        means = ", ".join(f"{mean:.4f}" for mean in np.mean(estimates, axis=0)[route])
        shares = ", ".join(f"{share:.0%}" for share in np.mean(hits, axis=0)[route])
        what = f"`{name}`, 4 x 3, 100 simulations: mean estimates; cover of 95% intervals"
        yield what, "0.1, 0.05; 95%", f"{means}; {shares}"


def rejections(what: str, target: str, checks: list[Check]) -> Row:
    shares = np.mean([(each.pvalue < 0.05, each.serial_pvalue < 0.05) for each in checks], axis=0)
    what = f"`check` rejects at 5% (KS, serial), {len(checks):,} simulations: {what}"
    return what, target, ", ".join(f"{share:.1%}" for share in shares)


def checking() -> Iterator[Row]:
    model = crowded(lambda d: np.exp(-3 * d))

    def devices(source: hmm.Grid, seed: int) -> Any:
        return source.simulate(TRUTH, 50, devices=8, missing=0.2, seed=seed).observations

    def at_truth(source: hmm.Grid, seed: int) -> Check:
        likelihood = source._bind(devices(source, seed), TRUTH)
        return check(likelihood, [], np.random.default_rng([seed, 1]))

    for what, source in (("4 x 3", model), ("10 x 10, with tiles out of reach", vignette())):
        checks = [at_truth(source, seed) for seed in range(2000)]
        yield rejections(f"the true parameters, {what}", "5%", checks)
    blurrier, sharper = crowded(lambda d: np.exp(-d)), crowded(lambda d: np.exp(-6 * d))
    for what, target, count, simulated in (
        ("the true model", "at most 5%", 200, lambda seed: devices(model, seed)),
        ("a signal of exp(-d)", "most", 50, lambda seed: devices(blurrier, seed)),
        ("a signal of exp(-6 d)", "most", 50, lambda seed: devices(sharper, seed)),
        ("devices that jump", "most", 50, lambda seed: shuffled(devices(model, seed), seed)),
    ):
        fits = (model.fit(simulated(seed), seed=seed, draws=200, **SHORT) for seed in range(count))
        checks = [fit.check(draws=1) for fit in fits]
        yield rejections(f"a fit with the signal exp(-3 d) to {what}", target, checks)


def shuffled(devices: Any, seed: int) -> Any:
    """Each step's events, dealt out to the devices at random."""
    return np.random.default_rng(seed).permuted(devices, axis=0)


def measure() -> Iterator[Row]:
    for part in (growth, forward_step, large_grids, recovery, checking):
        yield from part()


if __name__ == "__main__":
    job(sys.argv[1])

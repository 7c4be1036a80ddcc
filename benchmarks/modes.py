"""The weights of modes against reference values, and default fits of real data, over many seeds.

The data and the references are in ``../shared``. ``BENCH_SEEDS`` is the number of seeds, 10 by
default, and the engine is the one that a default fit would use.
"""

import json
import os
import warnings
from collections.abc import Iterator

import numpy as np

import pystan_mm as mm
from benchmarks.cases import SHARED, Row, real_events

SEEDS = range(1, 1 + int(os.environ.get("BENCH_SEEDS", "10")))
MODELS = {"Hawkes": mm.Hawkes(), "MMPP": mm.MMPP(), "MMHP": mm.MMHP()}


def weights(methods: tuple[str, ...] = ("nuts", "importance", "smc")) -> Iterator[Row]:
    for known in json.loads((SHARED / "reference" / "posteriors.json").read_text()):
        model, events = MODELS[known["model"].strip("()")], real_events(known["file"])
        ((condition, expected),) = known["probability"].items()
        _, side, limit = condition.split()
        for method in methods:
            fits = [model.fit(events, seed=seed, method=method, progress=False) for seed in SEEDS]
            above = np.array(
                [(f.idata.posterior["rate"][..., 1] > float(limit)).mean() for f in fits]
            )
            found = above if side == ">" else 1 - above
            name = f"{known['model']} of {known['file']} by {method}, {fits[0].engine}"
            yield (
                f"P({condition}), {name}",
                f"{expected} within 0.02, at 9 seeds of 10",
                f"{(np.abs(found - expected) <= 0.02).sum()} of {len(fits)}: {found.min():.3f} to "
                f"{found.max():.3f}; {sum(bool(fit.problems) for fit in fits)} with a problem",
            )
            if method != "nuts":
                values = [fit.provenance["log_evidence"] for fit in fits]
                target = f"{known['log_evidence']} within 0.2"
                yield f"log evidence, {name}", target, f"{min(values):.2f} to {max(values):.2f}"


def mixing(files: tuple[str, ...] = ("coal", "email_pair", "quakes_phuket")) -> Iterator[Row]:
    for file in files:
        for name, model in MODELS.items():
            fits = (model.fit(real_events(f"{file}.csv"), seed=s, progress=False) for s in SEEDS)
            kinds = [{problem.kind for problem in fit.problems} for fit in fits]
            clean = sum(not each & {"r_hat", "ess", "modes"} for each in kinds)
            others = ", ".join(sorted(set().union(*kinds))) or "none"
            result = f"{clean} of {len(kinds)} (problems seen: {others})"
            yield f"default {name} of {file}: no R-hat or ESS problem", "9 seeds of 10", result


def measure() -> Iterator[Row]:
    if not SHARED.is_dir():
        yield "the weights of modes", "", "not measured: ../shared is absent"
        return
    warnings.simplefilter("ignore", mm.DataWarning)
    yield from weights()
    yield from mixing()

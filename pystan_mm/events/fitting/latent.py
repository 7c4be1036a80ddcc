"""Fitting a Hawkes process to counts, with the events' times as further parameters.

There are as many of those as events, so no mode is searched for, and NUTS is the only method. The
times are dropped once they are drawn: what later results need of them comes from a particle filter.
"""

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.events.fitting import problems
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.program import Program
from pystan_mm.inference.nuts import Target, draw
from pystan_mm.inference.run import Run, announce, provenance_of
from pystan_mm.stan.sampling import Settings

MOST_EVENTS = 30_000


def latent_run(
    likelihood: Likelihood, method: str, engine: str, settings: Settings, progress: bool
) -> Run:
    if method != "nuts":
        raise InputError(
            f"The method {method!r} takes few parameters, and counts of a Hawkes process have one "
            "for the time of each event. Use the method 'nuts'."
        )
    assert likelihood.timeline.counts is not None
    if (events := int(likelihood.timeline.counts.sum())) > MOST_EVENTS:
        raise InputError(
            f"These counts hold {events:,} events. Hawkes samples the time of each, and takes at "
            f"most {MOST_EVENTS:,}. Fit a part of the bins, or an MMPP, which takes any counts."
        )
    program, rng = Program(likelihood), np.random.default_rng(settings.seed)
    data = program.data()
    starts = [
        program.point(params) | {"spacing": rng.standard_exponential(int(data["U"]))}
        for params in starting_values(likelihood, settings.chains, rng)
    ]

    def code(engine: str) -> str:
        return program.code(vectorised=engine == "embedded")

    announce(progress, likelihood.subject, engine, settings)
    target = Target(code, data, starts, program.params, "counts", False)
    _, (variables, statistics), facts = draw(target, engine, settings, progress)
    posterior = program.params(variables, derived=True)
    doubts = tuple(problems.sampler(likelihood.structure, posterior, statistics, settings))
    facts |= {"edited": False, "integration_error": 0.0, "priors": program.defaults.texts()}
    provenance = provenance_of(method, engine, settings, **facts)
    sampled = program.sampled(variables)
    return Run(posterior, statistics, code(engine), data, sampled, provenance, doubts)

"""What is asked of the release and of today's code alike, through the public interface.

``generate.py`` imports this module beside a release's package, so it may use no newer name and
nothing else of the tests.
"""

import json
import lzma
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import pystan_mm as mm
from pystan_mm.stan.embedded import Embedded
from pystan_mm.terms import Brownian, Covariates, OrnsteinUhlenbeck, Seasonal, Spline, Steps, Trend

HERE = Path(__file__).parent
PINNED = HERE / "e6a5477"
QUIET = {"engine": "embedded", "progress": False}
SAMPLER = {"seed": 1, "chains": 2, "warmup": 200, "draws": 50, **QUIET}


@cache
def pinned(name):
    return json.loads(lzma.decompress((PINNED / f"{name}.json.xz").read_bytes()))


def windows():
    """Six windows from 0 to 8, whose events have the marks ``size`` and ``side``."""
    table = pd.read_csv(PINNED / "events.csv")
    return {
        label: mm.Events(rows["time"], 0, 8, marks={name: rows[name] for name in ("size", "side")})
        for label, rows in table.groupby("animal")
    }


# Programs

MARKS = {"size": mm.marks.Gamma(), "side": mm.marks.Categorical()}
DOSES = {"time": [0, 2.5, 5, 20], "dose": [0, 2, -1, 1]}
ANIMALS = {
    "a": {"weight": 21, "sex": "f"},
    "c": {"weight": 26, "sex": "m"},
    "e": {"weight": 24, "sex": "f"},
}
PLAIN = {
    "poisson": mm.Poisson(),
    "hawkes": mm.Hawkes(),
    "mmpp": mm.MMPP(),
    "mmpp_3": mm.MMPP(3),
    "one_way": mm.MMPP(forbidden=[(0, 1)], initial=[0.2, 0.8]),
    "one_way_3": mm.MMPP(3, forbidden=[(0, 1), (0, 2), (1, 2)], initial="estimated"),
    "mmmpp": mm.MMMPP(2, MARKS),
    "mmmpp_3": mm.MMMPP(3, {"size": mm.marks.LogNormal()}, fixed={"rate": [0.3, None, None]}),
    "mmhp": mm.MMHP(),
    "mmhp_3": mm.MMHP(3),
    "variational": mm.MMHP(likelihood="variational"),
    "stepwise": mm.MMHP(kernel="stepwise"),
    "terms": mm.Poisson(rate=Trend() + Seasonal(4)),
    "terms_hawkes": mm.Hawkes(rate=OrnsteinUhlenbeck(4)),
    "terms_2": mm.MMPP(rate=Seasonal(4), switching=Trend()),
    "terms_held": mm.MMPP(rate=Steps([3], by_state=True), switching=Covariates(DOSES)),
    "terms_mmhp": mm.MMHP(rate=Brownian(4)),
    "spline": mm.Poisson(rate=Spline(4)),
}
POOLED = {
    "pooled_poisson": mm.Pooled(mm.Poisson()),
    "pooled_hawkes": mm.Pooled(mm.Hawkes(), {"rate": "shared"}, covariates=ANIMALS),
    "pooled_mmpp": mm.Pooled(mm.MMPP()),
    "pooled_mmpp_3": mm.Pooled(mm.MMPP(3), {"generator": "shared"}),
    "pooled_mmmpp": mm.Pooled(mm.MMMPP(2, MARKS), {"rate": "separate", "size_shape": "shared"}),
    "pooled_mmhp": mm.Pooled(mm.MMHP(initial="estimated")),
    "pooled_mice": mm.Pooled.mice(),
}
PROGRAMS = PLAIN | POOLED


def events_of(program):
    a, b, c, d, e, _ = windows().values()
    return {"a": [a, b], "c": [c, d], "e": [e]} if program in POOLED else [a, b]


def log_densities(code, data, points):
    """The log density at each point, which is a dict of Stan's parameters by name."""
    program = Embedded(code, data)
    points = ({name: np.array(value) for name, value in point.items()} for point in points)
    return [program.log_density(program.position(point))[0] for point in points]


def edited(code):
    """The program with one more parameter, its prior, and a quantity that depends on it."""
    quantity = "real scaled_rate = factor * sum(rate);"
    code = code.replace("\nparameters {\n", "\nparameters {\n  real<lower=0> factor;\n")
    code = code.replace("\nmodel {\n", "\nmodel {\n  factor ~ lognormal(log(5), 0.05);\n")
    if "\ngenerated quantities {\n" not in code:
        code += "\ngenerated quantities {\n}\n"
    return code.replace("\ngenerated quantities {\n", f"\ngenerated quantities {{\n  {quantity}\n")


# Saved fits

_OLDEST = ("poisson", "hawkes", "mmpp", "mmmpp", "mmhp", "terms", "pooled", "pooled_covariates")
FITS = {name: HERE.parent / f"formats/1/{name}.nc" for name in (*_OLDEST, "pomp", "pomp_reading")}
FITS["hmm"] = HERE.parent / "formats/1/hmm.nc"
SIX = {"six_poisson": "poisson", "six_mmpp": "mmpp", "six_terms": "terms"}
SIX |= {"six_edited": "poisson", "six_pooled": "pooled_mmmpp"}
FITS |= {name: PINNED / f"{name}.nc" for name in SIX}
COMPARISONS = {
    "future": ("future", ["poisson", "mmpp"]),
    "excited": ("future", ["poisson", "mmhp"]),
    "windows": ("windows", ["six_poisson", "six_mmpp"]),
    "future of windows": ("future", ["six_poisson", "six_mmpp"]),
    "terms": ("windows", ["six_poisson", "six_terms"]),
    "marks": ("future", ["mmmpp", "mmmpp"]),
}


def six_fit(name, **options):
    """Fit the model of one of ``SIX`` to the six windows."""
    return PROGRAMS[SIX[name]].fit(windows(), **SAMPLER, **options)


def compared(comparison, seed):
    method, names = COMPARISONS[comparison]
    fits = {f"{k}: {name}": mm.load(FITS[name]) for k, name in enumerate(names)}
    return mm.compare(fits, method=method, draws=200, seed=seed, progress=False).loc[list(fits)]


def plain(value):
    """Dicts, lists, numbers and text. A table is a dict of its columns and its index."""
    if isinstance(value, pd.DataFrame):
        return plain({"index": list(value.index), **{name: value[name] for name in value}})
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return value.tolist()
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [plain(each) for each in value]
    return value if value is None or isinstance(value, int | float) else str(value)


def _members(thing, *names):
    return {name: getattr(thing, name) for name in names}


def _events(events):
    if isinstance(events, dict):
        return {label: _events(each) for label, each in events.items()}
    return _members(events, "times", "start", "end", "unit", "origin") | dict(events.mark_columns)


def _check(check):
    return _members(check, "gaps", "statistic", "pvalue", "pvalues", "serial_pvalue")


def _any_fit(fit):
    posterior = fit.idata.posterior
    return {
        "summary": lambda: [fit.summary(), fit.summary(0.8)],
        "idata": lambda: {name: posterior[name].values[:, -2:] for name in posterior.data_vars},
        "dimensions": lambda: {name: posterior[name].dims for name in posterior.data_vars},
        "provenance": lambda: _members(fit, "engine", "seed", "provenance"),
        "problems": lambda: [[each.kind, each.message] for each in fit.problems],
        "stan_data": fit.stan_data,
    }


def _last_window(fit):
    if not isinstance(fit.events, dict):
        return {}, fit.events
    label = list(fit.events)[-1]
    return {"window": label}, fit.events[label]


def _event_fit(fit):
    window, events = _last_window(fit)
    times = np.linspace(events.start, events.end, 7)
    truth = pd.DataFrame({"start": times[:-1], "end": times[1:], "state": 0})
    marks = {name: column[0] for name, column in events.mark_columns.items()}

    def filtered(**options):
        running = fit.filter(draws=3, **window, **options)
        marked = isinstance(fit.model, mm.MMMPP)
        steps = [running.update(events.end + t, marks if marked else None) for t in (0.01, 0.03)]
        return [*steps, running.time, running.state_probs()]

    verbs = {
        "events": lambda: _events(fit.events),
        "check": lambda: _check(fit.check(draws=3)),
        "states": lambda: fit.states(draws=3, paths=3),
        "state_probs": lambda: fit.state_probs(times, draws=3, **window),
        "effects": lambda: fit.effects(times, draws=10, **window),
        "path": lambda: fit.path(paths=3),
        "bouts": lambda: fit.bouts(paths=3, **window),
        "path_error": lambda: fit.path_error(truth, paths=3, **window),
        "residuals": lambda: fit.residuals(6),
        "filter": lambda: [filtered(), filtered(fresh=True, start=events.end)],
    }
    if "trend" not in fit.idata.posterior:
        del verbs["effects"]
    if "latent" in fit.idata.posterior:
        # A filter stops at the last knot, which is the window's end.
        del verbs["filter"]
    return _any_fit(fit) | verbs


def _group(fit):
    return {f"group {name}": verb for name, verb in _event_fit(fit.group("b")).items()}


def exact_verbs(fit):
    """The calls that use no random numbers, by name."""
    if isinstance(fit, mm.hmm.Fit):
        return _any_fit(fit) | {
            "states": lambda: fit.states(draws=3, paths=3),
            "occupancy": lambda: fit.occupancy(draws=3),
            "forecast": lambda: _members(fit.forecast(3, draws=3), "steps", "occupancy"),
        }
    if isinstance(fit, mm.pomp.Fit):
        return _any_fit(fit) | {
            "states": fit.states,
            "data": lambda: _members(fit.data, "times", "values"),
        }
    if isinstance(fit, mm.PooledFit):
        verbs = {
            "groups": lambda: fit.groups,
            "events": lambda: _events(fit.events),
            "check": lambda: _check(fit.check(draws=3)),
            "states": lambda: fit.states(draws=3, paths=3),
        }
        group = _group(fit)
        # These describe the whole pooled run, of which a group's view is free to say more.
        for name in ("provenance", "stan_data", "problems"):
            del group[f"group {name}"]
        return _any_fit(fit) | verbs | group
    return _event_fit(fit)


def random_verbs(fit):
    """The calls that simulate, by name. Each takes a seed, and gives a few averages."""
    if isinstance(fit, mm.hmm.Fit):
        return {"check": lambda seed: [np.mean(fit.check(draws=3, seed=seed).statistics)]}
    if isinstance(fit, mm.pomp.Fit):
        return _random_pomp_verbs(fit)
    if isinstance(fit, mm.PooledFit):
        return {f"group {name}": verb for name, verb in random_verbs(fit.group("b")).items()}
    window, events = _last_window(fit)

    def intensity(seed):
        times = np.linspace(events.start, events.end, 7)
        return [fit.intensity(times, draws=20, seed=seed, **window)["mean"].mean()]

    def sample_paths(seed):
        paths = fit.sample_paths(20, seed=seed, **window)
        stays = paths["end"] - paths["start"]
        return [paths["state"] @ (stays / stays.sum()), np.log(len(paths))]

    def predictive(seed):
        result = fit.predictive(40, seed=seed, **window)
        return [np.log1p(result.statistics["count"]).mean(), *result.observed]

    def forecast(seed):
        result = fit.forecast(1, draws=200, seed=seed, **window)
        return [result.start, np.log1p(result.counts).mean(), np.minimum(result.waits, 1).mean()]

    def mark_residuals(seed):
        return fit.mark_residuals(seed=seed).groupby("mark")["residual"].mean().to_numpy()

    verbs = [intensity, sample_paths, predictive, forecast]
    verbs += [mark_residuals] * isinstance(fit.model, mm.MMMPP)
    return {verb.__name__: verb for verb in verbs}


def _random_pomp_verbs(fit):
    def check(seed):
        return [np.mean(fit.check(draws=2, particles=200, seed=seed).statistics)]

    def forecast(seed):
        return [np.arcsinh(fit.forecast(2, draws=400, seed=seed).values).mean()]

    def filter(seed):
        running = fit.filter(draws=5, particles=200, seed=seed)
        return [running.update(fit.data.times[-1] + 1, fit.data.values[-1]).log_likelihood]

    return {verb.__name__: verb for verb in (check, forecast, filter)}

"""Event models as a choice on each axis, with events, parameters and the oracle's view of them.

The terms and the marks' densities are written out here from their definitions, so the oracle's
side shares no code with the package.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import BSpline
from scipy.linalg import null_space
from scipy.special import expit, logit

import pystan_mm as mm
from pystan_mm.terms import Brownian, Covariates, Seasonal, SinceLast, Spline, Steps, Trend
from tests import oracle

# No group spans the whole axis, and the first does not open it. Only a pooled model sees the second
# window of "cy", so "bo" and its first window give the axis its ends.
WINDOWS = {"ann": [(1.5, 4.0)], "bo": [(1.0, 4.5)], "cy": [(3.5, 6.0), (1.2, 2.7)]}
LABELS = tuple(WINDOWS)
START, END = 1.0, 6.0
WEIGHTS = {"ann": 21.0, "bo": 27.0, "cy": 22.5}
PERIOD, BREAKS = 3.0, (2.2, 3.7)
DOSES = {"time": [0, 2.5, 3.8, 10], "dose": [0.5, 1.5, -1, 1]}
# Only the whole table's range includes 0, and the mean of its rows is not that of the groups.
HISTORIES = {
    "ann": ([0, 2.0, 3.1, 10], [0.4, 1.6, 0.8, 1.0]),
    "bo": ([0, 2.9, 10], [-1.0, -0.2, -0.5]),
    "cy": ([0, 1.9, 4.2, 5.1, 10], [1.2, 0.1, 0.9, 1.8, 0.3]),
}

# For each kind of term, its parameter's name and its number of weights.
TERMS = {
    "seasonal": ("seasonal", 2),
    "trend": ("trend", 1),
    "steps": ("steps", 2),
    "dose": ("dose", 1),
    "history": ("drug", 1),
    "spline": ("spline", 5),
    "brownian": ("latent", 4),
    "since": ("since_last", 3),
}
KNOTS = (0.1, 0.3, 0.8)
IN_TIME = [kind for kind in TERMS if kind != "since"]
KERNELS = {
    "exponential": "exponential",
    "two exponentials": mm.kernels.Exponentials(2),
    "power law": mm.kernels.PowerLaw(),
}
# The marks that scale the excitation and have no family, with their references.
FORCES = {"force": 2.0, "depth": -1.0}
SIDES = ("ask", "bid", "cancel")
# The first of these does not excite the second.
UNLINKED = ("bid", "ask")
CURVES = ("spline", "brownian")
MODES = ("shared", "partial", "separate")
_SPLINES = BSpline(START + (END - START) / 2 * np.arange(-3, 6), np.eye(5), 3)
_KNOTS = np.linspace(START, END, 4)

# For each family: its parameters with the range of their values, and the law that they give.
# Terms act on the first parameter.
FAMILIES = {
    "Normal": ({"loc": (-1, 2), "scale": (0.7, 2)}, stats.norm),
    "LogNormal": (
        {"loc": (-1, 1), "scale": (0.5, 1)},
        lambda loc, scale: stats.lognorm(scale, scale=np.exp(loc)),
    ),
    "Gamma": (
        {"mean": (1, 3), "shape": (1, 4)},
        lambda mean, shape: stats.gamma(shape, scale=mean / shape),
    ),
    "Beta": (
        {"mean": (0.3, 0.7), "concentration": (3, 8)},
        lambda mean, size: stats.beta(mean * size, (1 - mean) * size),
    ),
    "Poisson": ({"mean": (1, 4)}, stats.poisson),
    "Bernoulli": ({"prob": (0.3, 0.7)}, stats.bernoulli),
}


def _shifted(family, value, shift):
    if family in ("Normal", "LogNormal"):
        return value + shift
    return expit(logit(value) + shift) if family in ("Beta", "Bernoulli") else value * np.exp(shift)


def flattened(by_group):
    """What a dict by label holds for each window, whether a group has one window or a list."""
    lists = (each if isinstance(each, list) else [each] for each in by_group.values())
    return [window for each in lists for window in each]


@dataclass(frozen=True)
class Combination:
    """A choice on each axis. The ``seed`` settles the values, and what no axis names."""

    states: int = 1
    switches: str = "all"
    initial: str = "stationary"
    excites: bool = False
    marks: tuple[str, ...] = ()
    rate: tuple[str, ...] = ()
    switching: tuple[str, ...] = ()
    mark_terms: tuple[str, ...] = ()
    by_state: bool = False
    pooling: str | None = None
    effects: bool = False
    seed: int = 0
    kernel: str = "exponential"
    exciting: str = "usual"
    productivity: str | None = None
    earlier: bool = False
    types: str | None = None
    by_type: bool = False

    def settled(self):
        """Without the choices that mean nothing beside the others."""
        changes = {}
        if self.states == 1:
            changes |= {"switches": "all", "initial": "stationary", "switching": ()}
        if self.states == 2 and self.switches == "some":
            changes["switches"] = "one-way"
        if not self.marks:
            changes["mark_terms"] = ()
        if self.states == 1 or not self.excites:
            changes["exciting"] = "usual"
        if not self.excites:
            changes |= {"kernel": "exponential", "productivity": None}
        elif self.productivity == "modelled" and (len(self.marks) != 1 or self.mark_terms):
            changes["productivity"] = "one"
        if not (self.types and set(self.rate) - {"since"}):
            changes["by_type"] = False
        if self.types and not self.excites:
            changes["types"] = "shared"
        if self.pooling in (None, "separate"):
            changes["effects"] = False
        return replace(self, **changes)

    def __str__(self):
        words = [f"{self.states}-state", *[self.switches] * (self.switches != "all")]
        words += ["excited"] * self.excites + list(self.marks) + [self.pooling or "unpooled"]
        words += [self.kernel] * (self.kernel != "exponential") + ["productive"] * bool(
            self.references
        )
        words += [f"{self.exciting} excite"] * (self.exciting != "usual") + ["since"] * (
            "since" in self.rate
        )
        words += [f"types {self.types}"] * bool(self.types)
        return " ".join(words + ["effects"] * self.effects).replace(" ", "_")

    def _rng(self, purpose):
        return np.random.default_rng([self.seed, *purpose.encode()])

    @property
    def kinds(self):
        return {*self.rate, *self.switching, *self.mark_terms}

    @cached_property
    def allowed(self):
        """Whether each switch may happen. A one-way chain only descends."""
        allowed = ~np.eye(self.states, dtype=bool)
        if self.switches == "some":
            allowed[[0, 2], [2, 1]] = False
        return np.tril(allowed) if self.switches == "one-way" else allowed

    @property
    def initial_law(self):
        return np.arange(1, self.states + 1) / sum(range(self.states + 1))

    @property
    def families(self):
        """Each mark's family, by the prefix of its parameters."""
        return dict(
            zip(["mark"] if len(self.marks) == 1 else ["size", "kind"], self.marks, strict=False)
        )

    @property
    def exciting_states(self):
        usual = range(self.states > 1, self.states)
        return (
            list({"usual": usual, "all": range(self.states), "first": [0]}[self.exciting])
            * self.excites
        )

    @property
    def references(self):
        """The marks that scale the excitation."""
        count = {None: 0, "modelled": 0, "one": 1, "two": 2}[self.productivity]
        return (
            {"mark": 0.5} if self.productivity == "modelled" else dict(list(FORCES.items())[:count])
        )

    # The model

    @property
    def _linear(self):
        return self.seed % 2 == 1

    @property
    def _level(self):
        """What the histories are raised by. With 3, their range leaves out 0."""
        return 3.0 * (self.seed // 2 % 2)

    def history(self, label):
        times, values = HISTORIES[label]
        return pd.DataFrame({"time": times, "drug": np.add(values, self._level)})

    def _is_by_type(self, prefix, kind):
        """Of two terms, the second stays shared."""
        first = next((each for each in self.rate if each != "since"), None)
        return self.by_type and not prefix and kind == first

    def _term(self, kind, prefix):
        options = {"by_state": self.by_state}
        if self._is_by_type(prefix, kind):
            options["by_type"] = True
        if kind in ("dose", "history"):
            options["interpolation"] = "linear" if self._linear else "step"
        if kind == "history":
            table = pd.concat([self.history(label).assign(patient=label) for label in LABELS[::-1]])
            return Covariates(table.reset_index(drop=True), group="patient", **options)
        build, *arguments = {
            "seasonal": (Seasonal, PERIOD),
            "trend": (Trend,),
            "steps": (Steps, list(BREAKS)),
            "dose": (Covariates, DOSES),
            "spline": (Spline, 3),
            "brownian": (Brownian, 4),
            "since": (SinceLast, KNOTS),
        }[kind]
        return build(*arguments, **options)

    def _terms(self, kinds, prefix="other"):
        terms = [self._term(kind, prefix) for kind in kinds]
        return sum(terms[1:], terms[0]) if terms else None

    def _family(self, name):
        varying = next(iter(FAMILIES[name][0]))
        return getattr(mm.marks, name)(
            **({varying: self._terms(self.mark_terms)} if self.mark_terms else {})
        )

    def _priors(self):
        """Few events say little of these, and the oracle's solver crawls at extreme draws."""
        values = self._values(self._rng("shapes"))
        names = ["rate", "generator"] * (self.states > 1) + ["decay", "excitation", "offset"]
        priors = dict.fromkeys(values.keys() & names, mm.priors.LogNormal(0.3, 0.7))
        slopes = [f"{name}_productivity" for name in self.references]
        priors |= dict.fromkeys(values.keys() & [*slopes, "since_last"], mm.priors.Normal(0, 0.3))
        roughness = {"spline": "spline_sd", "brownian": "latent_volatility"}
        for prefix, kinds in (("", self.rate), ("switching_", self.switching)):
            for kind in roughness.keys() & set(kinds):
                priors[prefix + roughness[kind]] = mm.priors.LogNormal(-1, 0.3)
        return dict(sorted(priors.items()))

    def plain_model(self):
        options = {"rate": self._terms(self.rate, ""), "priors": self._priors()}
        if self.types:
            options |= {"types": "side", "labels": SIDES}
            options |= {"decays": self.types, "unlinked": [UNLINKED]} if self.excites else {}
        if self.marks:
            families = {prefix: self._family(name) for prefix, name in self.families.items()}
            options["marks"] = families if self.references else families.get("mark", families)
        if self.excites:
            options |= {"kernel": KERNELS[self.kernel], "productivity": self.references or None}
        if self.exciting != "usual":
            options["exciting"] = self.exciting_states
        if self.states == 1:
            return (mm.Hawkes if self.excites else mm.Poisson)(**options)
        barred = ~self.allowed & ~np.eye(self.states, dtype=bool)
        return (mm.MMHP if self.excites else mm.MMMPP if self.marks else mm.MMPP)(
            self.states,
            switching=self._terms(self.switching),
            forbidden=[tuple(pair) for pair in np.argwhere(barred).tolist()],
            initial=self.initial_law if self.initial == "given" else "stationary",
            **options,
        )

    @cached_property
    def modes(self):
        """How each parameter is pooled."""
        names = list(self._values(self._rng("shapes")))
        if self.pooling != "by name":
            return dict.fromkeys(names, self.pooling or "shared")
        return {name: MODES[(k + 1) % 3] for k, name in enumerate(names)}

    @cached_property
    def model(self):
        if self.pooling is None:
            return self.plain_model()
        pooling = self.modes if self.pooling == "by name" else self.pooling
        table = {label: {"weight": weight} for label, weight in WEIGHTS.items()}
        options = {"covariates": table, "effects": "rate"} if self.effects else {}
        return mm.Pooled(self.plain_model(), pooling, **options)

    # Parameters and events

    def _values(self, rng):
        states = self.states
        values = {"rate": np.geomspace(0.7, 4, states) * rng.uniform(0.7, 1.4, states)}
        if self.types:
            values["rate"] = values["rate"][:, None] * rng.dirichlet([5] * len(SIDES), states)
        if states > 1:
            switching = rng.uniform(0.2, 1.2, (states, states)) * self.allowed
            values["generator"] = switching - np.diag(switching.sum(axis=1))
        if self.excites:
            values |= self._by_pair(self._kernel_values(rng, len(self.exciting_states)), rng)
        targets = [("", self.rate, states), ("switching_", self.switching, self.allowed.sum())]
        for prefix, family in self.families.items():
            for name, bounds in FAMILIES[family][0].items():
                values[f"{prefix}_{name}"] = rng.uniform(*bounds, states)
            targets.append((f"{prefix}_", self.mark_terms, states))
        for prefix, kinds, rows in targets:
            for kind in kinds:
                name, size = TERMS[kind]
                shape = (
                    (rows,) * (self.by_state and states > 1)
                    + (len(SIDES),) * self._is_by_type(prefix, kind)
                    + (size,) * (size > 1)
                )
                largest = 0.15 if kind == "trend" else 0.6
                values[prefix + name] = rng.uniform(-largest, largest, shape or 1)
        return values

    def _by_pair(self, values, rng):
        for name, own in values.items() if self.types else ():
            is_strength = name in ("excitation", "branching_ratio")
            axes = 2 if is_strength else ["shared", "type", "pair"].index(self.types)
            if not name.endswith("productivity"):
                factors = rng.uniform(0.7, 1.3, (len(own), *[len(SIDES)] * axes))
                if is_strength:
                    factors *= rng.uniform(0.1, 0.6, factors.shape)
                    factors[:, SIDES.index(UNLINKED[1]), SIDES.index(UNLINKED[0])] = 0
                values[name] = np.einsum("e...,ec->e...c", factors, own.reshape(len(own), -1))
                values[name] = values[name].reshape(*factors.shape, *own.shape[1:])
        return values

    def _kernel_values(self, rng, count):
        ratio, decay = rng.uniform(0.2, 0.7, count), rng.uniform(1, 5, count)
        values = {"excitation": ratio * decay, "decay": decay}
        if self.kernel == "two exponentials":
            decay = np.outer(decay, [0.3, 4])
            values = {"excitation": ratio[:, None] * decay / 2, "decay": decay}
        elif self.kernel == "power law":
            values = {"excitation": ratio * decay, "offset": 0.3 / decay}
            values["exponent"] = rng.uniform(0.8, 1.8, count)
        elif not self.references:
            values = {"branching_ratio": ratio, "decay": decay}
        return values | {
            f"{n}_productivity": rng.uniform(-0.3, 0.3, count) for n in self.references
        }

    @cached_property
    def values(self):
        """Each group's own parameters, by label."""
        common = self._values(self._rng("common"))
        shared = {name: common[name] for name, mode in self.modes.items() if mode == "shared"}
        return {label: self._values(self._rng(label)) | shared for label in LABELS}

    @cached_property
    def params(self):
        """The same values as the model takes them: once, along an axis, or in a dict by label."""
        params = {}
        for place, (name, mode) in enumerate(self.modes.items()):
            own = {label: self.values[label][name] for label in LABELS}
            if mode == "shared":
                params[name] = own["ann"]
            elif (place + self.seed) % 2:
                params[name] = dict(reversed(own.items()))
            else:
                params[name] = np.stack(list(own.values()))
        return params

    def window(self, start, end, count, rng, bursts=False, earlier=0):
        times, marks = np.sort(rng.uniform(start, end, count)), {}
        if bursts:
            # Most events fall in every other one of eight parts of the window.
            shares = np.cumsum([0, *[9, 1] * 4]) / 40
            times = np.interp(times, start + (end - start) * shares, np.linspace(start, end, 9))
        if earlier:
            times, count = np.append(start - rng.exponential(0.3, earlier), times), count + earlier
        for place, (prefix, family) in enumerate(self.families.items()):
            ranges, law = FAMILIES[family]
            column = law(*map(np.mean, ranges.values())).rvs(count, random_state=rng).astype(float)
            if len(self.marks) > 1:
                column[place + 1 :: 4] = np.nan
            marks[prefix] = column
        for name in (name for name in self.references if name in FORCES):
            marks[name] = FORCES[name] + rng.normal(size=count)
        if self.types:
            marks["side"] = rng.choice(SIDES, count)
        marks = marks if self.references or self.types else marks.get("mark", marks or None)
        return mm.Events(times, start, end, marks=marks, history=True)

    def events(self, counts=(9, 7, 6, 4), bursts=False):
        """By label, with these numbers of events in the windows."""
        rng, counts, groups = self._rng("events"), iter(counts), {}
        for label, spans in WINDOWS.items():
            earlier = self.earlier * {"ann": 2, "bo": 0, "cy": 3}[label]
            own = [self.window(*span, next(counts), rng, bursts, earlier) for span in spans]
            groups[label] = own if self.pooling and len(own) > 1 else own[0]
        return groups

    # The oracle's view

    def _basis(self, kind, label, time):
        if kind == "seasonal":
            return [np.cos(2 * np.pi * time / PERIOD), np.sin(2 * np.pi * time / PERIOD)]
        if kind == "since":
            return [0] * len(KNOTS)
        if kind == "trend":
            return [time - START]
        if kind == "steps":
            return [BREAKS[0] <= time < BREAKS[1], time >= BREAKS[1]]
        if kind == "spline":
            return _SPLINES(time)
        if kind == "brownian":
            return np.maximum(0, 1 - np.abs(time - _KNOTS) / (_KNOTS[1] - START))
        times, values = DOSES.values() if kind == "dose" else HISTORIES[label]
        held = values[np.searchsorted(times, time, side="right") - 1]
        value = np.interp(time, times, values) if self._linear else held
        if kind == "history" and self._level:
            value -= np.mean([each for _, column in HISTORIES.values() for each in column])
        return [value]

    def predictor(self, prefix, kinds, label, values, time):
        """The sum of the terms: one number, or one for each state or switch; and then by type."""
        total = 0.0
        for kind in kinds:
            name, size = TERMS[kind]
            shift = values[prefix + name].reshape(-1, size) @ self._basis(kind, label, time)
            if self.types and not prefix:
                shift = shift.reshape(-1, len(SIDES) if self._is_by_type(prefix, kind) else 1)
            total = total + shift
        return total

    def mark_laws(self, label, values, time):
        for prefix, family in self.families.items():
            names, law = FAMILIES[family]
            first, *others = (values[f"{prefix}_{name}"] for name in names)
            shift = self.predictor(f"{prefix}_", self.mark_terms, label, values, time)
            yield law(_shifted(family, first, shift), *others)

    def process(self, label, values):
        generator = values.get("generator", np.zeros((1, 1)))
        stationary = np.abs(null_space(generator.T)[:, 0])

        def baseline(time):
            return values["rate"] * np.exp(self.predictor("", self.rate, label, values, time))

        def switching(time):
            shift = self.predictor("switching_", self.switching, label, values, time)
            rates = np.zeros_like(generator)
            rates[self.allowed] = generator[self.allowed] * np.exp(shift)
            return rates

        def mark_density(time, marks):
            density = 1.0
            for law, mark in zip(self.mark_laws(label, values, time), marks.values(), strict=False):
                if not np.isnan(mark):
                    density = density * (law.pmf if hasattr(law, "pmf") else law.pdf)(mark)
            return density

        def kernel(ages, marks, excited=None):
            """What events add to the intensity of one type, or of all."""
            rates = np.zeros(self.states)
            if self.types and excited is None:
                return sum(kernel(ages, marks, side) for side in range(len(SIDES)))
            sides = np.array([SIDES.index(side) for side in marks.get("side", ())], dtype=int)

            def of_events(name, row):
                axes = 2 if name in ("excitation", "branching_ratio") else 0
                axes = max(axes, ["shared", "type", "pair"].index(self.types)) if self.types else 0
                own = values[name][(row, excited, sides)[: 1 + axes]]
                return own[..., None] if self.kernel == "exponential" else own

            for row, state in enumerate(self.exciting_states):
                if self.kernel == "power law":
                    jump, offset, power = (
                        of_events(name, row) for name in ("excitation", "offset", "exponent")
                    )
                    each = jump * (1 + ages / offset) ** -power
                else:
                    decay = of_events("decay", row)
                    jump = (
                        of_events("excitation", row)
                        if "excitation" in values
                        else of_events("branching_ratio", row) * decay
                    )
                    each = (np.exp(-ages[:, None] * decay) * jump).sum(axis=1)
                for name, reference in self.references.items():
                    each = each * np.exp(
                        values[f"{name}_productivity"][row] * (marks[name] - reference)
                    )
                rates[state] = each.sum()
            return rates

        def own(time, past, marks):
            side, age = SIDES.index(marks["side"]), time - past[0].max(initial=-np.inf)
            return baseline(time)[:, side] * recovery(age) + kernel(time - past[0], past[1], side)

        def recovery(age):
            rows = values.get("since_last", np.zeros(len(KNOTS))).reshape(-1, len(KNOTS))
            return np.exp([np.interp(age, (0, *KNOTS), (*row, 0)) for row in rows])

        knots = {"steps": BREAKS, "dose": DOSES["time"], "history": HISTORIES[label][0]}
        knots |= {"spline": [(START + END) / 2], "brownian": _KNOTS}
        return oracle.Process(
            self.initial_law if self.initial == "given" else stationary / stationary.sum(),
            (lambda time: baseline(time).sum(axis=1)) if self.types else baseline,
            switching,
            kernel,
            mark_density,
            tuple(time for kind in self.kinds for time in knots.get(kind, ())),
            recovery,
            KNOTS * ("since" in self.rate),
            own if self.types else None,
        )

    def mark_levels(self, label, events, rng):
        """With one state and no term that the windows place, each mark's level in its law."""
        levels = []
        for n, time in enumerate(events.times):
            laws = self.mark_laws(label, self.values[label], time)
            for law, column in zip(laws, events.mark_columns.values(), strict=False):
                atom = law.pmf(column[n]) if hasattr(law, "pmf") else 0
                levels.extend(law.cdf(column[n]) - atom * rng.random())
        return levels

    def solved(self, events, values=None):
        """The oracle's solution of each window, in order, at each group's ``values``."""
        return [
            oracle.Solution(self.process(label, (values or self.values)[label]), window)
            for label, own in events.items()
            for window in flattened({label: own})
        ]


def _some(choices):
    return st.lists(st.sampled_from(list(choices)), max_size=2, unique=True).map(tuple)


ANY = st.builds(
    Combination,
    states=st.sampled_from([2, 1, 3]),
    switches=st.sampled_from(["all", "some", "one-way"]),
    initial=st.sampled_from(["stationary", "given"]),
    excites=st.booleans(),
    marks=_some(FAMILIES),
    rate=_some(TERMS),
    switching=_some(IN_TIME),
    mark_terms=_some(kind for kind in IN_TIME if kind not in CURVES),
    by_state=st.booleans(),
    pooling=st.sampled_from([None, *MODES, "by name"]),
    effects=st.booleans(),
    seed=st.integers(0, 10**6),
    kernel=st.sampled_from(list(KERNELS)),
    exciting=st.sampled_from(["usual", "all", "first"]),
    productivity=st.sampled_from([None, "one", "two", "modelled"]),
    earlier=st.booleans(),
    types=st.sampled_from([None, None, None, "shared", "type", "pair"]),
    by_type=st.booleans(),
).map(Combination.settled)


def choices(case):
    """The choices that change a program's structure. One that means nothing here is left out."""
    found = {
        "states": case.states,
        "excites": case.excites,
        "marks": len(case.marks),
        "rate terms": bool(case.rate),
        "own histories": "history" in case.kinds,
        "pooling": {"by name": "partial", "separate": "shared"}.get(case.pooling, case.pooling),
    }
    if case.states > 1:
        found |= {"one-way": case.switches == "one-way", "initial": case.initial}
        found["switching terms"] = bool(case.switching)
    if case.marks:
        found["mark terms"] = bool(case.mark_terms)
    if case.pooling:
        found["effects"] = case.effects
    return set(found.items())


def pairs(cases):
    """The pairs of choices that meet in any of the cases."""
    return {frozenset(pair) for case in cases for pair in combinations(choices(case), 2)}


# Every pair of ``choices`` that can meet does so here, and so does every term, family and mode.
# fmt: off
COVERING = [
    Combination(1, marks=("Beta", "Bernoulli"), mark_terms=("history",), by_state=True,
                pooling="partial", effects=True, seed=0),
    Combination(1, rate=("history",), pooling="shared", seed=1),
    Combination(1, excites=True, marks=("Normal",), rate=("steps",), by_state=True, seed=2),
    Combination(2, initial="given", marks=("Normal",), pooling="by name", effects=True, seed=3),
    Combination(2, seed=4),
    Combination(2, "one-way", marks=("Normal", "Gamma"), switching=("brownian",), by_state=True,
                pooling="separate", seed=5),
    Combination(2, "one-way", excites=True, marks=("Poisson",), rate=("history",),
                mark_terms=("seasonal", "trend"), pooling="shared", effects=True, seed=6),
    Combination(3, "one-way", "given", marks=("LogNormal", "Normal"), rate=("history",),
                switching=("spline", "dose"), mark_terms=("trend",), seed=7),
    Combination(3, "one-way", "given", excites=True, rate=("steps",), switching=("spline",),
                by_state=True, pooling="partial", effects=True, seed=8),
    Combination(3, initial="given", excites=True, marks=("Gamma",), switching=("brownian",),
                mark_terms=("dose",), by_state=True, pooling="separate", seed=9),
    Combination(3, "some", excites=True, marks=("Bernoulli", "Poisson"), rate=("history",),
                pooling="partial", seed=10),
    # The commonest study: patients, a daily cycle, each one's own doses, and marks.
    Combination(2, marks=("Gamma",), rate=("seasonal",), switching=("history",),
                mark_terms=("history",), by_state=True, pooling="partial", seed=12),
    # Each way to excite, with one state and more, with and without groups, terms and a history.
    Combination(1, excites=True, kernel="power law", marks=("Gamma",), productivity="modelled",
                earlier=True, seed=13),
    Combination(1, excites=True, kernel="power law", productivity="two", rate=("since", "trend"),
                pooling="partial", effects=True, earlier=True, seed=14),
    Combination(1, excites=True, kernel="two exponentials", productivity="one", rate=("since",),
                pooling="separate", earlier=True, seed=15),
    Combination(2, excites=True, productivity="one", marks=("Normal",), pooling="by name",
                earlier=True, seed=16),
    Combination(2, excites=True, kernel="power law", exciting="all", productivity="one",
                pooling="shared", earlier=True, seed=17),
    Combination(2, rate=("since",), by_state=True, earlier=True, seed=18),
    Combination(2, "one-way", "given", excites=True, kernel="two exponentials", exciting="all",
                switching=("dose",), pooling="partial", seed=19),
    Combination(3, excites=True, kernel="power law", exciting="first", rate=("since", "seasonal"),
                marks=("Poisson",), productivity="modelled", seed=20),
    # Event types, with each kind of decay, kernel and scheme.
    Combination(2, excites=True, types="shared", earlier=True, seed=21),
    Combination(1, excites=True, types="pair", productivity="one", rate=("seasonal", "since"),
                by_type=True, pooling="partial", effects=True, earlier=True, seed=22),
    Combination(2, excites=True, types="type", kernel="power law", marks=("Gamma",),
                rate=("trend",), by_state=True, by_type=True, pooling="separate", seed=23),
    Combination(3, types="shared", marks=("Normal",), pooling="by name", seed=24),
]
# fmt: on
QUICK = [COVERING[k] for k in (0, 1, 2, 3, 4, 11, 12, 14, 17, 20)]

"""Programs written for the release keep working: its names, arguments, flags and configs."""

import dataclasses
import importlib
import inspect
import shutil
from functools import cache, reduce

import pytest

import pystan_mm as mm
from pystan_mm.cli import main
from tests import surface
from tests.released import cases
from tests.slow import cases_of

LINES = (cases.PINNED / "interface.txt").read_text(encoding="utf-8").splitlines()
FLAGS = [line for line in LINES if line.startswith("pystan-mm ")]
NAMES = [line for line in LINES if line not in FLAGS]
MODULES = ["dominance", "hmm", "hmm.plots", "marks", "nhpp", "plots", "pomp", "pomp.plots"]
MODULES += ["priors", "terms"]
Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


@cache
def results():
    """One of each class that only comes back as a result, by its name in the list."""
    fit, hmm, pomp = (mm.load(cases.FITS[name]) for name in ("poisson", "hmm", "pomp_reading"))
    means = {name: values[0, 0].values for name, values in pomp.idata.posterior.items()}
    values = {name: value for name, value in means.items() if value.ndim == 0}
    running = pomp.filter(draws=2, particles=20)
    return {
        "Filter": fit.filter(draws=2),
        "Estimate": fit.model.mle(fit.events),
        "Predictive": fit.predictive(2),
        "Simulation": fit.model.simulate({"rate": 1}, 2),
        "Check": fit.check(draws=1),
        "Forecast": fit.forecast(1, draws=10),
        "Problem": fit.problems[0],
        "hmm.Check": hmm.check(draws=1),
        "hmm.Forecast": hmm.forecast(1, draws=1),
        "hmm.Simulation": hmm.model.simulate(hmm.model.starting_point(), 2),
        "pomp.Simulation": pomp.model.simulate(values, [0, 1]),
        "pomp.Forecast": pomp.forecast(1, draws=10),
        "pomp.Step": running.update(pomp.data.times[-1] + 1, 1.0),
    }


def find(name):
    if name == "mm" or name in results():
        return results().get(name, mm)
    path, _, member = name.rpartition(".")
    owner = find(path)
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return None if member in (field.name for field in fields) else getattr(owner, member)


def signature_of(arguments):
    """The signature that a line of the list spells, with defaults built from today's classes."""
    text = f"lambda {arguments.replace('<factory>', '...')}: None"
    return inspect.signature(eval(text, vars(mm.pomp) | {"Normal": mm.marks.Normal}))


def breaks(old, new):
    """Each way in which a call that fits ``old`` could fail, or mean something else, in ``new``."""
    now = {name: each for name, each in new.parameters.items() if name != "self"}
    for place, (name, was) in enumerate(old.parameters.items()):
        if (each := now.get(name)) is None:
            yield f"{name} is gone"
            continue
        if was.kind in POSITIONAL and list(now).index(name) != place:
            yield f"{name} has moved"
        widened = each.kind == Parameter.POSITIONAL_OR_KEYWORD and was.kind not in VARIADIC
        if each.kind != was.kind and not widened:
            yield f"{name} is now {each.kind.description}"
        kept = "<factory>" if was.default is ... else repr(was.default)
        if was.default is not Parameter.empty and repr(each.default) != kept:
            yield f"the default of {name} is now {each.default!r}"
    for name, each in now.items():
        required = each.default is Parameter.empty and each.kind not in VARIADIC
        if required and name not in old.parameters:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("a, b=1, new=2, *, other=3, c=2", []),
        ("a=0, b=1, c=2", []),
        ("a, b=1", ["c is gone"]),
        ("a, new=0, b=1, *, c=2", ["b has moved"]),
        ("a, *, b=1, c=2", ["b is now keyword-only"]),
        ("a, b=5, *, c=2", ["the default of b is now 5"]),
        ("a, b=1, *, c=2, new", ["new is new and required"]),
    ],
)
def test_what_counts_as_a_break(arguments, expected):
    assert list(breaks(signature_of("a, b=1, *, c=2"), signature_of(arguments))) == expected


@pytest.mark.filterwarnings("ignore::pystan_mm.DataWarning")
def test_every_name_exists_and_takes_the_same_calls():
    found = []
    for line in NAMES:
        name, called, arguments = line.partition("(")
        try:
            thing = find(name)
        except AttributeError:
            found.append(f"{name} is gone")
            continue
        if called:
            old, new = signature_of(arguments[:-1]), inspect.signature(thing)
            found += [f"{name}: {each}" for each in breaks(old, new)]
        elif inspect.isroutine(thing) and callable(thing):
            found.append(f"{name} must now be called")
    assert found == []


def test_every_flag_and_choice_exists():
    def parsed(lines):
        parts = (line.partition(" {") for line in lines if line.startswith("pystan-mm "))
        return {flag: set(choices[:-1].split(",")) for flag, _, choices in parts}

    old, new = parsed(FLAGS), parsed(surface.pinned_text().splitlines())
    assert [flag for flag in old if flag not in new] == []
    assert [flag for flag in old if new[flag] != {""} and not old[flag] <= new[flag]] == []
    for command in {flag.rpartition(" ")[0] for flag in old if " --" not in flag}:
        before, now = (
            [flag for flag in flags if flag.rpartition(" ")[0] == command and " --" not in flag]
            for flags in (old, new)
        )
        assert now[: len(before)] == before


@pytest.mark.parametrize("path", ["pystan_mm", *(f"pystan_mm.{name}" for name in MODULES)])
def test_every_module_can_be_imported_by_its_path(path):
    module, parts = importlib.import_module(path), path.split(".")[1:]
    assert module is reduce(getattr, parts, mm)
    listed = (line.partition("(")[0].rpartition(".") for line in NAMES)
    names = {name for owner, _, name in listed if owner == ".".join(["mm", *parts])}
    starred = {}
    exec(f"from {path} import *", starred)
    assert names
    assert names <= set(starred)


@pytest.mark.parametrize("name", cases_of(["terms", "marked", "pooled", "edited"], ["terms"]))
def test_a_config_that_the_release_wrote_still_runs(name, tmp_path, capsys):
    folder = shutil.copytree(cases.PINNED, tmp_path / "study")
    expected, out = cases.pinned("configs")[name], tmp_path / "out"
    config = str(folder / name / "analysis.toml")
    assert main(["fit", "--config", config, "--out", str(out), "--quiet"]) == 0
    assert "changed" not in capsys.readouterr().err
    assert set(expected["files"]) <= {path.name for path in out.iterdir()}
    fit = mm.load(out / "fit.nc")
    assert [row for row in fit.summary().index if row in expected["rows"]] == expected["rows"]
    assert expected["priors"].items() <= fit.provenance["priors"].items()
    for key, values in expected["data"].items():
        assert fit.stan_data()[key] == pytest.approx(values, rel=1e-12)

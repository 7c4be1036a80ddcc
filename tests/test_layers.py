"""Imports run one way, and each outside library that may change is reached from one place."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pystan_mm"
SOURCES = sorted(PACKAGE.rglob("*.py"))


def layers():
    """The rank of each part of the package: its row in the manual's table."""
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.split("## Layers")[1].split("\n## ")[0], re.M)
    return {name: rank for rank, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            yield from (a.value.split(".") for a in node.args if isinstance(a, ast.Constant))
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_a_part_imports_only_from_the_layers_below_it():
    rank, upward = layers(), []
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not own.startswith("__"):
            parts = {name[1] for name in imported(path) if name[:-1][:1] == ["pystan_mm"]}
            others = parts - {own, "__version__"}
            upward += [f"{path.name} in {own}: {p}" for p in others if rank[p] >= rank[own]]
    assert upward == []


@pytest.mark.parametrize(
    ("library", "home"),
    [
        ("arviz", "inference/arviz_bridge.py"),
        ("cmdstanpy", "stan/cmdstan.py"),
        ("stanli", "stan/thread.py"),
    ],
)
def test_one_module_imports_each_engine_and_arviz(library, home):
    users = [path for path in SOURCES if any(n[0].startswith(library) for n in imported(path))]
    assert users == [PACKAGE / home]


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, pystan_mm.cli; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"arviz", "cmdstanpy", "matplotlib", "numba", "pandas", "scipy", "stanli", "xarray"}
    assert heavy & set(loaded.stdout.split()) == set()

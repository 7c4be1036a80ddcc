"""Imports run one way, and each outside library that may change is reached from one place."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pystan_mm"
SOURCES = sorted(PACKAGE.rglob("*.py"))
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCES
}
MOST_MODULES = 15


def layers():
    """The rank of each part of the package: its row in the manual's table."""
    page = (ROOT / "docs/reference/architecture.md").read_text("utf-8")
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


def files_used(path):
    """The package's modules that a file imports from, within functions and for types too."""
    for name in imported(path):
        owners = (".".join(name[:length]) for length in range(len(name), 0, -1))
        if owner := next((each for each in owners if each in MODULES), None):
            yield owner


def test_a_part_imports_only_from_the_rows_above_it():
    rank, upward = layers(), []
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not own.startswith("__"):
            parts = {name.split(".")[1] for name in files_used(path) if "." in name}
            allowed = {own, "plots"} if path.name == "plots.py" else {own}
            upward += [
                f"{path.name} in {own}: {p}" for p in parts - allowed if rank[p] >= rank[own]
            ]
    assert upward == []


def test_the_table_lists_every_part():
    parts = {name.split(".")[1] for name in MODULES if "." in name}
    assert set(layers()) == parts - {"__main__"}


def test_no_files_import_each_other_in_a_circle():
    TopologicalSorter({name: set(files_used(path)) for name, path in MODULES.items()}).prepare()


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in SOURCES if not path.name.startswith("__"))
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


@pytest.mark.parametrize(
    ("library", "home"),
    [
        ("arviz", "inference/arviz_bridge.py"),
        ("cmdstanpy", "stan/cmdstan.py"),
        ("stanli", "stan/thread.py"),
    ],
)
@pytest.mark.slow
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

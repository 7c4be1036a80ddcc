import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("data", "io")
    for path in (ROOT / "pystan_mm" / folder).rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            submodule = f"{node.module}.{alias.name}"
            yield submodule if submodule in FILES else node.module


def test_there_is_no_circle_and_data_knows_no_files():
    graph = {name: set(imports(path)) & FILES.keys() for name, path in FILES.items()}
    TopologicalSorter(graph).prepare()
    from_data = {used for name in graph if ".data" in name for used in graph[name]}
    assert not [name for name in from_data if name.startswith("pystan_mm.io")]

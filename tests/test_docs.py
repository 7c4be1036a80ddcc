"""The manual's examples run as written, and its links lead somewhere.

A `py` block needs data that are not shipped, so it is only compiled.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    """The shell blocks that use the command, without those that install or benchmark."""
    found = (block for block in blocks(page, "sh") if "pystan-mm " in block)
    return [block for block in found if "pip install" not in block]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_front_page_lists_every_page():
    front = (DOCS / "index.md").read_text("utf-8")
    paths = [page.relative_to(DOCS).as_posix() for page in DOCS.glob("*/*.md")]
    assert [path for path in paths if f"({path})" not in front] == []


def test_the_blocks_that_are_not_run_are_python():
    for page in PAGES:
        compile("\n".join(blocks(page, "py")), page.name, "exec")


@pytest.mark.docs
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.name
)
def test_examples(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": folders, "MPLBACKEND": "agg"}
    for command in ([sys.executable, "page.py"], ["bash", "-ec", "\n".join(commands(page))]):
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr[-3000:]

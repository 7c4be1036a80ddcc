"""Run a page of the manual, and paste what each block prints into the `text` block below it.

    python docs/tools/outputs.py docs/how-to/checks.md [--folder FOLDER]

The blocks run in a temporary folder that holds a copy of `examples/`. A case study needs its data,
so give it a folder that has them; its saved fits and figures stay there.
"""

import argparse
import contextlib
import io
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
BLOCK = re.compile(r"^(```(python|py|sh)\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.S | re.M)


def printed(language, code, names):
    if language != "sh":
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(code, names)
        return stream.getvalue()
    if "pystan-mm " not in code or "pip install" in code:
        return ""
    return subprocess.run(
        ["bash", "-ec", code], stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def with_outputs(page):
    names = {}

    def replace(match):
        block, language, code, earlier = match.groups()
        lines = printed(language, code, names).strip("\n").splitlines()
        if not earlier or not lines:
            return match[0]
        return "\n".join([block, "```text", *(line.rstrip() for line in lines), "```\n"])

    return BLOCK.sub(replace, page)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("page", type=Path)
    parser.add_argument("--folder", type=Path, help="the folder to run in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(EXAMPLES, Path(scratch) / "examples")
        text = arguments.page.read_text("utf-8")
        with contextlib.chdir(arguments.folder or scratch):
            text = with_outputs(text)
    arguments.page.write_text(text, "utf-8")

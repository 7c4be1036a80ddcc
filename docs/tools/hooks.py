"""MkDocs hooks that add the API reference, and typeset formulas as MathML.

The reference lists the names that `tests/surface.py` pins, so the two cannot differ. Browsers draw
MathML themselves, so the formulas need no script and no network.
"""

import html
import inspect
import json
import re
import sys
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests import surface

DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.M)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def entry(item, members):
    """What mkdocstrings needs to describe one public name."""
    thing = item.thing
    if inspect.ismodule(thing):
        return DOCTEST.sub(r"```pycon\n\g<0>\n```", inspect.getdoc(thing))
    if not callable(thing):
        return f"## {item.name}\n\n```py\n{thing!r}\n```"
    options = {
        "heading": item.name,
        "toc_label": item.name.removeprefix(f"{item.section}."),
        "members": members,
        "merge_init_into_class": surface.call(item) != item.name,
    }
    return f"::: {thing.__module__}.{thing.__qualname__}\n    options: {json.dumps(options)}"


def api_pages():
    """The Markdown of each public module, and of the classes that only come back as results."""
    owners = []
    for item in surface.items():
        if item.is_member:
            owners[-1][1].append(item.name.rpartition(".")[2])
        else:
            owners.append((item, []))
    pages = {}
    for item, members in owners:
        title = "Results" if item.section == surface.RESULTS else item.section
        pages.setdefault(title, [f"# {title}"]).append(entry(item, members))
    return {f"reference/api/{title}.md": "\n\n".join(parts) for title, parts in pages.items()}


def on_config(config):
    config.nav[-1]["Reference"][-1]["API"] += list(api_pages())


def on_files(files, config):
    for path, text in api_pages().items():
        files.append(File.generated(config, path, content=text))


def on_page_content(content, **_):
    def typeset(match):
        tag, latex = match.groups()
        mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    # A docstring announces an indented block with two colons.
    return FORMULA.sub(typeset, content).replace("::</p>", ":</p>")

"""The Jinja environment in which every Stan program and the report are rendered."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2


def options() -> dict[str, Any]:
    import jinja2

    whitespace = dict.fromkeys(("trim_blocks", "lstrip_blocks", "keep_trailing_newline"), True)
    return {"undefined": jinja2.StrictUndefined, **whitespace}


@cache
def environment() -> "jinja2.Environment":
    import jinja2

    # A wheel holds the templates inside the package, and a checkout beside it.
    package = Path(__file__).resolve().parents[1]
    loader = jinja2.FileSystemLoader([package / "templates", package.parent / "templates"])
    return jinja2.Environment(loader=loader, **options())

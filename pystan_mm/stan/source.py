"""The text of a Stan program: its ``#include`` lines and its generated quantities.

Stan's compiler looks for an included file in the working folder, whenever it runs. So includes are
expanded once, when a program is read, and the engines take only text that stands alone. What is
cached, compared and saved is then the whole program, and stored text can name no file.
"""

import os
import re
from pathlib import Path

from pystan_mm.core import InputError

_PROSE = r'//[^\r\n]*|/\*.*?(?:\*/|\Z)|"[^"\r\n]*"'
_INCLUDE = re.compile(rf'{_PROSE}|(#include)\s*(?:"([^"\r\n]*)"|<([^>\r\n]*)>|(\S*))', re.DOTALL)
_MOST_CHARACTERS, _MOST_INCLUDES = 10_000_000, 1000


def program_text(given: str | os.PathLike[str] | None, confined: bool = False) -> str | None:
    """The whole of a program, given as text or as a file. See `expanded` for ``confined``."""
    if given is None:
        return None
    if isinstance(given, str) and "{" in given:
        return expanded(given, Path(), confined)
    path = Path(given).expanduser()
    return expanded(_read(path, "Check the path."), path.parent, confined)


def expanded(code: str, folder: Path, confined: bool) -> str:
    """The program with each include replaced by the file of that name in ``folder``.

    A ``confined`` program came with someone's config or templates, and may include only what is
    within that folder.
    """
    count, length = 0, len(code)

    def expand(text: str, within: tuple[Path, ...]) -> str:
        return _INCLUDE.sub(lambda found: replace(found, within) if found[1] else found[0], text)

    def replace(found: re.Match[str], within: tuple[Path, ...]) -> str:
        nonlocal count, length
        name = found[2] or found[3] or found[4] or ""
        if confined and not is_within(folder / name, folder):
            raise InputError(
                f"The Stan program includes {name!r}, which is outside its folder {folder}. It "
                "was not read. Copy that file into the folder, and include it from there."
            )
        path = Path(os.path.realpath(folder / name))
        if path in within or len(within) >= 50:
            raise InputError(f"The Stan file {path} includes itself. Remove that #include.")
        text = _read(path, f"An #include is looked for in {folder.resolve()}; put it there.")
        count, length = count + 1, length + len(text)
        if count > _MOST_INCLUDES or length > _MOST_CHARACTERS:
            raise _too_long("The Stan program with its includes")
        return f"\n{expand(text, (*within, path))}\n"

    if unwritable := re.search("[\0\ud800-\udfff]", code):
        raise InputError(f"The Stan program holds the character {unwritable[0]!a}. Remove it.")
    whole = expand(code, ())
    # Either would make a second reading of the result look for a file.
    if "{" not in whole or has_includes(whole):
        raise InputError(
            "The Stan program has no block, or a file that it includes ends within a comment. "
            "Check that the right files are named."
        )
    return whole


def is_within(path: Path, folder: Path) -> bool:
    """Whether it is in the folder, once links are followed."""
    # A Windows share is contacted as soon as its path is resolved.
    is_on_drive = path.absolute().drive.lower() == folder.absolute().drive.lower()
    return is_on_drive and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _read(path: Path, cure: str) -> str:
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(_MOST_CHARACTERS + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the Stan program {path}: {error}. {cure}") from None
    if len(text) > _MOST_CHARACTERS:
        raise _too_long(str(path))
    if "\0" in text:
        raise InputError(f"The Stan program {path} is not plain text. Save it as UTF-8.")
    return text


def _too_long(what: str) -> InputError:
    return InputError(
        f"{what} is past the limit of {_MOST_CHARACTERS:,} characters and {_MOST_INCLUDES:,} "
        "includes. Check that the right files are named."
    )


def has_includes(code: str) -> bool:
    return any(found[1] for found in _INCLUDE.finditer(code))


def standalone(code: str) -> str:
    """The text for a compiler, in which not even a comment could be taken for an include."""
    if has_includes(code):
        raise InputError("The Stan program has an #include. Give it as stan_code to a model's fit.")
    return code.replace("#include", "# include")


def generated_statements(code: str) -> tuple[str, list[str]]:
    """The program up to its generated quantities, and each outermost statement of those."""
    bare = re.sub(_PROSE, lambda found: " " * len(found[0]), code, flags=re.DOTALL)
    if not (block := re.search(r"\bgenerated\s+quantities\s*{", bare)):
        return code, []
    statements, start, depth = [], block.end(), 0
    for mark in re.compile("[{};]").finditer(bare, start):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        # After a brace, an array's expression or an if's other branch may go on.
        goes_on = re.compile(r"\s*(?:else\b|[^\w\s{}])").match(bare, mark.end())
        if depth == 0 and not goes_on:
            begun = mark.end() - len(bare[start : mark.end()].lstrip())
            statements.append(code[begun : mark.end()])
            start = mark.end()
    return code[: block.start()], statements

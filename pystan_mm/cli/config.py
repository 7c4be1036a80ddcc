"""The ``fit`` command's options as a TOML file, so that a run can be repeated.

The file's keys are the flags, by section. It is turned into flags and parsed as they are, so the
two cannot drift apart. Paths in it are relative to the file.
"""

import argparse
import hashlib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pystan_mm.cli import flags
from pystan_mm.cli.literals import parse_assignments, parse_value
from pystan_mm.core.errors import InputError
from pystan_mm.data.caller import warn_of_data

_SECTION_FLAGS = {
    "data": (flags.FILE, *flags.EVENTS.flags, *flags.COUNTS.flags, *flags.FORMAT.flags),
    "model": (flags.MODEL, *flags.MODEL_OPTIONS.flags, *flags.PROGRAM, *flags.POOLING.flags),
    "sampler": flags.SAMPLER.flags,
    "batch": flags.BATCH.flags,
    "results": (flags.PROB, flags.STRICT, flags.OUT.but(metavar="DIR")),
}
_FLAGS = {flag.key: flag for section in _SECTION_FLAGS.values() for flag in section}
# The files that a run reads.
FILES = tuple(key for key, flag in _FLAGS.items() if flag.options.get("metavar") == "FILE")
_PATHS = (*FILES, *(key for key, flag in _FLAGS.items() if flag.options.get("metavar") == "DIR"))
# --monthfirst sets dayfirst, and so has no key of its own.
SECTIONS = {
    name: tuple(flag.key for flag in section if "dest" not in flag.options)
    for name, section in _SECTION_FLAGS.items()
} | {"sha256": FILES}
_TABLES = ("priors", "fixed", "spreads", "productivity")
HEADING = "# Repeat this run with: pystan-mm fit --config THIS_FILE --out NEW_FOLDER\n"
# Where a run took place is no part of its result, so a saved config leaves it out.
_WORKERS = ("workers", "scheduler")
_MOST_BYTES = 10_000_000


def merge_config(args: argparse.Namespace) -> None:
    """Fill in from ``args.config`` whatever the command line left out."""
    settings, digests = read_config(args.config)
    if any(getattr(args, key) is not None for key in _WORKERS):
        settings = {key: value for key, value in settings.items() if key not in _WORKERS}
    if "kind" not in settings and not args.model:
        raise InputError(f'{args.config} names no model. Add kind = "mmpp", say, to [model].')
    kind, file = (str(settings.pop(key, "")) for key in ("kind", "file"))
    words = [word for key, value in settings.items() for word in _words(key, value)]
    try:
        saved = args.parser.parse_args([*words, "--", kind or args.model or "", file])
    except InputError as error:
        raise InputError(f"In {args.config}: {error}") from None
    saved.digests = {key: digest for key, digest in digests.items() if not getattr(args, key)}
    for name, value in vars(saved).items():
        given = getattr(args, name)
        if name in ("prior", "fix", "spread"):
            named = parse_assignments(value, name, str) | parse_assignments(given, f"--{name}", str)
            setattr(args, name, [f"{key}={text}" for key, text in named.items()])
        elif given is args.parser.get_default(name):
            setattr(args, name, value)


def read_config(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options, and the digests of the files that they name."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(
            f"{path} is past the limit of {_MOST_BYTES:,} bytes for a config. Check the path."
        )
    try:
        document = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}. Correct it there.") from None
    settings = {}
    for section, table in document.items():
        if section not in SECTIONS or not isinstance(table, dict):
            sections = ", ".join(f"[{name}]" for name in SECTIONS)
            raise InputError(f"{path} has {section!r} at its top. The sections are {sections}.")
        for key, value in table.items():
            if key not in SECTIONS[section]:
                raise InputError(
                    f"{path} has {key!r} in [{section}], whose keys are: "
                    f"{', '.join(SECTIONS[section])}."
                )
            if section != "sha256":
                relative = key in _PATHS and value != "-"
                settings[key] = path.parent / Path(str(value)).expanduser() if relative else value
    return settings, document.get("sha256", {})


def _words(key: str, value: Any) -> Iterator[str]:
    flag = _FLAGS[key].name
    if key in _TABLES or (key == "pooling" and isinstance(value, dict)):
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a table by parameter name: [model.{key}].")
        named = {name: item for name, item in value.items() if item != "default"}
        yield from (f"{flag}={name}={_text(item)}" for name, item in named.items())
    elif key == "where" and isinstance(value, dict):
        for column, wanted in value.items():
            values = wanted if isinstance(wanted, list) else [wanted]
            yield f"{flag}={column} in ({', '.join(map(repr, values))})"
    elif key == "dayfirst" and value is False:
        yield "--monthfirst"
    elif key == "header" and value is False:
        yield "--header=0"
    elif isinstance(value, bool):
        if _FLAGS[key].options.get("action") not in ("store_true", "store_const"):
            raise InputError(f'{key} takes a value, not true or false; "none" turns order off.')
        yield from [flag] * value
    elif isinstance(value, list) and key not in ("initial", "exciting"):
        yield from (f"{flag}={_text(item)}" for item in value)
    else:
        yield f"{flag}={_text(value)}"


def _text(value: Any) -> str:
    """A TOML value as a flag's. TOML has no None, so nan and "default" stand for it in a list."""
    if not isinstance(value, list):
        return str(value)
    items = ("None" if item != item or item == "default" else _text(item) for item in value)
    return f"[{', '.join(items)}]"


def note_data(args: argparse.Namespace) -> None:
    """Note the digests of the run's files, and warn if the config was written for others."""
    digests = {}
    for key in FILES:
        name = getattr(args, key)
        if name and (path := Path(name).expanduser()).is_file():
            with path.open("rb") as file:
                digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
        if name and (args.digests or {}).get(key) not in (None, digests.get(key)):
            warn_of_data(
                f"{name} has changed since {args.config} was written, so this is a new result."
            )
    args.digests = digests


def config_text(args: argparse.Namespace, folder: Path, code: str | None) -> str:
    """The file that repeats this run, to be kept in ``folder`` beside any edited ``code``."""
    import tomli_w

    if code:
        digests = args.digests | {"stan_code": hashlib.sha256(code.encode()).hexdigest()}
        copy = {"stan_code": folder / "model.stan", "templates": None, "digests": digests}
        args = argparse.Namespace(**vars(args) | copy)
    document: dict[str, dict[str, Any]] = {}
    for section in _SECTION_FLAGS:
        for key in SECTIONS[section]:
            value = getattr(args, _FLAGS[key].dest)
            unset = value is None or value == [] or (value is False and key != "dayfirst")
            if unset or key in ("out", *_WORKERS):
                continue
            if key in _PATHS and str(value) != "-":
                value = _seen_from(folder, Path(value))
            elif key in _TABLES:
                value = parse_assignments(value, key, str)
            elif key == "forbidden":
                value = [parse_value(pair) for pair in value]
            document.setdefault(section, {})[key] = value
    if args.digests:
        document["sha256"] = args.digests
    text = f"{HEADING}\n{tomli_w.dumps(document)}"
    if line := re.search(".*[\ud800-\udfff].*", text):
        raise InputError(f"A config holds only UTF-8, and {line[0]!a} is not. Rename that.")
    return text


def _seen_from(folder: Path, path: Path) -> str:
    whole = path.expanduser().resolve()
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # no relative path leads to another Windows drive
        return whole.as_posix()

"""Find a protocol, read it and check it."""

import re
import tomllib
from collections.abc import Callable, Mapping
from importlib.resources import files
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bmiloop.errors import InputError
from bmiloop.protocol.explain import explain_invalid, explain_syntax, nearest
from bmiloop.protocol.schema import Protocol
from bmiloop.protocol.section import Section
from bmiloop.protocol.settings import assign_settings
from bmiloop.text import CODE_PAGES, detect_encoding, looks_western, read_text

MAX_BYTES = 1_000_000

Model = TypeVar("Model", bound=Section)
Completion = Callable[[dict[str, Any]], None]


def shipped_protocols() -> dict[str, Path]:
    """The file of each protocol that comes with bmiloop, by name."""
    # The folder is asked for by name because the core imports nothing from outside itself.
    paths = (Path(str(entry)) for entry in files("bmiloop.protocols").iterdir())
    return {path.stem: path for path in sorted(paths) if path.suffix == ".toml"}


def find_protocol(name: str | Path) -> Path:
    """The file of that name if there is one, or else the shipped protocol."""
    if Path(name).is_file():
        return Path(name)
    shipped = shipped_protocols()
    if str(name) not in shipped:
        raise InputError(
            f"{name} is neither a file nor a shipped protocol. Did you mean "
            f"{nearest(str(name), shipped)}? The shipped ones are {', '.join(shipped)}."
        )
    return shipped[str(name)]


def load_protocol(
    name: str | Path, settings: Mapping[str, str] = {}, complete: Completion | None = None
) -> Protocol:
    """Read and check a protocol, given as a file or a shipped name, with `--set` applied.

    Before the check, `complete` may add to its tables what it leaves to the rig.
    """
    path = find_protocol(name)
    tables = {"name": path.stem, **read_toml(path, str(name))}
    return apply_settings(Protocol, tables, settings, str(name), complete)


def read_purpose(name: str | Path) -> str:
    """The first sentence of the comment that a protocol begins with, if it has one."""
    lines = read_text(find_protocol(name), max_bytes=MAX_BYTES).split("\n")
    opening = takewhile(lambda line: line.startswith("#"), lines)
    comment = " ".join(line.lstrip("# ") for line in opening)
    return re.split(r"(?<=\.)(?<!et al\.) ", comment)[0]


def read_toml(path: Path, origin: str) -> dict[str, Any]:
    """The tables of a file that a person has written. `origin` names it in errors."""
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(explain_syntax(origin, text, error)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{origin} is nested too deeply, or has too long a number.") from None
    # A wrongly guessed encoding is harmless in a comment, so only the values are checked. In the
    # subject's name, it would select another animal's history.
    if not looks_western(str(tables)) and detect_encoding(path) in CODE_PAGES:
        raise InputError(
            f"{origin} has a value whose letters depend on a code page that the file does not "
            "name. Save it as UTF-8."
        )
    return tables


def change_protocol(protocol: Protocol, settings: Mapping[str, str]) -> Protocol:
    """A copy of a protocol with `--set` applied, and checked again."""
    return apply_settings(
        Protocol, protocol.model_dump(mode="json"), settings, f"protocol {protocol.name}"
    )


def apply_settings(
    model: type[Model],
    tables: dict[str, Any],
    settings: Mapping[str, str],
    origin: str,
    complete: Completion | None = None,
) -> Model:
    """Put the settings into `tables`, and check the result. `origin` names it in errors."""
    set_at = assign_settings(tables, settings)
    if complete:
        complete(tables)
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        raise InputError(explain_invalid(model, error, origin, set_at)) from None

"""Find a protocol, read it, and apply `--set` to it."""

import json
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bmiloop.errors import InputError
from bmiloop.protocol.explain import Location, explain_invalid, explain_syntax, nearest
from bmiloop.protocol.keys import drop_other_size
from bmiloop.protocol.schema import Protocol
from bmiloop.protocol.section import Section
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


def parse_settings(options: Iterable[str]) -> dict[str, str]:
    """Split each KEY=VALUE of `--set`."""
    settings = {}
    for option in options:
        key, equals, value = option.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {option}: write KEY=VALUE, such as --set threshold_hz=25.")
        settings[key.strip()] = value.strip()
    return settings


def as_setting(value: str | list[str]) -> str:
    """Text, or a list of it, as a value that `--set` takes literally."""
    return json.dumps(value, ensure_ascii=False)  # which is also how TOML quotes it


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


def assign_settings(tables: dict[str, Any], settings: Mapping[str, str]) -> dict[Location, str]:
    """Put the settings into `tables` unchecked, and say which key went where."""
    values = {key: _parse_value(key, text) for key, text in settings.items()}
    set_at = {_assign(tables, key, value): key for key, value in values.items()}
    drop_other_size(tables, values)
    # A block's own values may give the reward's size too, so do the same within each of those.
    of_blocks: defaultdict[Any, dict[str, Any]] = defaultdict(dict)
    for place, key in set_at.items():
        if place[0] == "blocks" and place[2:3] == ("set",) and place[3:]:
            of_blocks[place[1]][".".join(map(str, place[3:]))] = values[key]
    for position, own_values in of_blocks.items():
        drop_other_size(tables["blocks"][position]["set"], own_values)
    return set_at


def _parse_value(key: str, text: str) -> Any:
    """Plain text stays text until the schema reads it, so that unit '010' is not unit 10."""
    if text.lower() == "none":
        return None
    if not re.match(r"""["'\[{]""", text):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(f"--set {key}: {text} is not a TOML value. Check its brackets.") from None


def _assign(tables: dict[str, Any], key: str, value: Any) -> Location:
    """Set a dotted key, in which a block is named by its label. Return where the value went."""
    *parents, leaf = key.split(".")
    node: Any = tables
    location: list[str | int] = []
    for part in parents:
        if isinstance(node, list) and location == ["blocks"]:
            location.append(_find_block(node, part, key))
            node = node[int(location[-1])]
        elif isinstance(node, dict):
            location.append(part)
            node = node.setdefault(part, {})
    if not isinstance(node, dict) or len(location) < len(parents):
        raise InputError(
            f"--set {key}: there is no such key. Keys look like threshold_hz, reward.pulse_ms "
            "or blocks.LABEL.duration_s."
        )
    node[leaf] = value
    return (*location, leaf)


def label_as_written(block: Any) -> str:
    """The label of a block that has not been checked yet. It is "" if that is no table."""
    return str(block.get("label", block.get("kind"))).strip() if isinstance(block, Mapping) else ""


def _find_block(blocks: list[Any], label: str, key: str) -> int:
    labels = [label_as_written(block) for block in blocks]
    if label not in labels:
        raise InputError(f"--set {key}: no block is labelled {label}. Use {', '.join(labels)}.")
    return labels.index(label)

"""Read `--set`, and put its values into tables that have not been checked yet."""

import json
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from bmiloop.errors import InputError
from bmiloop.protocol.explain import Location
from bmiloop.protocol.keys import drop_other_size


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

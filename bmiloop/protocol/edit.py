"""Change values in a TOML file, and leave its comments and its order as they are."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from bmiloop.errors import InputError
from bmiloop.protocol.dotted import flatten, is_among
from bmiloop.protocol.keys import SIZE_KEYS
from bmiloop.protocol.load import MAX_BYTES, find_protocol
from bmiloop.protocol.schema import Protocol
from bmiloop.protocol.settings import label_as_written
from bmiloop.text import read_text


def copy_protocol(name: str, changed: Protocol, keys: list[str], path: Path) -> None:
    """Write a protocol to a new file, with these keys as they are in `changed`."""
    known = dict(flatten(changed.model_dump(mode="json", exclude={"blocks"})))
    for block in changed.blocks:
        # A block's own values are kept as they were typed, so they are read as it will use them.
        in_force = dict(flatten(changed.during(block).model_dump(mode="json")))
        own = {key: in_force[key] for key in block.own_values}
        known |= flatten(block.model_dump(mode="json") | {"set": own}, f"blocks.{block.label}.")
    values = {key: value for key, value in known.items() if is_among(key, keys)}
    for key in [key for key in values if key.endswith(SIZE_KEYS) and values[key] is not None]:
        # A size in ms replaces one in ml, and the reverse, so remove the one that was not given.
        table = key.rpartition("reward.")[0]
        values = dict.fromkeys(table + size for size in SIZE_KEYS) | values
    text = edit_toml(read_text(find_protocol(name), max_bytes=MAX_BYTES), values)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Name a new file.") from None


def edit_toml(text: str, values: Mapping[str, Any]) -> str:
    """The text with these dotted keys set. None removes a key."""
    document = tomlkit.parse(text)
    for key, value in values.items():
        change_key(document, key, value)
    return tomlkit.dumps(document)


def change_key(tables: Any, key: str, value: Any) -> None:
    """Set or remove one dotted key, in which a block is named by its label."""
    *parents, leaf = key.split(".")
    for parent in parents:
        if isinstance(tables, list):
            tables = next(block for block in tables if label_as_written(block) == parent)
            continue
        if not isinstance(tables.get(parent), Mapping | list):
            if value is None:
                return
            tables[parent] = {}
        tables = tables[parent]
    if value is None:
        tables.pop(leaf, None)
    else:
        tables[leaf] = _as_written(value)


def _as_written(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value

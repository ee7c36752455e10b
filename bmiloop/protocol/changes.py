"""A running session's settings as logged values: what has changed, and the protocol that gives."""

import json
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from bmiloop.messages import Setting
from bmiloop.protocol.keys import LIVE_BLOCK_KEYS, LIVE_KEYS
from bmiloop.protocol.schema import Protocol
from bmiloop.protocol.section import Section


def live_values(protocol: Protocol) -> dict[str, Any]:
    """The value of each key that can change in a session, but for the target and the threshold."""
    values = {key: attrgetter(key)(protocol) for key in LIVE_KEYS}
    for block in protocol.blocks:
        values |= {f"blocks.{block.label}.{key}": getattr(block, key) for key in LIVE_BLOCK_KEYS}
    return values


def differences(before: Protocol, after: Protocol) -> dict[str, tuple[Any, Any]]:
    """Each of those keys whose value differs, with the old value and the new."""
    if before is after:
        return {}
    old = live_values(before)
    return {key: (old[key], new) for key, new in live_values(after).items() if new != old[key]}


def with_logged(protocol: Protocol, values: Mapping[str, str]) -> Protocol:
    """The protocol with these logged values, which are JSON.

    The engine has checked them. They are not checked again here, since a reader may have only
    some of the keys that were changed together.
    """
    for key, text in values.items():
        table, _, name = key.rpartition(".")
        update = {name: json.loads(text)}
        if table.startswith("blocks."):
            label = table.removeprefix("blocks.")
            blocks = [
                b.model_copy(update=update) if b.label == label else b for b in protocol.blocks
            ]
            update = {"blocks": tuple(blocks)}
        elif table:
            section: Section = getattr(protocol, table)
            update = {table: section.model_copy(update=update)}
        protocol = protocol.model_copy(update=update)
    return protocol


def describe_setting(setting: Setting) -> str:
    """A logged change, in words."""
    new, old = (format_value(json.loads(text)) for text in (setting.value, setting.previous))
    return f"{setting.key} is now {new} (it was {old})"


def format_value(value: Any) -> str:
    """A key's value as it is typed after KEY=."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return ",".join(map(format_value, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)

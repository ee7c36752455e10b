"""Nested tables, reached by dotted keys such as reward.pulse_ms."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any


def is_among(key: str, keys: Iterable[str]) -> bool:
    """Whether this dotted key is one of these, or lies in a table that is."""
    return any(f"{key}.".startswith(f"{each}.") for each in keys)


def flatten(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in these nested tables, with its dotted key.

    >>> dict(flatten({"iti_ms": 500, "reward": {"pulse_ms": 60}}))
    {'iti_ms': 500, 'reward.pulse_ms': 60}
    """
    for name, value in tables.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def put(tables: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of these tables with these dotted keys set. None of them may lead into a list."""
    for key, value in values.items():
        name, dot, rest = key.partition(".")
        inner = tables.get(name)
        if dot:
            value = put(inner if isinstance(inner, dict) else {}, {rest: value})
        tables = tables | {name: value}
    return tables

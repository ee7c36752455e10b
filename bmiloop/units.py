"""What a unit is, and what its name says about it."""

import re
from collections.abc import Iterable
from typing import Literal, Self

from msgspec import Struct

UnitKind = Literal["sorted", "unsorted", "noise"]

MAX_UNITS = 65_536
_KIND_BY_NUMBER: dict[str, UnitKind] = {"0": "unsorted", "255": "noise"}


class Unit(Struct, frozen=True):
    """A neuron, or a class of threshold crossings, under the name its source gives it."""

    name: str
    electrode: str
    kind: UnitKind = "sorted"

    @classmethod
    def named(cls, name: str) -> Self:
        """'ch71#2' is unit 2 of electrode 'ch71'. Any other label is its own electrode."""
        electrode, _, number = name.rpartition("#")
        if not (electrode and number.isdecimal()):
            return cls(name, name)
        return cls(name, electrode, _KIND_BY_NUMBER.get(number, "sorted"))

    @classmethod
    def on_channel(cls, channel: int, number: int) -> Self:
        return cls.named(f"ch{channel}#{number}")


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts 'ch2' before 'ch10'."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", name)
    ]


def list_names(names: Iterable[str], most: int = 400) -> str:
    ordered = sorted(names, key=natural_order)
    more = f" and {len(ordered) - most} more" if len(ordered) > most else ""
    return ", ".join(ordered[:most]) + more if ordered else "none"

"""What a unit is, and what its name says about it."""

import re
from collections.abc import Iterable
from typing import Literal, Self

from msgspec import Struct

UnitKind = Literal["sorted", "unsorted", "noise"]

MAX_UNITS = 65_536
_KIND_BY_NUMBER: dict[str, UnitKind] = {"0": "unsorted", "255": "noise"}


class Unit(Struct, frozen=True):
    """A neuron, or a class of threshold crossings, under the name that its source gives it.

    Parameters
    ----------
    name
        Unique within its source, such as "ch71#2".
    electrode
        Where it was recorded. A random target is never drawn from an electrode that the subject
        has been conditioned on.
    kind
        "sorted", "unsorted" or "noise". Only a sorted unit is drawn at random, and noise is never
        a target.

    Examples
    --------
    >>> Unit.named("ch71#2")
    Unit(name='ch71#2', electrode='ch71', kind='sorted')
    >>> Unit.on_channel(71, 0).kind, Unit.on_channel(71, 255).kind
    ('unsorted', 'noise')
    """

    name: str
    electrode: str
    kind: UnitKind = "sorted"

    @classmethod
    def named(cls, name: str) -> Self:
        """The unit of this name: 'ch71#2' is unit 2 of the electrode 'ch71'.

        As on Blackrock systems, #0 is unsorted and #255 is noise. A name without such a number
        is a sorted unit, on an electrode of its own.
        """
        electrode, _, number = name.rpartition("#")
        if not (electrode and number.isdecimal()):
            return cls(name, name)
        return cls(name, electrode, _KIND_BY_NUMBER.get(number, "sorted"))

    @classmethod
    def on_channel(cls, channel: int, number: int) -> Self:
        """The unit with this number on this channel, named as in `named`."""
        return cls.named(f"ch{channel}#{number}")


def qualified(source: str, name: str) -> str:
    """What a unit or an electrode is called in a rig with several spike sources: 'hub1/ch71#2'."""
    return f"{source}/{name}"


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts 'ch2' before 'ch10'."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", name)
    ]


def list_names(names: Iterable[str], most: int = 400) -> str:
    """Names for a message, in natural order: 'a, b and 3 more', or 'none'."""
    ordered = sorted(names, key=natural_order)
    more = f" and {len(ordered) - most} more" if len(ordered) > most else ""
    return ", ".join(ordered[:most]) + more if ordered else "none"

"""Which of a recording's units an analysis takes, and how many of each kind it leaves out."""

from collections import Counter
from collections.abc import Collection
from typing import get_args

from bmiloop.readers.recording import Recording
from bmiloop.units import UnitKind

Census = dict[str, dict[UnitKind, int]]  # under "used" and "left_out"


def default_units(recording: Recording) -> list[str]:
    """The sorted units, less any copies; or else the unsorted ones."""
    units = [unit for unit in recording.units if unit.name not in recording.copies]
    sorted_names = [unit.name for unit in units if unit.kind == "sorted"]
    return sorted_names or [unit.name for unit in units if unit.kind == "unsorted"]


def take_census(recording: Recording, used: Collection[str]) -> Census:
    """Count the units of each kind that are among these, and those that are not."""
    names = set(used)
    counts = Counter((unit.name in names, unit.kind) for unit in recording.units)
    return {
        key: {kind: counts[is_used, kind] for kind in get_args(UnitKind)}
        for key, is_used in (("used", True), ("left_out", False))
    }


def describe_census(census: Census) -> str:
    """Words such as '2 sorted used; 1 unsorted and 3 noise left out'."""
    used, left_out = (
        " and ".join(f"{count:,} {kind}" for kind, count in census[key].items() if count) or "none"
        for key in ("used", "left_out")
    )
    return f"{used} used; {left_out} left out"

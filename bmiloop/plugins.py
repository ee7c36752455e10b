"""Drivers, windows and simulations are found through entry points, ours and a lab's alike."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points in the group `bmiloop.<group>`, by name. None of them is loaded yet."""
    return {point.name: point for point in entry_points(group=f"bmiloop.{group}")}

"""From each source's own numbers for its units to the session's."""

from collections import defaultdict

import numpy as np

from bmiloop.arrays import Int32s
from bmiloop.jit import kernel
from bmiloop.units import MAX_UNITS


class UnitNumbers:
    """A unit keeps its number in the session, in whatever order a restarted source lists it."""

    def __init__(self) -> None:
        self._number_of: dict[str, int] = {}
        self._listed: defaultdict[str, list[int]] = defaultdict(list)  # in each source's own order
        self._listed_names: defaultdict[str, set[str]] = defaultdict(set)
        self._tables: dict[str, Int32s] = {}  # the same as arrays, made when they are needed

    def recall(self, name: str) -> None:
        """Take note of a unit that an earlier engine logged."""
        self._number_of[name] = len(self._number_of)

    def start_list(self, source: str) -> None:
        """The source is about to list its units from the first."""
        self._listed[source].clear()
        self._listed_names[source].clear()
        self._tables.pop(source, None)

    def add(self, source: str, name: str) -> bool:
        """Take the source's next unit, and say whether it is new to the session."""
        is_new = name not in self._number_of
        if is_new:
            if len(self._number_of) == MAX_UNITS:
                return False  # Its spikes will be of an unknown unit, and so leave a gap.
            self._number_of[name] = len(self._number_of)
        self._listed[source].append(self._number_of[name])
        self._listed_names[source].add(name)
        self._tables.pop(source, None)
        return is_new

    def is_dropped(self, name: str) -> bool:
        """Whether the session knows this unit, but no source has listed it since its last start."""
        is_listed = any(name in names for names in self._listed_names.values())
        return name in self._number_of and not is_listed

    def translate(self, source: str, unit: Int32s) -> Int32s | None:
        """The session's number for each of these, or None if the source never listed one."""
        if source not in self._tables:
            self._tables[source] = np.array(self._listed[source], np.int32)
        renumbered = np.empty(len(unit), np.int32)
        return renumbered if _renumber(unit, self._tables[source], renumbered) else None


@kernel
def _renumber(unit: Int32s, table: Int32s, renumbered: Int32s) -> bool:
    for spike in range(len(unit)):
        if not 0 <= unit[spike] < len(table):
            return False
        renumbered[spike] = table[unit[spike]]
    return True

"""Notice that the Spike Sorter has given a unit a new number, which nothing announces.

One counter numbers all units, so a new number is higher than any before. It is a renumbering, and
not a further unit, if a unit of the same electrode falls silent as it appears.
"""

from dataclasses import dataclass

from bmiloop.clock import NS_PER_S

_FEWEST_SPIKES = 5  # to know a unit's pace
_SILENT_INTERVALS = 10  # a Poisson neuron pauses so long once in 22,000 times
_LEAST_SILENCE_NS = NS_PER_S


@dataclass
class _Firing:
    """One sorted unit's spikes so far."""

    first_ns: int
    last_ns: int
    count: int = 1

    @property
    def longest_pause_ns(self) -> int:
        interval_ns = (self.last_ns - self.first_ns) // (self.count - 1)
        return max(_SILENT_INTERVALS * interval_ns, _LEAST_SILENCE_NS)


class Renumbering:
    """Follows the sorted units. Times are on the session's clock."""

    def __init__(self) -> None:
        self._firing: dict[str, dict[int, _Firing]] = {}  # by electrode and number
        # For a unit, the newcomer that has appeared since it last fired.
        self._rivals: dict[tuple[str, int], int] = {}

    def take(self, electrode: str, number: int, time_ns: int) -> bool:
        """Take a sorted spike. Say whether its number is new, and may have replaced another."""
        units = self._firing.setdefault(electrode, {})
        if firing := units.get(number):
            firing.last_ns, firing.count = time_ns, firing.count + 1
            self._rivals.pop((electrode, number), None)
            return False
        older = [n for n, each in units.items() if n < number and each.count >= _FEWEST_SPIKES]
        self._rivals |= {(electrode, n): number for n in older}
        units[number] = _Firing(time_ns, time_ns)
        return bool(older)

    def take_replaced(self, now_ns: int) -> list[tuple[str, int, int]]:
        """Give each unit that has now been silent too long: its electrode, number and newcomer."""
        replaced = []
        for (electrode, number), newcomer in list(self._rivals.items()):
            firing = self._firing[electrode][number]
            if now_ns - firing.last_ns > firing.longest_pause_ns:
                replaced.append((electrode, number, newcomer))
                del self._rivals[electrode, number], self._firing[electrode][number]
        return replaced

"""The units seen so far, and which of them are being conditioned."""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from typing import TypeAlias

from bmiloop.arrays import Int32s
from bmiloop.engine.chance import Chance
from bmiloop.errors import InputError
from bmiloop.messages import NewUnit
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import RANDOM_TARGET
from bmiloop.protocol.tables import DrawSettings
from bmiloop.units import Unit, list_names

Members: TypeAlias = Sequence[tuple[str, int]]  # each unit's name, with its sign in the count


def check_targets(names: Iterable[str], units: Iterable[Unit | NewUnit]) -> None:
    """Raise unless these units can be conditioned."""
    kinds = {unit.name: unit.kind for unit in units}
    for name in names:
        if kinds.get(name, "noise") == "noise":
            problem = "is marked as noise" if name in kinds else "is not one of the source's units"
            usable = [unit for unit, kind in kinds.items() if kind != "noise"]
            electrode = Unit.named(name).electrode
            near = [unit for unit in usable if Unit.named(unit).electrode == electrode]
            hint = f" Did you mean {' or '.join(near)}?" if near else ""
            raise InputError(
                f"The target {name} {problem}. Choose from: {list_names(usable)}.{hint}"
            )


def is_eligible(unit: Unit | NewUnit, rate_hz: float, used: Set[str], draw: DrawSettings) -> bool:
    """Whether a unit with this rate may be drawn. The `used` electrodes are ruled out."""
    in_range = draw.min_hz <= rate_hz <= draw.max_hz
    return in_range and unit.kind == "sorted" and unit.electrode not in used


class Target:
    """One unit, or the several of an ensemble, a word or a lab's own function."""

    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._chance = Chance(seed, "target")
        self._index_of: dict[str, int] = {}
        self._indices_on: defaultdict[str, list[int]] = defaultdict(list)  # each electrode
        self.units: list[NewUnit] = []
        self.used_electrodes: set[str] = set()
        self.names, self.signs = map(list, zip(*protocol.members, strict=True))
        # Both are empty until every member is chosen, and its source has announced it.
        self.indices: list[int] = []
        self.electrodes: set[str] = set()

    @property
    def chosen(self) -> bool:
        return RANDOM_TARGET not in self.names

    @property
    def members(self) -> Members:
        """Each unit's name, which is "random" until it is drawn, with its sign."""
        return list(zip(self.names, self.signs, strict=True))

    def add_unit(self, unit: NewUnit) -> None:
        """Give a new unit the next number. It may be one that the target is waiting for."""
        self._index_of[unit.name] = len(self.units)
        self._indices_on[unit.electrode].append(len(self.units))
        self.units.append(unit)
        if not self.indices:
            self.choose(self.members)

    def choose(self, members: Members) -> None:
        """Condition these units from now on."""
        self.names, self.signs = map(list, zip(*members, strict=True))
        present = self.chosen and all(name in self._index_of for name in self.names)
        self.indices = [self._index_of[name] for name in self.names] if present else []
        self.electrodes = {self.units[index].electrode for index in self.indices}

    def electrode_activity(self, counts: Int32s) -> dict[str, bool]:
        """For each of the target's electrodes, whether any unit on it has a count."""
        is_active = {}
        for electrode in self.electrodes:
            is_active[electrode] = any(map(counts.item, self._indices_on[electrode]))
        return is_active

    def draw(
        self,
        members: Members,
        rates_hz: Sequence[float],
        settings: DrawSettings,
        avoided: Set[str] = frozenset(),
    ) -> bool:
        """Take these members, with each random one drawn on an electrode of its own.

        Say whether there were enough. If not, the target stays as it was.
        """
        drawn, named = list(members), {name for name, _ in members}
        taken = self.used_electrodes | avoided
        taken.update(unit.electrode for unit in self.units if unit.name in named)
        for place, (name, sign) in enumerate(members):
            if name != RANDOM_TARGET:
                continue
            candidates = sorted(
                (unit.name, unit.electrode)
                for unit, rate in zip(self.units, rates_hz, strict=False)
                if is_eligible(unit, rate, taken, settings)
            )
            if not candidates:
                return False
            pick, electrode = candidates[self._chance.below(len(candidates))]
            drawn[place] = pick, sign
            taken.add(electrode)
        self.choose(drawn)
        return True

"""The units seen so far, and which of them are being conditioned."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bmiloop.arrays import Int32s
from bmiloop.engine.chance import Chance
from bmiloop.errors import InputError
from bmiloop.messages import NewUnit
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import RANDOM_TARGET
from bmiloop.units import Unit, list_names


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


class Target:
    """One unit, or the several of an ensemble, a word or a lab's own function."""

    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._range = protocol.draw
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

    def add_unit(self, unit: NewUnit) -> None:
        """Give a new unit the next number. It may be one that the target is waiting for."""
        self._index_of[unit.name] = len(self.units)
        self._indices_on[unit.electrode].append(len(self.units))
        self.units.append(unit)
        if not self.indices:
            self.choose(self.names)

    def choose(self, names: list[str]) -> None:
        """Condition these units from now on."""
        self.names = names
        present = self.chosen and all(name in self._index_of for name in names)
        self.indices = [self._index_of[name] for name in names] if present else []
        self.electrodes = {self.units[index].electrode for index in self.indices}

    def electrode_activity(self, counts: Int32s) -> dict[str, bool]:
        """For each of the target's electrodes, whether any unit on it has a count."""
        return {
            electrode: any(map(counts.item, self._indices_on[electrode]))
            for electrode in self.electrodes
        }

    def draw(self, rates_hz: Sequence[float]) -> bool:
        """Pick each random member, on an electrode of its own. Say whether there were enough."""
        names, taken = list(self.names), set(self.used_electrodes)
        taken.update(unit.electrode for unit in self.units if unit.name in names)
        for place in (place for place, name in enumerate(self.names) if name == RANDOM_TARGET):
            candidates = sorted(
                (unit.name, unit.electrode)
                for unit, rate in zip(self.units, rates_hz, strict=False)
                if unit.kind == "sorted"
                and unit.electrode not in taken
                and self._range.min_hz <= rate <= self._range.max_hz
            )
            if not candidates:
                return False
            names[place], electrode = candidates[self._chance.below(len(candidates))]
            taken.add(electrode)
        self.choose(names)
        return True

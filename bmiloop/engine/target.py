"""The units seen so far, and which of them is being conditioned."""

from collections.abc import Iterable, Sequence

from bmiloop.engine.chance import Chance
from bmiloop.errors import InputError
from bmiloop.messages import NewUnit
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import RANDOM_TARGET
from bmiloop.units import Unit, list_names


def check_target(name: str, units: Iterable[Unit | NewUnit]) -> None:
    """Raise unless this unit can be conditioned."""
    kinds = {unit.name: unit.kind for unit in units}
    if name == RANDOM_TARGET or kinds.get(name, "noise") != "noise":
        return
    problem = "is marked as noise" if name in kinds else "is not one of the source's units"
    usable = list_names(unit for unit, kind in kinds.items() if kind != "noise")
    raise InputError(f"The target {name} {problem}. Choose from: {usable}.")


class Target:
    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._range = protocol.draw
        self._chance = Chance(seed, "target")
        self._index_of: dict[str, int] = {}
        self.units: list[NewUnit] = []
        self.used_electrodes: set[str] = set()
        self.name = None if protocol.target == RANDOM_TARGET else protocol.target

    def add_unit(self, unit: NewUnit) -> None:
        self._index_of[unit.name] = len(self.units)
        self.units.append(unit)

    @property
    def index(self) -> int | None:
        """None until a target is chosen and its source has announced it."""
        return None if self.name is None else self._index_of.get(self.name)

    @property
    def electrodes(self) -> set[str]:
        return set() if self.index is None else {self.units[self.index].electrode}

    def draw(self, rates_hz: Sequence[float]) -> bool:
        """Pick a target at random, and say whether there was any to pick from."""
        candidates = sorted(
            unit.name
            for unit, rate in zip(self.units, rates_hz, strict=False)
            if unit.kind == "sorted"
            and unit.electrode not in self.used_electrodes
            and self._range.min_hz <= rate <= self._range.max_hz
        )
        if candidates:
            self.name = candidates[self._chance.below(len(candidates))]
        return bool(candidates)

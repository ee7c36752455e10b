"""What an emulator is given, and the faults that it injects."""

import heapq
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from bmiloop.rig.source import Source

Item = TypeVar("Item")

_REORDER_S = 0.02


class Episode(NamedTuple):
    start_s: float  # since the emulator began
    duration_s: float

    def holds(self, elapsed_s: float) -> bool:
        return 0 <= elapsed_s - self.start_s < self.duration_s


@dataclass(frozen=True)
class Faults:
    loss: float = 0  # the share of transmissions that are dropped
    reorder: float = 0  # the share that come 20 ms late
    delay: Episode | None = None  # all is held back, and then comes at once
    silence: Episode | None = None
    reset_s: float | None = None  # when the clock starts again from zero


@dataclass(frozen=True)
class Emulation:
    """An emulator is a function that serves this in real time, until the source ends."""

    source: Source
    addresses: Sequence[str]  # as a client would give them; none means the emulator's default
    faults: Faults
    say: Callable[[str], None]


class FaultyLink(Generic[Item]):
    """Every fault but the reset, which only the emulator's own clock can do."""

    def __init__(self, faults: Faults, seed: int) -> None:
        self._faults = faults
        self._chance = random.Random(seed).random
        self._held: list[tuple[float, int, Item]] = []
        self._order = count()

    def carry(self, items: Sequence[Item], elapsed_s: float) -> list[Item]:
        """Take these, and give all that arrive now."""
        faults = self._faults
        for item in () if faults.silence and faults.silence.holds(elapsed_s) else items:
            due_s = elapsed_s + (_REORDER_S if self._chance() < faults.reorder else 0)
            if faults.delay and faults.delay.holds(elapsed_s):
                due_s = sum(faults.delay)
            if self._chance() >= faults.loss:
                heapq.heappush(self._held, (due_s, next(self._order), item))
        arrived = []
        while self._held and self._held[0][0] <= elapsed_s:
            arrived.append(heapq.heappop(self._held)[2])
        return arrived

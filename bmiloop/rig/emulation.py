"""What an emulator is given, and the faults that it injects."""

import heapq
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from bmiloop.errors import InputError
from bmiloop.rig.source import Source

Item = TypeVar("Item")

REORDER_S = 0.02  # how late a reordered transmission comes


class Episode(NamedTuple):
    """A stretch of time during which a fault lasts."""

    start_s: float  # since the emulator began
    duration_s: float

    def holds(self, elapsed_s: float) -> bool:
        """Whether this time since the emulator began lies in the episode."""
        return 0 <= elapsed_s - self.start_s < self.duration_s


@dataclass(frozen=True)
class Faults:
    """What an emulator should do wrong, so that a rig can be tried against it."""

    loss: float = 0  # the share of transmissions that are dropped
    reorder: float = 0  # the share that come 20 ms late
    delay: Episode | None = None  # all is held back, and then comes at once
    silence: Episode | None = None  # all is dropped
    reset_s: float | None = None  # when the clock starts again from zero


@dataclass(frozen=True)
class Emulation:
    """What an emulator is called with. It serves the source in real time, until that ends."""

    source: Source
    addresses: Sequence[str]  # as a client would give them; none means the emulator's default
    faults: Faults
    say: Callable[[str], None]  # prints a line for the user

    def only_address(self, default: str) -> str:
        """The address for an emulator that serves just one. Raise if several were given."""
        address, *others = self.addresses or [default]
        if others:
            raise InputError("This emulator serves one address. Give --address once.")
        return address


class FaultyLink(Generic[Item]):
    """A connection that loses, reorders and delays what it carries.

    It injects every fault but the clock's reset, which the emulator must do itself.
    """

    def __init__(self, faults: Faults, seed: int) -> None:
        self._faults = faults
        self._chance = random.Random(seed).random
        self._held: list[tuple[float, int, Item]] = []
        self._order = count()

    def carry(self, items: Sequence[Item], elapsed_s: float) -> list[Item]:
        """Send these items at `elapsed_s`. Return all that arrive now, earlier ones included."""
        faults = self._faults
        if faults.silence and faults.silence.holds(elapsed_s):
            items = ()
        for item in items:
            due_s = elapsed_s
            if self._chance() < faults.reorder:
                due_s += REORDER_S
            if faults.delay and faults.delay.holds(elapsed_s):
                due_s = faults.delay.start_s + faults.delay.duration_s
            if self._chance() >= faults.loss:
                heapq.heappush(self._held, (due_s, next(self._order), item))
        arrived = []
        while self._held and self._held[0][0] <= elapsed_s:
            arrived.append(heapq.heappop(self._held)[2])
        return arrived

"""What is measured: a whole number for each tick's window."""

from collections.abc import Iterable, Iterator, Sequence
from operator import mul

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_MS
from bmiloop.engine.coincidence import Coincidences
from bmiloop.engine.history import History
from bmiloop.engine.target import Target
from bmiloop.errors import InputError
from bmiloop.messages import Spikes
from bmiloop.plugins import installed
from bmiloop.protocol import Protocol

_LARGEST_COUNT = 2**31 - 1


class Sum:
    """The count of one unit, or the signed sum of an ensemble's."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        self._target = target

    @property
    def label(self) -> str:
        """The target as people read it, such as "ch1#1 + ch2#1 - ch3#1"."""
        members = zip(self._target.signs, self._target.names, strict=True)
        terms = [f"+ {name}" if sign > 0 else f"- {name}" for sign, name in members]
        return " ".join(terms).removeprefix("+ ")

    def take_spikes(self, spikes: Spikes) -> None:
        """See each spike, for a measure that needs more than the units' counts."""

    def features(self, time_ns: int, counts: Int32s) -> Int32s:
        """What `count` needs from this tick's window. The history keeps it too."""
        return counts

    def count(self, features: Int32s) -> int | None:
        """The target's count, or None if a lab's own function failed."""
        return self._combine(map(features.item, self._columns))

    def past_counts(self, history: History, n_ticks: int) -> Iterator[int]:
        """The target's count in each of the last `n_ticks` ticks, which can be read bit by bit."""
        columns = (history.unit_counts(index, n_ticks).tolist() for index in self._columns)
        counts = map(self._combine, zip(*columns, strict=True))
        return (count for count in counts if count is not None)

    @property
    def _columns(self) -> Sequence[int]:
        return self._target.indices

    def _combine(self, counts: Iterable[int]) -> int | None:
        return sum(map(mul, counts, self._target.signs))


class Word(Sum):
    """The number of bins in which the units fired together."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        super().__init__(protocol, target)
        word, self._window_ns = protocol.word, protocol.window_ns
        self._words = Coincidences(word.bin_ms * NS_PER_MS, word.at_least or len(word.units))
        self._member_indices: list[int] = []
        self._n_units_seen = 0

    @property
    def label(self) -> str:
        return " & ".join(self._target.names)

    @override
    def take_spikes(self, spikes: Spikes) -> None:
        units = self._target.units
        for index in range(self._n_units_seen, len(units)):
            if units[index].name in self._target.names:
                self._member_indices.append(index)
        self._n_units_seen = len(units)
        is_member = np.isin(spikes.unit, self._member_indices)
        self._words.add(spikes.time_ns[is_member], spikes.unit[is_member])

    @override
    def features(self, time_ns: int, counts: Int32s) -> Int32s:
        return np.array([self._words.count(time_ns - self._window_ns, time_ns)], np.int32)

    @property
    def _columns(self) -> Sequence[int]:
        return [0]


class Custom(Sum):
    """A lab's own function of its units' counts."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        super().__init__(protocol, target)
        self._name = str(protocol.custom.function)
        if self._name not in (functions := installed("measures")):
            raise InputError(
                f"custom.function is {self._name}, which is not installed. Install the package "
                f"that has it. There are: {', '.join(sorted(functions)) or 'none'}."
            )
        self._function = functions[self._name].load()

    @property
    def label(self) -> str:
        return f"{self._name}({', '.join(self._target.names)})"

    def _combine(self, counts: Iterable[int]) -> int | None:
        try:
            count = round(float(self._function(list(counts))))
        except Exception:  # a fault in a lab's function must not end an animal's session
            return None
        return count if abs(count) <= _LARGEST_COUNT else None


def make_measure(protocol: Protocol, target: Target) -> Sum:
    """The measure that the protocol asks for."""
    if protocol.word.units:
        return Word(protocol, target)
    if protocol.custom.units:
        return Custom(protocol, target)
    return Sum(protocol, target)

"""What is measured: a whole number for each tick's window."""

from collections.abc import Sequence

import numpy as np

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_MS
from bmiloop.engine.coincidence import Coincidences
from bmiloop.engine.history import History
from bmiloop.engine.target import Target
from bmiloop.errors import InputError
from bmiloop.messages import Spikes
from bmiloop.plugins import installed
from bmiloop.protocol import Protocol

_LARGEST = 2**31 - 1


class Sum:
    """The count of one unit, or the signed sum of an ensemble's."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        self._target = target

    @property
    def label(self) -> str:
        target = self._target
        terms = zip(target.signs, target.names, strict=True)
        return " ".join(f"{'+' if sign > 0 else '-'} {name}" for sign, name in terms).removeprefix(
            "+ "
        )

    def take_spikes(self, spikes: Spikes) -> None:
        pass

    def observe(self, time_ns: int, counts: Int32s) -> Int32s:
        """The row to keep in the history."""
        return counts

    def count(self, row: Int32s) -> int | None:
        """None if it cannot be had."""
        return self._combine([int(row[index]) for index in self._target.indices])

    def past_counts(self, history: History, n_ticks: int) -> list[int]:
        columns = (history.unit_counts(index, n_ticks).tolist() for index in self._columns)
        counts = map(self._combine, zip(*columns, strict=True))
        return [count for count in counts if count is not None]

    @property
    def _columns(self) -> Sequence[int]:
        return self._target.indices

    def _combine(self, counts: Sequence[int]) -> int | None:
        return sum(map(int.__mul__, counts, self._target.signs))


class Word(Sum):
    """The number of bins in which the units fired together."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        super().__init__(protocol, target)
        word, self._window_ns = protocol.word, protocol.window_ns
        self._words = Coincidences(word.bin_ms * NS_PER_MS, word.at_least or len(word.units))
        self._members: list[int] = []
        self._n_seen = 0

    @property
    def label(self) -> str:
        return " & ".join(self._target.names)

    def take_spikes(self, spikes: Spikes) -> None:
        units = self._target.units
        self._members += (
            n for n in range(self._n_seen, len(units)) if units[n].name in self._target.names
        )
        self._n_seen = len(units)
        ours = np.isin(spikes.unit, self._members)
        self._words.add(spikes.time_ns[ours], spikes.unit[ours])

    def observe(self, time_ns: int, counts: Int32s) -> Int32s:
        return np.array([self._words.count(time_ns - self._window_ns, time_ns)], np.int32)

    def count(self, row: Int32s) -> int:
        return int(row[0])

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

    def _combine(self, counts: Sequence[int]) -> int | None:
        try:
            count = round(float(self._function(list(counts))))
        except Exception:  # a fault in a lab's function must not end an animal's session
            return None
        return count if abs(count) <= _LARGEST else None


def make_measure(protocol: Protocol, target: Target) -> Sum:
    kind = Word if protocol.word.units else Custom if protocol.custom.units else Sum
    return kind(protocol, target)

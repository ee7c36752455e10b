"""A source's voltage, held until an emulator sends it."""

from collections import deque
from typing import TYPE_CHECKING, cast

import numpy as np

from bmiloop.detection.voltage import Counts, Probe, Voltage
from bmiloop.errors import InputError
from bmiloop.messages import End

if TYPE_CHECKING:  # It loads numba, which an emulator that serves only spikes does without.
    from bmiloop.rig.voltage import VoltageSource


class VoltageQueue:
    """Numbers the samples on one count that never runs backwards, and gives them out in order.

    Samples that the source lacks are missing here too. `stop` is the number after the last that
    was added, and None before the first.
    """

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._held: deque[Voltage] = deque()
        self.stop: int | None = None

    @property
    def start(self) -> int | None:
        """The number of the first sample that is held, if any is."""
        return self._held[0].first_sample if self._held else None

    def add(self, voltage: Voltage) -> None:
        """Hold the source's next voltage, without any columns beyond its channels."""
        first = voltage.first_sample + self._probe.sample_at(voltage.offset_ns)
        first = first if self.stop is None else max(first, self.stop)
        self.stop = first + len(voltage.counts)
        if len(voltage.counts):
            self._held.append(Voltage(first, voltage.counts[:, : len(self._probe.electrodes)]))

    def take_before(self, stop: int) -> list[Voltage]:
        """Give all that is held from before this sample, in one piece unless some are missing."""
        taken: list[Voltage] = []
        while self._held and self._held[0].first_sample < stop:
            first, counts, *_ = self._held.popleft()
            if len(counts) > stop - first:
                self._held.appendleft(Voltage(stop, counts[stop - first :]))
            counts = counts[: stop - first]
            if taken and taken[-1].first_sample + len(taken[-1].counts) == first:
                first, before, *_ = taken.pop()
                counts = cast(Counts, np.concatenate([before, counts]))
            taken.append(Voltage(first, counts))
        return taken


class SourceQueue(VoltageQueue):
    """A queue that reads its source itself. It waits for the first sample, `first_sample`."""

    def __init__(self, source: "VoltageSource") -> None:
        super().__init__(source.probe)
        self._source = source
        self.has_ended = False  # the source, though some of it may still be held
        while self.start is None:
            if self.has_ended:
                raise InputError(f"{source.setup.address} is empty. Name another source.")
            self.read()
        self.first_sample = self.start

    def read(self) -> None:
        """Take the source's next voltage, which a simulation is slow to make."""
        for item in self._source.read_voltage():
            if isinstance(item, Voltage):
                self.add(item)
            elif isinstance(item, End):
                self.has_ended = True

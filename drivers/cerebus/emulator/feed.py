"""A source's spikes and arm, taken a millisecond at a time."""

import heapq
from collections import deque

import numpy as np

from bmiloop.errors import InputError
from bmiloop.messages import ACCELERATION, HAND, End, Samples, Spikes
from bmiloop.rig.source import Source

from ...channels import assign_channels

_COLUMNS = {HAND: slice(0, 4), ACCELERATION: slice(4, 7)}


class Feed:
    """Reads a source only as far ahead as is needed, so that its subject feels rewards promptly."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._spikes: list[tuple[int, int]] = []
        self._samples: dict[str, deque[tuple[int, list[float]]]] = {s: deque() for s in _COLUMNS}
        self._arm = [0.0] * 7
        self._watermark_ns: int | None = None
        self.ended: bool = False
        self.units = assign_channels(source.units)
        while self._watermark_ns is None:
            if self.ended:
                raise InputError(f"{source.setup.address} is empty. Name another source.")
            self._read()
        self.start_ns: int = self._watermark_ns
        self._read_until(self.start_ns + source.setup.slice_ns)
        self.has_arm: bool = any(self._samples.values())

    def spikes_before(self, time_ns: int) -> list[tuple[int, int, int]]:
        """Give the time, channel and unit of each spike before this time that is not yet given."""
        self._read_until(time_ns)
        spikes = []
        while self._spikes and self._spikes[0][0] < time_ns:
            spike_ns, unit = heapq.heappop(self._spikes)
            spikes.append((spike_ns, *self.units[unit]))
        return spikes

    def arm_at(self, time_ns: int) -> list[float]:
        """Give the latest hand position, grip and acceleration, as seven numbers."""
        self._read_until(time_ns + 1)
        for signal, samples in self._samples.items():
            while samples and samples[0][0] <= time_ns:
                self._arm[_COLUMNS[signal]] = samples.popleft()[1]
        return self._arm

    def is_over(self, time_ns: int) -> bool:
        """Whether the source has ended, and all of it lies before this time."""
        return self.ended and not self._spikes and time_ns > (self._watermark_ns or 0)

    def _read_until(self, time_ns: int) -> None:
        while not self.ended and (self._watermark_ns or 0) < time_ns:
            self._read()

    def _read(self) -> None:
        for message in self._source.read():
            if isinstance(message, Spikes):
                self._watermark_ns = message.watermark_ns
                for spike in zip(message.time_ns.tolist(), message.unit.tolist(), strict=True):
                    heapq.heappush(self._spikes, spike)
            elif isinstance(message, Samples) and message.signal in _COLUMNS:
                rows = np.nan_to_num(message.data).reshape(len(message.time_ns), -1).tolist()
                self._samples[message.signal] += zip(message.time_ns.tolist(), rows, strict=True)
            elif isinstance(message, End):
                self.ended = True
        if len(self._source.units) > len(self.units):
            self.units += assign_channels(self._source.units)[len(self.units) :]

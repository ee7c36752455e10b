"""A source's spikes or voltage, and its arm, taken a millisecond at a time."""

import heapq
from collections import deque
from collections.abc import Sequence

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Int16s
from bmiloop.clock import MAX_TIME_NS, NS_PER_MS, NS_PER_S
from bmiloop.detection.voltage import Voltage
from bmiloop.errors import InputError
from bmiloop.messages import ACCELERATION, HAND, End, FromSource, Samples, Spikes, Waveforms
from bmiloop.rig.source import Source
from bmiloop.units import Unit

from ...channels import assign_channels
from ...voltage_queue import VoltageQueue
from ..packets import RATE_HZ
from .signals import NO_WAVEFORM, convert_voltage, encode_spikes, require_rate

_COLUMNS = {HAND: slice(0, 4), ACCELERATION: slice(4, 7)}
_MOST_LAG_NS = 200 * NS_PER_MS


class Feed:
    """Reads a source only as far ahead as is needed, so that its subject feels rewards promptly.

    `units` has the channel and number of each of the source's units.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self._spikes: list[tuple[int, int]] = []
        self._payloads: dict[tuple[int, int], bytes] = {}  # by time and unit
        self._given_ns = -MAX_TIME_NS  # the spikes before this time have been given
        self._lag_ns = 0  # by how much the source's waveforms come after its spikes
        self._samples: dict[str, deque[tuple[int, list[float]]]] = {s: deque() for s in _COLUMNS}
        self._arm = [0.0] * 7
        self._watermark_ns: int | None = None
        self.ended: bool = False
        self.units = assign_channels(self.source_units)
        while self._watermark_ns is None:
            if self.ended:
                raise InputError(f"{source.setup.address} is empty. Name another source.")
            self._read()
        self.start_ns: int = self._watermark_ns
        self._read_until(self.start_ns + source.setup.slice_ns)
        self.has_arm: bool = any(self._samples.values())

    @property
    def source_units(self) -> Sequence[Unit]:
        return self.source.units

    def spikes_before(self, time_ns: int) -> list[tuple[int, int, int, bytes]]:
        """Give the time, channel, unit and payload of each new spike before this time."""
        self._read_until(time_ns + self._lag_ns)
        spikes = []
        while self._spikes and self._spikes[0][0] < time_ns:
            spike_ns, unit = spike = heapq.heappop(self._spikes)
            spikes.append((spike_ns, *self.units[unit], self._payloads.pop(spike, NO_WAVEFORM)))
        self._given_ns = time_ns
        return spikes

    def voltage_until(self, time_ns: int) -> list[tuple[int, Int16s]]:
        """Give the first tick and the (sample, electrode) steps of each new run up to this time."""
        return []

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
        before_ns = self._watermark_ns
        for message in self.source.read():
            if isinstance(message, Waveforms):
                self._keep_waveforms(message, before_ns)
            else:
                self._take(message)
        if len(self.source.units) > len(self.units):
            self.units += assign_channels(self.source.units)[len(self.units) :]

    def _take(self, message: FromSource) -> None:
        if isinstance(message, Spikes):
            self._watermark_ns = message.watermark_ns
            for spike in zip(message.time_ns.tolist(), message.unit.tolist(), strict=True):
                heapq.heappush(self._spikes, spike)
        elif isinstance(message, Samples) and message.signal in _COLUMNS:
            rows = np.nan_to_num(message.data).reshape(len(message.time_ns), -1).tolist()
            self._samples[message.signal] += zip(message.time_ns.tolist(), rows, strict=True)
        elif isinstance(message, End):
            self.ended = True

    def _keep_waveforms(self, waveforms: Waveforms, watermark_ns: int | None) -> None:
        spikes = list(zip(waveforms.time_ns.tolist(), waveforms.unit.tolist(), strict=True))
        for spike, payload in zip(spikes, encode_spikes(waveforms), strict=True):
            if spike[0] >= self._given_ns:
                self._payloads[spike] = payload
        if watermark_ns is not None:
            self._lag_ns = max(self._lag_ns, min(watermark_ns + 1 - min(spikes)[0], _MOST_LAG_NS))


class VoltageFeed(Feed):
    """The source's voltage in place of its spikes. Each electrode stands as one unsorted unit."""

    def __init__(self, source: Source) -> None:
        from bmiloop.rig.rendering import as_voltage  # it loads numba

        self._voltage_source = as_voltage(source)
        self._probe = self._voltage_source.probe
        require_rate(self._probe, source.setup.address)
        self._queue = VoltageQueue(self._probe)
        super().__init__(source)
        self.units = [(channel, 0) for channel, _ in self.units]
        self.start_ns = (self._queue.start or 0) * NS_PER_S // RATE_HZ

    @property
    @override
    def source_units(self) -> Sequence[Unit]:
        return [Unit(f"{name}#0", name, "unsorted") for name in self._probe.electrodes]

    @override
    def voltage_until(self, time_ns: int) -> list[tuple[int, Int16s]]:
        self._read_until(time_ns + 1)
        runs = self._queue.take_before(time_ns * RATE_HZ // NS_PER_S + 1)
        return [(run.first_sample, run.counts.astype("<i2", copy=False)) for run in runs]

    @override
    def _read(self) -> None:
        for item in self._voltage_source.read_voltage():
            if isinstance(item, Voltage):
                counts = item.counts[:, : len(self._probe.electrodes)]
                self._queue.add(item._replace(counts=convert_voltage(counts, self._probe)))
                self._watermark_ns = (self._queue.stop or 0) * NS_PER_S // RATE_HZ
            else:
                self._take(item)

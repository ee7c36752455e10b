"""Voltage in which each value tells which sample and channel it belongs to."""

import numpy as np

from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.messages import End
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource
from support.bench import protocol


def ramp(first, n_samples, n_channels):
    samples = np.arange(first, first + n_samples)[:, None]
    return ((samples * 7 + np.arange(n_channels) * 1000) % 60_001 - 30_000).astype(np.int16)


class Ramp(VoltageSource):
    """Its channels are ch1 and up, and a count is 0.25 µV."""

    def __init__(self, n_channels=3, rate_hz=30_000, n_samples=10**9):
        names = tuple(f"ch{n + 1}" for n in range(n_channels))
        probe = Probe(names, rate_hz, np.full(n_channels, 0.25, np.float32))
        super().__init__(Setup("ramp", protocol(), wants_voltage=True), probe)
        self._next, self._stop = 0, n_samples

    def read_voltage(self):
        first, self._next = self._next, min(self._next + 277, self._stop)
        counts = ramp(first, self._next - first, len(self.probe.electrodes))
        return [Voltage(first, counts)] if len(counts) else [End("The ramp ended.")]

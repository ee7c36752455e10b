"""Streams of the hand's position and grip, and of the accelerometer."""

import numpy as np
from typing_extensions import override

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.rig.source import Setup

from ..analog import AnalogInputs
from .faults import Fault
from .reader import Reader, Reading, spanning
from .samples import Layout, Timed

_LARGEST_READING = 1e15
# Samples are missing if a regular stream pauses for longer than both of these.
_LONGEST_PAUSE_NS = 50 * NS_PER_MS
_LONGEST_PAUSE_SAMPLES = 3


class HandReader(Reader):
    """Reads the columns that the protocol maps to the hand and the accelerometer."""

    def __init__(self, setup: Setup, layout: Layout) -> None:
        self._inputs = AnalogInputs(setup, layout.labels)
        columns = ", ".join(layout.labels[used] or str(used + 1) for used in self._inputs.used)
        super().__init__(f"analog samples (columns {columns})")
        pause_s = _LONGEST_PAUSE_SAMPLES / layout.rate_hz if layout.rate_hz else np.inf
        self._longest_pause_ns = max(_LONGEST_PAUSE_NS, pause_s * NS_PER_S)
        self._last_ns: int | None = None

    @override
    def read(self, timed: Timed) -> Reading:
        time_ns, readings = timed.time_ns, timed.values.astype(np.float64)
        before_ns = np.r_[time_ns[0] if self._last_ns is None else self._last_ns, time_ns[:-1]]
        self._last_ns = int(time_ns[-1])
        paused = time_ns - before_ns > self._longest_pause_ns
        # A tracker sends NaN for a marker that it cannot see.
        valid = (np.abs(readings[:, self._inputs.used]) < _LARGEST_READING).all(axis=1)
        incidents = spanning(Fault.LOSS, np.r_[before_ns[paused], time_ns[paused]])
        incidents += spanning(Fault.VALUES, time_ns[~valid])
        if not valid.any():
            return Reading(incidents)
        return Reading(incidents, samples=self._inputs.convert(time_ns[valid], readings[valid]))

"""From the kernels' count of samples, which never jumps, to the source's clock."""

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.detection.voltage import UHZ_PER_HZ, Probe, Voltage

_NS_UHZ = NS_PER_S * UHZ_PER_HZ


class Timeline:
    """A `sample` here counts from the first that detection took, across all gaps.

    `origin` is the kernel's copy of how that maps to the source. The watermark trails the voltage
    by `lag` samples.
    """

    def __init__(self, probe: Probe, origin: Int64s, lag: int) -> None:
        self._probe, self._origin, self._lag = probe, origin, lag
        self._rate_uhz = probe.rate_uhz
        self._number = self._offset_ns = 0  # the source's number for sample 0, and its offset
        self._first = -1  # the first sample since the last jump, once there is one
        self._stamps_ns: Int64s = np.empty(0, np.int64)
        self._first_stamped = 0
        self.is_stamped = False

    def follows(self, voltage: Voltage, now: int) -> bool:
        """Whether this voltage goes on from the `now` samples so far, with none lost."""
        return (
            voltage.first_sample == now + self._number
            and voltage.offset_ns == self._offset_ns
            and self._first >= 0
        )

    def start_afresh(self, voltage: Voltage, now: int) -> None:
        """Take this voltage's first sample to be sample `now`."""
        self._number, self._offset_ns = int(voltage.first_sample) - now, int(voltage.offset_ns)
        self._origin[:] = self._number, self._offset_ns
        self._first = now
        self._stamps_ns = self._stamps_ns[:0]
        self.note_stamps(voltage, now)

    def note_stamps(self, voltage: Voltage, now: int) -> None:
        """Keep this voltage's times, if it has any, and those that the watermark still needs."""
        self.is_stamped = voltage.time_ns is not None
        if voltage.time_ns is not None:
            earlier_ns = self._stamps_ns[: max(now - self._first_stamped, 0)][-self._lag :]
            self._stamps_ns = np.concatenate([earlier_ns, voltage.time_ns + voltage.offset_ns])
            self._first_stamped = now - len(earlier_ns)

    def watermark_ns(self, now: int) -> int:
        """The time before which every spike has been given, once `now` samples have been taken."""
        sample = now - self._lag
        return self.time_ns(sample if sample > self._first else self._first)

    def time_ns(self, sample: int) -> int:
        """The time of a recent sample, or of one to come."""
        if not self.is_stamped:  # `Probe.time_ns`, without the call, since each chunk needs it
            return (sample + self._number) * _NS_UHZ // self._rate_uhz + self._offset_ns
        index = sample - self._first_stamped
        known = min(index, len(self._stamps_ns) - 1)
        return int(self._stamps_ns[known]) + self._probe.time_ns(index - known)

    def stamps_ns(self, samples: Int64s) -> Int64s:
        """The times of recent samples, where the source stamps each."""
        stamps_ns: Int64s = self._stamps_ns[samples - self._first_stamped]
        return stamps_ns

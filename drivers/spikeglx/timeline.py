"""From fetched samples to voltage on one unbroken clock, without what SpikeGLX flagged as bad."""

import numpy as np

from bmiloop.arrays import Int16s
from bmiloop.clock import NS_PER_S, round_up_to_step
from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.readers.voltage.neuropixels import without_lost_samples
from bmiloop.rig.clocks import ClockOffset
from bmiloop.rig.source import Setup

_SAME_RUN_WITHIN_NS = NS_PER_S  # no run is stopped and started again faster than this
# A request must leave early by the time that it and its reply take. That lead is found by trial: it
# grows after each whole slice, and shrinks 20 times as much after a fetch that came too early. So
# about one fetch in 20 is too early.
_LEAD_GROWS_NS, _LEAD_SHRINKS_NS, _LONGEST_LEAD_NS = 2_000, 40_000, 500_000


class Timeline:
    """Knows which sample comes next, when it is worth asking for, and what time it has.

    Samples are held until they take the watermark past a whole slice. So the hub gets one frame
    for each slice, and the one that closes a window leaves as soon as it can.
    """

    def __init__(self, setup: Setup, probe: Probe, guard_ns: int) -> None:
        self._probe = probe
        self._step_ns = setup.protocol.step_ns
        self._slice_ns = setup.slice_ns
        self._guard = probe.sample_at(guard_ns)  # by which the watermark trails the samples
        self._clock = ClockOffset()  # of the present run's own time
        self._has_samples = False  # of the present run
        self._lead_ns = 0
        self._held: list[Int16s] = []
        self._slice_end = 0  # the sample before which the present slice is whole
        self._lost_because = ""
        self.next_sample = 0
        self.offset_ns = 0
        self.n_flagged = 0

    @property
    def due_ns(self) -> int:
        """When to ask, so that the request arrives as the server gets the slice's last sample."""
        return self._probe.time_ns(self._slice_end) + (self._clock.ns or 0) - self._lead_ns

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    @property
    def has_begun(self) -> bool:
        return self._clock.ns is not None

    def is_same_run(self, count: int, host_ns: int) -> bool:
        """Whether the server's count has run on with the host's clock.

        A new run counts from 0, but it may have passed the old run's count while we were away.
        """
        if self._clock.ns is None:
            return False
        off_ns = host_ns - self._clock.ns - self._probe.time_ns(count)
        return count >= self.next_sample and abs(off_ns) < _SAME_RUN_WITHIN_NS

    def begin_run(self, count: int, host_ns: int) -> None:
        """Follow a new run, whose times are shifted so that the break lasts as long as it did."""
        time_ns = self._probe.time_ns(count)
        if self._clock.ns is not None:
            now_ns = max(host_ns - self._clock.ns, self._probe.time_ns(self.next_sample))
            self.offset_ns += round_up_to_step(now_ns - time_ns, self._step_ns)
        self._clock = ClockOffset()
        self._clock.observe(time_ns, host_ns)
        self._has_samples = False

    def skip_to(self, count: int, reason: str) -> None:
        """Go on from this sample. `reason` is that of the gap before it."""
        self.next_sample, self._lost_because = count, reason
        self._begin_slice()

    def take(self, counts: Int16s, host_ns: int) -> list[Voltage]:
        """Take the next samples. Give all that are held, if they complete a slice."""
        if not self._has_samples:  # The count may have stood still, while the probe was starting.
            self._clock, self._has_samples = ClockOffset(), True
        self._held.append(counts)
        self.next_sample += len(counts)
        self._clock.observe(self._probe.time_ns(self.next_sample), host_ns)
        if self.next_sample < self._slice_end:
            self._lead_ns = max(self._lead_ns - _LEAD_SHRINKS_NS, 0)
            return []
        self._lead_ns = min(self._lead_ns + _LEAD_GROWS_NS, _LONGEST_LEAD_NS)
        return self.flush()

    def flush(self) -> list[Voltage]:
        """Give all that is held."""
        held, self._held = self._held, []
        if not held:
            return []
        self._begin_slice()
        counts = held[0] if len(held) == 1 else np.concatenate(held)
        fetched = Voltage(
            self.next_sample - len(counts), counts, self.offset_ns, self._lost_because
        )
        real = list(without_lost_samples(fetched, counts.shape[1] - len(self._probe.electrodes)))
        self.n_flagged += len(counts) - sum(len(voltage.counts) for voltage in real)
        if real:
            self._lost_because = ""
        return real

    def _begin_slice(self) -> None:
        watermark_ns = self._probe.time_ns(self.next_sample - self._guard)
        end_ns = round_up_to_step(watermark_ns + 1, self._slice_ns)
        self._slice_end = self._probe.sample_at(end_ns) + self._guard

"""What outlives the processes: the neuron, the amplifier's clock, the outputs and the disk."""

import random
import sqlite3
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bmiloop.messages import Delivery, Health, Relay, Spikes
from bmiloop.rig.source import Source
from bmiloop.units import Unit
from support.reference import MS, S
from support.virtual.host import BOOT_NS

BATCH_NS = 50 * MS
# On the host's clock, the neuron fires at 50 Hz for 1.7 s, then at 10 Hz for 1.2 s, and so on.
# Each spike is moved by a few milliseconds, or it would be taken for a machine.
_CYCLE_MS = [*range(3, 1700, 20), *range(1703, 2900, 100)]
_JITTER = random.Random(0)
SPIKES_NS = [
    BOOT_NS + (start + ms) * MS + _JITTER.randrange(15 * MS)
    for start in range(0, 200_000, 2900)
    for ms in _CYCLE_MS
]


def spikes_between(start_ns, stop_ns):
    """The neuron's true spikes, on the host's clock."""
    return SPIKES_NS[bisect_left(SPIKES_NS, start_ns) : bisect_left(SPIKES_NS, stop_ns)]


@dataclass
class Ailment:
    """A time in which the neuron's unit has something else instead: a clock's events, or none."""

    start_ns: int = 0
    stop_ns: int = 0
    hz: int = 0

    def events_between(self, start_ns, stop_ns):
        """What the unit has, on the host's clock."""
        own_ns = [
            ns for ns in spikes_between(start_ns, stop_ns) if not self.start_ns <= ns < self.stop_ns
        ]
        clock_ns = range(self.start_ns, min(self.stop_ns, stop_ns), S // self.hz) if self.hz else ()
        return [*own_ns, *clock_ns[bisect_left(clock_ns, start_ns) :]]


class Amplifier(Source):
    """One start of a driver. It buffers what it is not asked for, and numbers its units anew."""

    hardware = True

    def __init__(self, setup, host, ahead_ns, names, neuron, ailment):
        super().__init__(setup)
        self.units = [Unit.named(name) for name in names]
        self.units.append(Unit("hash", self.units[neuron].electrode, "unsorted"))
        self.greeting = [Relay(b"hello")]
        self.cues = []
        self._host, self._ahead_ns, self._neuron = host, ahead_ns, neuron
        self._ailment = ailment
        self._watermark_ns = None

    @property
    def due_ns(self):
        """When the next batch will be complete, on the host's clock."""
        if self._watermark_ns is None:
            self._watermark_ns = (self._host.now_ns + self._ahead_ns) // BATCH_NS * BATCH_NS
        return self._watermark_ns + BATCH_NS - self._ahead_ns

    def read(self):
        stop_ns = self.due_ns
        events_ns = self._ailment.events_between(stop_ns - BATCH_NS, stop_ns)
        units = [self._neuron] * len(events_ns)
        if self._ailment.start_ns < stop_ns <= self._ailment.stop_ns:  # its electrode lives on
            events_ns, units = [*events_ns, stop_ns - MS], [*units, len(self.units) - 1]
        time_ns = np.array(events_ns, np.int64) + self._ahead_ns
        self._watermark_ns += BATCH_NS
        return [Spikes(self.setup.name, self._watermark_ns, time_ns, np.array(units, np.int32))]

    def cue(self, cue):
        self.cues.append(cue)


@dataclass
class Opening:
    """One pulse, as somebody watching the wire would see it."""

    high_ns: int
    pulse_ms: int
    number: int
    n_unrecorded_before: int  # earlier rewards that the disk neither had nor presumed
    disk_behind_ns: int  # how long ago the oldest entry that the disk lacked was published
    low_ns: int | None = None


class Output:
    """A line that stays high until it is told to go low, as a Cerebus's does."""

    def __init__(self, name, host):
        self.name, self._host = name, host
        self.openings = []
        self.broken_until_ns = 0
        self.has_reported_fault = False
        self.n_pulses_in_faults = 0
        self.notes = []
        self._reports = []

    @property
    def wake_ns(self):
        last = self.openings[-1] if self.openings else None
        return last.high_ns + last.pulse_ms * MS if last and last.low_ns is None else None

    def pulse(self, opening):
        self.go_low()
        if self.has_reported_fault:
            self.n_pulses_in_faults += 1
        self.openings.append(opening)
        self._reports.append(Delivery(self.name, opening.number, "sent", self._host.now_ns))

    def go_low(self):
        if self.wake_ns:
            self.openings[-1].low_ns = self._host.now_ns

    def poll(self):
        if self.wake_ns and self._host.now_ns >= self.wake_ns:
            self.go_low()
        self.has_reported_fault = self._host.now_ns < self.broken_until_ns
        level = "fault" if self.has_reported_fault else "ok"
        reports, self._reports = self._reports, []
        return [*reports, Health(self.name, level)]


class Disk:
    """The session's log, as the recorder writes it and as `verify` reads it."""

    folder, damage, first_lost_seq = "the session", (), None

    def __init__(self, host, protocol, meta):
        self._host, self.protocol, self.meta = host, protocol, meta
        self.log = []
        self.next_seq = 0
        self.full_until_ns = 0
        self.failed_commits_land = False

    def append(self, entries):
        is_full = self._host.now_ns < self.full_until_ns
        if not is_full or self.failed_commits_land:
            self.log += entries
        if is_full:
            raise sqlite3.OperationalError("database or disk is full")
        self.next_seq += len(entries)

    def find_end(self):
        self.next_seq = len(self.log)

    def entries(self):
        return enumerate(self.log)

    def all(self, kind):
        return [entry for entry in self.log if isinstance(entry, kind)]

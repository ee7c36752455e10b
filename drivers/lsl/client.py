"""All that the LSL source decides: chunks and LSL's local time in, the engine's messages out.

LSL has no watermark, so we make one. A stream of counts is complete up to its last bin. A stream
of events is taken to be complete up to a guard before the present, while its sender is alive.
"""

import numpy as np
from msgspec.structs import replace

from bmiloop.clock import NS_PER_MS, to_ns
from bmiloop.errors import InputError
from bmiloop.messages import FromSource, Health, Spikes
from bmiloop.rig.source import Setup
from bmiloop.wording import counted

from .counts import CountReader
from .events import UNIT_NAME, EventReader
from .faults import Alarms, Fault, Incident
from .hand import HandReader
from .options import SourceOptions
from .reader import Reader, Reading, spanning
from .samples import NO_TIME, Chunk, Description, Timed
from .timeline import Timeline


class Client:
    """Give it chunks by `listen` until it `knows_units`, and then by `take` for the session."""

    def __init__(
        self, setup: Setup, options: SourceOptions, stream: Description, host_ns: int
    ) -> None:
        self._setup = setup
        self._options = options
        self._stream = stream
        self._reader = _choose_reader(setup, options, stream)
        self._alarms = Alarms(setup.name, stream.name)
        self._timeline = Timeline(setup.protocol.step_ns, stamped=options.time in (None, "none"))
        self._watermark_ns: int | None = None
        self._unsent: list[Reading] = []
        self._was_alive = True
        self._uid = ""
        self._connected_ns = self._sampled_ns = host_ns
        self.units = self._reader.units
        self.guard_ns = options.guard_ms * NS_PER_MS
        self.knows_units = False

    def listen(self, chunk: Chunk, host_ns: int) -> None:
        """Before the session: learn the units, and raise if this is the wrong kind of stream."""
        self._reader.check(chunk)
        # These spikes are kept, because the session's time may begin up to a guard before now.
        self._unsent.append(self._interpret(chunk, host_ns))
        self._was_alive = chunk.alive
        self._uid = chunk.uid
        self._sampled_ns = host_ns
        wanted = set(filter(UNIT_NAME.fullmatch, self._setup.named_units))
        self.knows_units = (
            not isinstance(self._reader, EventReader)  # only events can bring new units
            or wanted <= {unit.name for unit in self.units}
            or host_ns - self._connected_ns >= to_ns(self._options.wait_s)
        )

    def describe(self) -> Health:
        """Say how the stream is being read, for the log and the doctor."""
        facts = [self._reader.description]
        if self._setup.role == "spikes":
            facts.append(counted(len(self.units), "unit"))
        if not self._reader.bin_ns:
            facts.append(f"guard {self._options.guard_ms} ms")
        kind = "bmiloop emulated LSL" if self._stream.is_emulated else "LSL"
        text = f"{kind} {self._stream.name} on {self._stream.host}: {', '.join(facts)}."
        return Health(self._setup.name, "ok", text)

    def pause_ns(self, host_ns: int) -> int | None:
        """How long until the watermark can pass the end of a slice. None if only a sample helps."""
        now_ns = self._timeline.now_ns(host_ns)
        if self._reader.bin_ns or now_ns is None or not self._was_alive:
            return None
        if self._watermark_ns is None:
            return 0
        slice_ns = self._setup.slice_ns
        return max((self._watermark_ns // slice_ns + 1) * slice_ns + self.guard_ns - now_ns, 0)

    def take(self, chunk: Chunk, host_ns: int) -> list[FromSource]:
        """Take a chunk, which may be empty, and give the messages that are ready."""
        reading = self._interpret(chunk, host_ns)
        incidents = reading.incidents + self._check_connection(chunk, host_ns)
        if not self._timeline.begun:
            incidents = []  # they are in the backlog, which is no part of the session
        if len(chunk.stamps_s):
            self._sampled_ns = host_ns
        quiet_s = self._options.quiet_s
        quiet = host_ns - self._sampled_ns > to_ns(quiet_s)
        alarms = self._alarms.report(
            incidents, not chunk.alive, quiet_s if quiet else None, host_ns
        )
        return [*alarms, *self._release(reading, chunk)]

    def _interpret(self, chunk: Chunk, host_ns: int) -> Reading:
        """Put a chunk on the session's clock, read it, and note what is wrong with it."""
        time_ns = self._reader.times_ns(chunk)
        possible = time_ns > NO_TIME + self._reader.bin_ns
        timed = Timed(chunk.values, time_ns).select(possible)
        timed, incidents = self._timeline.place(timed, host_ns, chunk.correction_ns)
        reading = self._reader.read(timed) if len(timed.time_ns) else Reading([])
        reading.incidents += incidents
        now_ns, sent_ns = self._timeline.now_ns(host_ns), self._watermark_ns
        if now_ns is None or sent_ns is None:
            return reading
        if not possible.all():
            reading.incidents += spanning(Fault.TIMES, np.array([sent_ns, now_ns]))
        if chunk.overflowed:
            reading.incidents += spanning(Fault.OVERFLOW, np.array([sent_ns, now_ns]))
        if len(timed.time_ns):
            if self._reader.bin_ns:
                # The watermark waits for late bins, so only the clock can show that they are late.
                sample_ns = int(timed.time_ns.max())
                due_ns = now_ns - self.guard_ns
            else:
                sample_ns = int(timed.time_ns.min())
                due_ns = sent_ns
            if sample_ns < due_ns - self._setup.protocol.step_ns:
                reading.incidents.append(Incident(Fault.LATE, sample_ns, due_ns))
        return reading

    def _check_connection(self, chunk: Chunk, host_ns: int) -> list[Incident]:
        was_alive, self._was_alive = self._was_alive, chunk.alive
        uid, self._uid = self._uid, chunk.uid
        now_ns, sent_ns = self._timeline.now_ns(host_ns), self._watermark_ns
        if now_ns is None or sent_ns is None:
            return []
        if was_alive and not chunk.alive:
            heard_ns = now_ns - (host_ns - chunk.heard_ns) - self.guard_ns
            return [Incident(Fault.DEAD, min(heard_ns, sent_ns), now_ns)]
        if chunk.alive and (not was_alive or chunk.uid != uid):
            return [Incident(Fault.REJOINED, sent_ns, max(sent_ns + 1, now_ns))]
        return []

    def _reached_ns(self, chunk: Chunk) -> int | None:
        """How far the watermark may go. Silence means no spikes only while the sender is alive."""
        if self._reader.bin_ns:
            return self._reader.binned_until_ns
        now_ns = self._timeline.now_ns(chunk.asked_ns)
        return now_ns - self.guard_ns if chunk.alive and now_ns is not None else self._watermark_ns

    def _release(self, reading: Reading, chunk: Chunk) -> list[FromSource]:
        """Samples go at once. Spikes go when a slice ends, or when no more are coming."""
        reached_ns, sent_ns = self._reached_ns(chunk), self._watermark_ns
        if len(reading.time_ns):
            self._unsent.append(reading)
        if reached_ns is None:
            return []
        if sent_ns is None:
            self._timeline.begun = True
            first = self._spikes(reached_ns)
            fresh = first.time_ns >= reached_ns
            return [replace(first, time_ns=first.time_ns[fresh], unit=first.unit[fresh])]
        slice_ended = reached_ns // self._setup.slice_ns > sent_ns // self._setup.slice_ns
        if slice_ended or (self._unsent and not len(chunk.stamps_s)):
            return [*reading.samples, self._spikes(max(reached_ns, sent_ns))]
        return [*reading.samples]

    def _spikes(self, watermark_ns: int) -> Spikes:
        parts, self._unsent = self._unsent or [Reading([])], []
        self._watermark_ns = watermark_ns
        time_ns = np.concatenate([part.time_ns for part in parts])
        unit = np.concatenate([part.unit for part in parts])
        return Spikes(self._setup.name, watermark_ns, time_ns, unit, self._reader.bin_ns)


def _choose_reader(setup: Setup, options: SourceOptions, stream: Description) -> Reader:
    layout = stream.layout
    if layout.format == "string":
        raise InputError(f"{setup.address} is a stream of text. Choose one of numbers.")
    if setup.role == "hand":
        return HandReader(setup, layout)
    if layout.rate_hz:
        return CountReader(setup.address, options, layout, setup.protocol)
    return EventReader(setup.address, options, layout, stream.units)

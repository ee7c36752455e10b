"""`--source lsl://NAME` and `--hand lsl://NAME`."""

from time import monotonic, sleep

import numpy as np
import pylsl
from msgspec.structs import replace

from bmiloop.clock import NS_PER_MS, NS_PER_S, to_ns
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import FromSource, Health, Spikes
from bmiloop.rig.source import Setup, Source

from .connection import Chunk, Connection, LslError
from .counts import CountReader
from .events import UNIT_NAME, EventReader
from .hand import HandReader
from .options import SourceOptions
from .reader import Reader, Reading, spanning
from .search import Wanted, find_stream
from .streams import NO_TIME, listed, local_ns, parse_stream_address
from .timeline import Timed, Timeline
from .troubles import Alarms, Mishap, Trouble

_LONGEST_WAIT_S = 0.05


class LslSource(Source):
    hardware = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        name, options = parse_stream_address(setup.address, SourceOptions)
        self._options = options
        self.guard_ns = options.guard_ms * NS_PER_MS
        self._alarms = Alarms(setup.name, name)
        self._timeline = Timeline(setup.protocol.step_ns, options.time in (None, "none"))
        self._watermark_ns: int | None = None
        self._unsent: list[Reading] = []
        self._connection = _connect(name, options, setup.address)
        try:
            self._reader = self._choose_reader()
            self.units = self._reader.units
            self._previous = self._listen()
        except BmiloopError:
            self.close()
            raise
        self._sampled_ns = local_ns()
        self.greeting = [Health(setup.name, "ok", self._describe())]

    def read(self) -> list[FromSource]:
        chunk = self._wait_for_chunk()
        host_ns = local_ns()
        reading = self._interpret(chunk, host_ns)
        mishaps = reading.mishaps + self._check_connection(chunk, host_ns)
        if not self._timeline.begun:
            mishaps = []  # they are in the backlog, which is no part of the session
        if len(chunk.stamps_s):
            self._sampled_ns = host_ns
        quiet_s = self._options.quiet_s
        quiet = host_ns - self._sampled_ns > to_ns(quiet_s)
        alarms = self._alarms.report(mishaps, not chunk.alive, quiet_s if quiet else None, host_ns)
        return [*alarms, *self._release(reading, chunk)]

    def close(self) -> None:
        self._connection.close()

    def _choose_reader(self) -> Reader:
        setup, layout = self.setup, self._connection.layout
        if layout.format == pylsl.cf_string:
            raise InputError(f"{setup.address} is a stream of text. Choose one of numbers.")
        if setup.role == "hand":
            return HandReader(setup, layout)
        if layout.rate_hz:
            return CountReader(setup.address, self._options, layout, setup.protocol)
        declared = listed(self._connection.info, "units", "unit", "label")
        return EventReader(setup.address, self._options, layout, declared)

    def _listen(self) -> Chunk:
        """Learn the units from what came while connecting, and wait a while for the target."""
        wanted = set(filter(UNIT_NAME.fullmatch, self.setup.named_units))
        may_appear = isinstance(self._reader, EventReader) and wanted
        deadline = monotonic() + (self._options.wait_s if may_appear else 0)
        while True:
            chunk = self._connection.pull(_LONGEST_WAIT_S)
            self._reader.check(chunk)
            # Kept, because the session may begin within a guard of now.
            self._unsent.append(self._interpret(chunk, local_ns()))
            if monotonic() >= deadline or wanted <= {unit.name for unit in self.units}:
                return chunk

    def _describe(self) -> str:
        info = self._connection.info
        units = f", {len(self.units)} units" if self.setup.role == "spikes" else ""
        guard = "" if self._reader.bin_ns else f", guard {self._options.guard_ms} ms"
        return f"LSL {info.name()} on {info.hostname()}: {self._reader.description}{units}{guard}."

    def _wait_for_chunk(self) -> Chunk:
        """Wake for the next bin, or else when the watermark can pass the end of a slice."""
        now_ns, sent_ns = self._timeline.now_ns(local_ns()), self._watermark_ns
        if self._reader.bin_ns or now_ns is None or not self._previous.alive:
            return self._connection.pull(_LONGEST_WAIT_S)
        if sent_ns is not None:
            due_ns = (sent_ns // self.setup.slice_ns + 1) * self.setup.slice_ns + self.guard_ns
            sleep(min(max(due_ns - now_ns, 0) / NS_PER_S, _LONGEST_WAIT_S))
        return self._connection.pull()

    def _interpret(self, chunk: Chunk, host_ns: int) -> Reading:
        time_ns = self._reader.times_ns(chunk)
        possible = time_ns > NO_TIME + self._reader.bin_ns
        timed = Timed(chunk.values, time_ns).select(possible)
        timed, mishaps = self._timeline.place(timed, host_ns, chunk.correction_ns)
        reading = self._reader.read(timed) if len(timed.time_ns) else Reading([])
        reading.mishaps += mishaps
        now_ns, sent_ns = self._timeline.now_ns(host_ns), self._watermark_ns
        if now_ns is None or sent_ns is None:
            return reading
        for trouble, happened in (
            (Trouble.TIMES, not possible.all()),
            (Trouble.OVERFLOW, chunk.overflowed),
        ):
            if happened:
                reading.mishaps += spanning(trouble, np.array([sent_ns, now_ns]))
        if len(timed.time_ns):
            # Bins hold their own watermark back, so only the clock can show that they are late.
            earliest_ns, due_ns = int(timed.time_ns.min()), sent_ns
            if self._reader.bin_ns:
                earliest_ns, due_ns = int(timed.time_ns.max()), now_ns - self.guard_ns
            if earliest_ns < due_ns - self.setup.protocol.step_ns:
                reading.mishaps.append(Mishap(Trouble.LATE, earliest_ns, due_ns))
        return reading

    def _check_connection(self, chunk: Chunk, host_ns: int) -> list[Mishap]:
        previous, self._previous = self._previous, chunk
        now_ns, sent_ns = self._timeline.now_ns(host_ns), self._watermark_ns
        if now_ns is None or sent_ns is None:
            return []
        if previous.alive and not chunk.alive:
            heard_ns = now_ns - (host_ns - chunk.heard_ns) - self.guard_ns
            return [Mishap(Trouble.DEAD, min(heard_ns, sent_ns), now_ns)]
        if chunk.alive and (not previous.alive or chunk.uid != previous.uid):
            return [Mishap(Trouble.REJOINED, sent_ns, max(sent_ns + 1, now_ns))]
        return []

    def _reached_ns(self, chunk: Chunk) -> int | None:
        """How far the watermark may go. Only a living sender's silence means no spikes."""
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
        slice_ended = reached_ns // self.setup.slice_ns > sent_ns // self.setup.slice_ns
        if slice_ended or (self._unsent and not len(chunk.stamps_s)):
            return [*reading.samples, self._spikes(max(reached_ns, sent_ns))]
        return [*reading.samples]

    def _spikes(self, watermark_ns: int) -> Spikes:
        parts, self._unsent = self._unsent or [Reading([])], []
        self._watermark_ns = watermark_ns
        time_ns = np.concatenate([part.time_ns for part in parts])
        unit = np.concatenate([part.unit for part in parts])
        return Spikes(self.setup.name, watermark_ns, time_ns, unit, self._reader.bin_ns)


def _connect(name: str, options: SourceOptions, address: str) -> Connection:
    wanted = Wanted(name, options.source_id, options.host, options.type)
    found = find_stream(wanted, address, options.wait_s)
    try:
        return Connection(found, wanted, timed=True)
    except LslError:
        raise BmiloopError(
            f"{address} is announced by {found.hostname()}, but does not answer. Check that its "
            "sender is running, and that the firewall lets TCP and UDP ports 16571-16604 through."
        ) from None

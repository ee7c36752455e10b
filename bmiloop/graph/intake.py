"""From each source's own units and clock to the session's, before the engine sees them."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S, format_seconds, round_up_to_step
from bmiloop.graph.wire import Data
from bmiloop.jit import kernel
from bmiloop.messages import (
    CHANNELS,
    Connected,
    End,
    FromSource,
    Gap,
    Health,
    Input,
    NewUnit,
    Overdue,
    Relay,
    Samples,
    Spikes,
    no_spikes,
)
from bmiloop.rig.clocks import ClockOffset
from bmiloop.rig.wiring import REMOTE, SourcePlan
from bmiloop.units import MAX_UNITS

_MAX_LEAD_NS = 60 * NS_PER_S  # a time this far ahead of the host's clock is garbage
_MAX_OUTAGE_STEPS = 20_000  # beyond this, a source's clock is moved, to spare the ticks
_IN_FLIGHT_NS = 20 * NS_PER_MS  # spikes beyond a watermark that were lost with it
_HELD_FRAMES = 3000
_JUMPED_AFTER = 50
_LONGEST_WAIT_NS = 10 * NS_PER_S  # for a silent source, while the others' data pile up
_SIGNAL_LEAD_NS = 2 * NS_PER_S  # a sample from the future would hold up all those behind it


@dataclass
class _Feed:
    gives_spikes: bool
    remote_clock: ClockOffset | None
    life: int | None = None
    number: int = 0
    refused: int = 0  # batches in a row
    held: deque[Data] = field(default_factory=lambda: deque(maxlen=_HELD_FRAMES))
    clock: ClockOffset = field(default_factory=ClockOffset)
    guard_ns: int = 0
    own_shift_ns: int = 0  # after a restart that set its clock back
    rejoining: bool = False
    unit_index: list[int] = field(default_factory=list)  # the session's, by the source's own
    unit_table: Int32s = field(default_factory=lambda: np.empty(0, np.int32))
    watermark_ns: int | None = None  # its last, on the session's clock
    lost: str = ""  # why data were dropped since then
    written_off_ns: int | None = None  # how far the engine has gone on without it
    heard_host_ns: int = 0


class Intake:
    def __init__(self, sources: Mapping[str, SourcePlan], step_ns: int) -> None:
        self._feeds = {
            name: _Feed(plan.role == "spikes", ClockOffset() if plan.address == REMOTE else None)
            for name, plan in sources.items()
        }
        self._master = next(iter(self._feeds.values()))
        self._step_ns = step_ns
        self._prefixed = sum(feed.gives_spikes for feed in self._feeds.values()) > 1
        self._has_hand_source = any(plan.role == "hand" for plan in sources.values())
        self._index_of: dict[str, int] = {}

    def recall(self, message: Input, host_ns: int) -> None:
        """Take note of what an earlier engine logged."""
        if isinstance(message, NewUnit):
            self._index_of[message.name] = len(self._index_of)
        elif isinstance(message, Spikes) and (feed := self._feeds.get(message.source)):
            feed.watermark_ns, feed.heard_host_ns = message.watermark_ns, host_ns

    def life(self, source: str) -> int | None:
        """That of the greeting on which its units' numbers rest; None if a new one is needed."""
        return self._feeds[source].life

    def silence_ns(self, source: str, host_ns: int) -> int:
        heard_ns = self._feeds[source].heard_host_ns
        return host_ns - heard_ns if heard_ns else 0

    def host_time_of(self, time_ns: int) -> int | None:
        """The earliest that the master's watermark can be expected to reach this time."""
        return None if self._master.clock.ns is None else time_ns + self._master.clock.ns

    def resume_ns(self, source: str, host_ns: int) -> int | None:
        """Where on its own clock a restarted source should go on."""
        feed = self._feeds[source]
        if feed.clock.ns is None:
            return feed.watermark_ns if feed is self._master else None
        return host_ns - feed.clock.ns - feed.own_shift_ns

    def note_loss(self, source: str, reason: str) -> None:
        """The source's next spikes will come after a gap."""
        self._feeds[source].lost = reason

    def write_off(self, host_ns: int) -> Iterator[Input]:
        """Gaps in place of a long silence, so that the engine can let go of the others' data."""
        if self._master.clock.ns is None or all(
            host_ns - feed.heard_host_ns > NS_PER_S for feed in self._feeds.values()
        ):
            return
        now_ns = host_ns - self._master.clock.ns
        for source, feed in self._feeds.items():
            start_ns = feed.watermark_ns if feed.written_off_ns is None else feed.written_off_ns
            if start_ns is None or self.silence_ns(source, host_ns) < _LONGEST_WAIT_NS:
                continue
            if now_ns - start_ns > _LONGEST_WAIT_NS:
                feed.written_off_ns = stop_ns = now_ns - NS_PER_S
                feed.lost = "the source sent no data"
                yield Gap(source, start_ns, stop_ns, feed.lost)
                yield Overdue(now_ns - self._step_ns)
                yield no_spikes(source, stop_ns)

    def take(
        self, source: str, data: Data, host_ns: int, shed: str = ""
    ) -> Iterator[tuple[Input | Relay, int]]:
        """The engine's inputs, each with when its source had it. Shed data leave a gap."""
        feed, frames = self._feeds[source], [data]
        if feed.remote_clock:
            feed.remote_clock.observe(data.host_ns, host_ns)
            frames = [replace(data, host_ns=data.host_ns + (feed.remote_clock.ns or 0))]
        if data.life == feed.life and feed.number and data.number > feed.number + 1:
            feed.life = None  # frames were lost on the way, perhaps with new units in them
        feed.number = data.number or feed.number * (data.life == feed.life)
        if data.life != feed.life:
            if not (data.messages and isinstance(data.messages[0], Connected)):
                feed.held += frames  # until its greeting says what its units are
                return
            feed.life, feed.rejoining = data.life, feed.watermark_ns is not None
            frames += (_without_greeting(frame) for frame in feed.held if frame.life == data.life)
            feed.held.clear()
            feed.number = frames[-1].number
        for frame in frames:
            for message in self._take_frame(source, feed, frame, host_ns, shed):
                yield message, frame.host_ns

    def _take_frame(
        self, source: str, feed: _Feed, data: Data, host_ns: int, shed: str
    ) -> Iterator[Input | Relay]:
        for message in data.messages:
            if isinstance(message, Spikes):
                if feed.rejoining:
                    self._rejoin(feed, message.watermark_ns, data.host_ns)
                if (spikes := self._check(feed, message, data.host_ns)) is None:
                    feed.lost, feed.refused = (
                        "the source sent impossible times or units",
                        feed.refused + 1,
                    )
                    feed.rejoining = feed.refused % _JUMPED_AFTER == 0  # or its clock has jumped
                elif shed:
                    feed.lost = shed
                elif feed.gives_spikes and (shift_ns := self._shift_ns(feed)) is not None:
                    yield from self._place(source, feed, spikes, shift_ns, host_ns)
            elif isinstance(message, Samples | Gap) and (feed.rejoining or shed):
                continue
            elif not _is_from_the_future(message, feed, data.host_ns):
                yield from self._translate(source, feed, message)

    def _rejoin(self, feed: _Feed, watermark_ns: int, host_ns: int) -> None:
        """Keep the master's clock if it ran on. If not, move it by whole steps to follow on."""
        last_ns, offset_ns = feed.watermark_ns or 0, feed.clock.ns
        feed.rejoining, feed.clock, feed.own_shift_ns = False, ClockOffset(), 0
        feed.lost = "a process was restarted, or its frames were lost"
        due_ns = last_ns if offset_ns is None else max(host_ns - offset_ns, last_ns)
        slack_ns = _MAX_OUTAGE_STEPS * self._step_ns if offset_ns is None else NS_PER_S
        if feed is self._master and (
            watermark_ns < last_ns or abs(watermark_ns - due_ns) > slack_ns
        ):
            feed.own_shift_ns = round_up_to_step(due_ns - watermark_ns, self._step_ns)
            feed.lost += f"; the clock's offset is now {format_seconds(feed.own_shift_ns)} s"

    def _check(self, feed: _Feed, spikes: Spikes, host_ns: int) -> Spikes | None:
        """The same with the session's unit numbers, unless it is impossible."""
        watermark_ns = spikes.watermark_ns + feed.own_shift_ns
        if feed.clock.ns is not None and watermark_ns > host_ns - feed.clock.ns + _MAX_LEAD_NS:
            return None
        if feed.gives_spikes and len(spikes.unit):
            if len(feed.unit_table) != len(feed.unit_index):
                feed.unit_table = np.array(feed.unit_index, np.int32)
            unit = np.empty(len(spikes.unit), np.int32)
            limit_ns = min(spikes.watermark_ns + _MAX_LEAD_NS, 2**63 - 1)
            if not _renumber(spikes.time_ns, spikes.unit, feed.unit_table, limit_ns, unit):
                return None
            spikes = Spikes(spikes.source, spikes.watermark_ns, spikes.time_ns, unit, spikes.bin_ns)
        feed.clock.observe(watermark_ns, host_ns)
        feed.heard_host_ns, feed.refused = host_ns, 0
        return spikes

    def _place(
        self, source: str, feed: _Feed, spikes: Spikes, shift_ns: int, host_ns: int
    ) -> Iterator[Input]:
        watermark_ns = spikes.watermark_ns + shift_ns
        time_ns = spikes.time_ns + shift_ns if shift_ns else spikes.time_ns
        if feed.written_off_ns is not None:
            if watermark_ns < feed.written_off_ns:  # a backlog, which is recorded as late
                yield Spikes(source, feed.written_off_ns, time_ns, spikes.unit, spikes.bin_ns)
                return
            feed.watermark_ns, feed.written_off_ns = feed.written_off_ns, None
        if (previous_ns := feed.watermark_ns) is not None:
            if feed.lost:
                yield Gap(source, previous_ns, watermark_ns + _IN_FLIGHT_NS, feed.lost)
            on_time_from_ns = host_ns - (self._master.clock.ns or 0) - self._step_ns
            next_tick_ns = (previous_ns // self._step_ns + 1) * self._step_ns
            if min(next_tick_ns, watermark_ns) < on_time_from_ns:
                yield Overdue(on_time_from_ns)
        feed.watermark_ns, feed.lost = watermark_ns, ""
        yield Spikes(source, watermark_ns, time_ns, spikes.unit, spikes.bin_ns)

    def _translate(self, source: str, feed: _Feed, message: FromSource) -> Iterator[Input | Relay]:
        shift_ns = self._shift_ns(feed)
        match message:
            case Samples() if shift_ns is not None:
                # Two hands would fight: one from --hand replaces the spike source's own.
                if not (self._has_hand_source and feed.gives_spikes and message.signal in CHANNELS):
                    yield replace(message, time_ns=message.time_ns + shift_ns)
            case Gap() if shift_ns is not None:
                start_ns, stop_ns = message.start_ns + shift_ns, message.stop_ns + shift_ns
                prefix = f"{source}/" if self._prefixed and message.electrode else ""
                yield Gap(source, start_ns, stop_ns, message.reason, prefix + message.electrode)
            case NewUnit() if feed.gives_spikes:
                yield from self._unit(source, feed, message)
            case Connected():
                feed.unit_index.clear()
                feed.guard_ns = message.guard_ns
                if not feed.gives_spikes:
                    feed.clock = ClockOffset()
                yield message
            case End() if not feed.gives_spikes:
                feed.heard_host_ns = 0
                yield Health(source, "alarm", message.reason)
            case End() | Health() | Relay():
                yield message

    def _shift_ns(self, feed: _Feed) -> int | None:
        """What puts this source's times on the session's clock, once both have been heard."""
        master = self._master
        if feed is master:
            return feed.own_shift_ns
        if feed.clock.ns is None or master.clock.ns is None:
            return None
        return (feed.clock.ns - feed.guard_ns) - (master.clock.ns - master.guard_ns)

    def _unit(self, source: str, feed: _Feed, unit: NewUnit) -> Iterator[NewUnit]:
        if self._prefixed:
            unit = replace(
                unit, name=f"{source}/{unit.name}", electrode=f"{source}/{unit.electrode}"
            )
        if unit.name not in self._index_of:
            if len(self._index_of) == MAX_UNITS:
                return  # its spikes will be of an unknown unit, and leave a gap
            self._index_of[unit.name] = len(self._index_of)
            yield unit
        feed.unit_index.append(self._index_of[unit.name])
        feed.unit_table = feed.unit_table[:0]


def _is_from_the_future(message: FromSource, feed: _Feed, host_ns: int) -> bool:
    if feed.clock.ns is None or not isinstance(message, Samples):
        return False
    limit_ns = host_ns - feed.clock.ns - feed.own_shift_ns + _SIGNAL_LEAD_NS
    return bool(message.time_ns.max() > limit_ns)


def _without_greeting(data: Data) -> Data:
    return replace(data, messages=[m for m in data.messages if not isinstance(m, NewUnit)])


@kernel
def _renumber(
    time_ns: Int64s, unit: Int32s, table: Int32s, limit_ns: int, renumbered: Int32s
) -> bool:
    for spike in range(len(unit)):
        if not 0 <= unit[spike] < len(table) or time_ns[spike] >= limit_ns:
            return False
        renumbered[spike] = table[unit[spike]]
    return True

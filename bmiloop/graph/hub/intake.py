"""From each source's own units and clock to the session's, before the engine sees them.

The first source is the master, and its clock is the session's. Another source's times are kept if
it shares that clock, and are otherwise aligned by when its data arrive. Whatever is lost,
impossible or late becomes a `Gap` or an `Overdue` among the engine's inputs, so that a replay sees
it too.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S, format_seconds, round_up_to_step
from bmiloop.graph.hub.backlog import BacklogDetector
from bmiloop.graph.hub.frames import FrameOrder
from bmiloop.graph.hub.numbering import UnitNumbers
from bmiloop.graph.wire import Data, SourceShapes
from bmiloop.jit import kernel
from bmiloop.messages import (
    CHANNELS,
    Connected,
    ElectrodeSettings,
    End,
    Entry,
    FromSource,
    Gap,
    Health,
    Input,
    NewUnit,
    Overdue,
    Relay,
    Samples,
    Spikes,
    Waveforms,
    no_spikes,
)
from bmiloop.rig.clocks import ClockOffset
from bmiloop.rig.wiring import REMOTE, SourcePlan
from bmiloop.units import qualified

_MAX_LEAD_NS = 60 * NS_PER_S  # a spike or watermark this far in the future is garbage
_MAX_SAMPLE_LEAD_NS = 2 * NS_PER_S  # a sample from the future would hold up all those behind it
_JUMPED_AFTER = 50  # so many impossible batches in a row mean that the source's clock has jumped
_MAX_OUTAGE_STEPS = 20_000  # a longer outage is cut out, so that its ticks need not be decided
_IN_FLIGHT_NS = 20 * NS_PER_MS  # a lost batch may have held spikes this far beyond its watermark
_MAX_SHARED_SKEW_NS = NS_PER_S  # clocks that seem further apart are not one, whatever they say
_LONGEST_WAIT_NS = 10 * NS_PER_S  # for a silent source, while the others' data pile up


@dataclass
class _Stream:
    """What is known of one source."""

    name: str
    gives_spikes: bool
    remote_clock: ClockOffset | None  # between its machine's clock and ours, if it is on another
    backlog: BacklogDetector
    frames: FrameOrder = field(default_factory=FrameOrder)
    clock: ClockOffset = field(default_factory=ClockOffset)  # between its watermarks and the host
    guard_ns: int = 0
    clock_domain: str = ""
    reset_shift_ns: int = 0  # added to the master's times, after its clock began again
    epoch: int | None = None  # that `clock` and `reset_shift_ns` belong to
    rejoining: bool = False  # it or the engine was restarted, and it has sent no watermark since
    watermark_ns: int | None = None  # its last, on the session's clock
    written_off_ns: int | None = None  # how far the engine has gone on without it
    loss: str = ""  # why data were dropped since its last watermark, if any were
    n_impossible: int = 0  # batches in a row
    heard_ns: int = 0  # when it last had a good batch, on the host's clock


class Intake:
    """Turns the sources' frames into the engine's inputs."""

    def __init__(self, sources: Mapping[str, SourcePlan], step_ns: int) -> None:
        self._streams = {
            name: _Stream(
                name,
                gives_spikes=plan.role == "spikes",
                remote_clock=ClockOffset() if plan.address == REMOTE else None,
                backlog=BacklogDetector(step_ns),
            )
            for name, plan in sources.items()
        }
        self._master = next(iter(self._streams.values()))
        self._step_ns = step_ns
        self._qualifies_names = sum(plan.role == "spikes" for plan in sources.values()) > 1
        self._has_hand_source = any(plan.role == "hand" for plan in sources.values())
        self._units = UnitNumbers()

    def recall(self, entry: Entry, now_ns: int) -> None:
        """Take note of what an earlier engine logged."""
        if isinstance(entry, NewUnit):
            self._units.recall(entry.name)
        elif isinstance(entry, Spikes) and (stream := self._streams.get(entry.source)):
            stream.watermark_ns, stream.heard_ns = entry.watermark_ns, now_ns

    def is_greeted(self, source: str, epoch: int | None = None) -> bool:
        """Whether the source's greeting has been heard and still holds, for this epoch or any."""
        heard = self._streams[source].frames.epoch
        return heard is not None and epoch in (None, heard)

    def dropped_units(self, names: Iterable[str]) -> list[str]:
        """Those of these units that their source no longer has, once every source has said."""
        dropped = [name for name in names if self._units.is_dropped(name)]
        return dropped if all(map(self.is_greeted, self._streams)) else []

    def silence_ns(self, source: str, now_ns: int) -> int:
        """How long the source has sent no data. 0 before its first, and after its end."""
        heard_ns = self._streams[source].heard_ns
        return now_ns - heard_ns if heard_ns else 0

    def host_time_of(self, time_ns: int) -> int | None:
        """The earliest that the master's watermark can be expected to reach this time."""
        offset_ns = self._master.clock.ns
        return None if offset_ns is None else time_ns + offset_ns

    def session_time_of(self, now_ns: int) -> int | None:
        """Where the master's watermark would be now, if nothing had held it up."""
        offset_ns = self._master.clock.ns
        return None if offset_ns is None else now_ns - offset_ns

    def source_time_of(self, now_ns: int) -> int | None:
        """Where the master's clock is now, which is ahead of its watermark by its guard."""
        watermark_ns = self.session_time_of(now_ns)
        return None if watermark_ns is None else watermark_ns + self._master.guard_ns

    def resume_ns(self, source: str, now_ns: int) -> int | None:
        """Where on its own clock a restarted source should go on, if it can choose."""
        stream = self._streams[source]
        if stream.clock.ns is None:
            return stream.watermark_ns if stream is self._master else None
        return now_ns - stream.clock.ns - stream.reset_shift_ns

    def note_loss(self, source: str, reason: str) -> None:
        """Put a gap before the source's next spikes."""
        self._streams[source].loss = reason

    def write_off(self, now_ns: int) -> Iterator[Input]:
        """Put a gap in place of one source's long silence, so that ticks go on with the others."""
        true_ns = self.session_time_of(now_ns)
        any_is_alive = any(now_ns - s.heard_ns <= NS_PER_S for s in self._streams.values())
        if true_ns is None or not any_is_alive:
            return
        for stream in self._streams.values():
            from_ns = (
                stream.watermark_ns if stream.written_off_ns is None else stream.written_off_ns
            )
            if from_ns is None or self.silence_ns(stream.name, now_ns) < _LONGEST_WAIT_NS:
                continue
            if true_ns - from_ns > _LONGEST_WAIT_NS:
                stream.written_off_ns = until_ns = true_ns - NS_PER_S
                stream.loss = "the source sent no data"
                yield Gap(stream.name, from_ns, until_ns, stream.loss)
                yield Overdue(true_ns - self._step_ns)
                yield no_spikes(stream.name, until_ns)

    def take(
        self, source: str, data: Data, now_ns: int, shed: str = ""
    ) -> Iterator[tuple[Input | Relay, int]]:
        """The engine's inputs from this frame, each with when its source had it.

        With a reason to `shed`, spikes and samples are dropped, and leave a gap.
        """
        stream = self._streams[source]
        if stream.remote_clock:
            stream.remote_clock.observe(data.host_ns, now_ns)
            data = replace(data, host_ns=data.host_ns + (stream.remote_clock.ns or 0))
        frames = stream.frames.admit(data)
        # Lost frames alone are no reason to doubt a clock. Only a new start can have reset it.
        if frames and data.epoch != stream.epoch:
            stream.epoch, stream.rejoining = data.epoch, stream.watermark_ns is not None
        for frame in frames:
            stream.clock_domain = frame.clock_domain
            if stream.frames.follows_hole(frame):
                stream.loss = "frames from the source were lost"
            for message in frame.messages:
                if isinstance(message, Spikes):
                    inputs = self._take_spikes(stream, message, frame.host_ns, now_ns, shed)
                elif isinstance(message, (Samples, Gap)) and (stream.rejoining or shed):
                    continue
                else:
                    inputs = self._translate(stream, message, frame.host_ns)
                for each in inputs:
                    yield each, frame.host_ns

    def take_waveforms(self, source: str, frame: SourceShapes) -> Waveforms | None:
        """The same with the session's units and times, or None if those are in any doubt."""
        stream, batch = self._streams[source], frame.waveforms
        if stream.rejoining or stream.watermark_ns is None or stream.frames.epoch != frame.epoch:
            return None
        unit, shift_ns = self._units.translate(source, batch.unit), self._shift_ns(stream)
        if unit is None or shift_ns is None:
            return None
        if abs(_latest(batch.time_ns) + shift_ns - stream.watermark_ns) >= _MAX_LEAD_NS:
            return None
        return replace(batch, source=source, time_ns=batch.time_ns + shift_ns, unit=unit)

    def _take_spikes(
        self, stream: _Stream, batch: Spikes, arrived_ns: int, now_ns: int, shed: str
    ) -> Iterator[Input | Relay]:
        if stream.rejoining:
            self._rejoin(stream, batch.watermark_ns, arrived_ns)
        spikes = self._checked(stream, batch, arrived_ns)
        if spikes is None:
            stream.loss = "the source sent impossible times or units"
            stream.n_impossible += 1
            stream.rejoining = stream.n_impossible % _JUMPED_AFTER == 0
            return
        watermark_ns = spikes.watermark_ns + stream.reset_shift_ns
        stream.clock.observe(watermark_ns, arrived_ns)
        stream.backlog.observe(watermark_ns, arrived_ns, stream.clock.ns or 0)
        stream.heard_ns, stream.n_impossible = arrived_ns, 0
        if shed:
            stream.loss = shed
        elif stream.gives_spikes and (shift_ns := self._shift_ns(stream)) is not None:
            yield from self._place(stream, spikes, shift_ns, now_ns)

    def _rejoin(self, stream: _Stream, watermark_ns: int, arrived_ns: int) -> None:
        """Keep the master's clock if it ran on. If not, shift it by whole steps to follow on."""
        last_ns, offset_ns = stream.watermark_ns or 0, stream.clock.ns
        if offset_ns is None:  # A new engine cannot tell how long the source has been away.
            expected_ns, slack_ns = last_ns, _MAX_OUTAGE_STEPS * self._step_ns
        else:
            expected_ns, slack_ns = max(arrived_ns - offset_ns, last_ns), NS_PER_S
        stream.rejoining, stream.reset_shift_ns = False, 0
        stream.clock, stream.backlog = ClockOffset(), BacklogDetector(self._step_ns)
        stream.loss = "a process was restarted, or its frames were lost"
        ran_on = watermark_ns >= last_ns and abs(watermark_ns - expected_ns) <= slack_ns
        if stream is self._master and not ran_on:
            stream.reset_shift_ns = round_up_to_step(expected_ns - watermark_ns, self._step_ns)
            stream.loss += f"; the clock's offset is now {format_seconds(stream.reset_shift_ns)} s"

    def _checked(self, stream: _Stream, spikes: Spikes, arrived_ns: int) -> Spikes | None:
        """The same batch with the session's unit numbers, or None if it is impossible."""
        if _lead_ns(stream, spikes.watermark_ns, arrived_ns) > _MAX_LEAD_NS:
            return None
        if not (stream.gives_spikes and len(spikes.unit)):
            return spikes
        unit = self._units.translate(stream.name, spikes.unit)
        if unit is None or _latest(spikes.time_ns) - spikes.watermark_ns >= _MAX_LEAD_NS:
            return None
        return Spikes(spikes.source, spikes.watermark_ns, spikes.time_ns, unit, spikes.bin_ns)

    def _place(
        self, stream: _Stream, spikes: Spikes, shift_ns: int, now_ns: int
    ) -> Iterator[Input]:
        """The batch on the session's clock, after word of any loss or lateness before it."""
        watermark_ns = spikes.watermark_ns + shift_ns
        time_ns = spikes.time_ns + shift_ns if shift_ns else spikes.time_ns
        if stream.written_off_ns is not None:
            if watermark_ns < stream.written_off_ns:  # a backlog, which is recorded as late
                yield Spikes(
                    stream.name, stream.written_off_ns, time_ns, spikes.unit, spikes.bin_ns
                )
                return
            stream.watermark_ns, stream.written_off_ns = stream.written_off_ns, None
        if (previous_ns := stream.watermark_ns) is not None:
            if stream.loss:
                yield Gap(stream.name, previous_ns, watermark_ns + _IN_FLIGHT_NS, stream.loss)
            on_time_from_ns = now_ns - (self._master.clock.ns or 0) - self._step_ns
            next_tick_ns = round_up_to_step(previous_ns + 1, self._step_ns)
            if stream.backlog.is_draining:
                yield Overdue(max(on_time_from_ns, watermark_ns + 1))
            elif min(next_tick_ns, watermark_ns) < on_time_from_ns:
                yield Overdue(on_time_from_ns)
        stream.watermark_ns, stream.loss = watermark_ns, ""
        yield Spikes(stream.name, watermark_ns, time_ns, spikes.unit, spikes.bin_ns)

    def _translate(
        self, stream: _Stream, message: FromSource, arrived_ns: int
    ) -> Iterator[Input | Relay]:
        shift_ns = self._shift_ns(stream)
        match message:
            case Samples() if shift_ns is not None and self._is_wanted(stream, message, arrived_ns):
                yield replace(message, time_ns=message.time_ns + shift_ns)
            case Gap() if shift_ns is not None:
                start_ns, stop_ns = message.start_ns + shift_ns, message.stop_ns + shift_ns
                electrode = message.electrode and self._name(stream, message.electrode)
                yield Gap(stream.name, start_ns, stop_ns, message.reason, electrode)
            case NewUnit() if stream.gives_spikes:
                name = self._name(stream, message.name)
                if self._units.add(stream.name, name):
                    yield replace(
                        message, name=name, electrode=self._name(stream, message.electrode)
                    )
            case ElectrodeSettings():
                yield replace(message, electrode=self._name(stream, message.electrode))
            case Connected():
                self._units.start_list(stream.name)
                stream.guard_ns = message.guard_ns
                if not stream.gives_spikes:
                    stream.clock = ClockOffset()
                yield message
            case End() if not stream.gives_spikes:  # A session can go on without a hand.
                stream.heard_ns = 0
                yield Health(stream.name, "alarm", message.reason)
            case End() | Health() | Relay():
                yield message

    def _is_wanted(self, stream: _Stream, samples: Samples, arrived_ns: int) -> bool:
        if _lead_ns(stream, int(samples.time_ns.max()), arrived_ns) > _MAX_SAMPLE_LEAD_NS:
            return False
        # A hand given with --hand replaces any that the spike source has.
        return not (self._has_hand_source and stream.gives_spikes and samples.signal in CHANNELS)

    def _shift_ns(self, stream: _Stream) -> int | None:
        """What puts this source's times on the session's clock, once both have been heard."""
        master = self._master
        if stream is master:
            return stream.reset_shift_ns
        if stream.clock.ns is None or master.clock.ns is None:
            return None
        by_arrival_ns = (stream.clock.ns - stream.guard_ns) - (master.clock.ns - master.guard_ns)
        shares_clock = stream.clock_domain and stream.clock_domain == master.clock_domain
        if shares_clock and abs(by_arrival_ns - master.reset_shift_ns) < _MAX_SHARED_SKEW_NS:
            return master.reset_shift_ns
        return by_arrival_ns

    def _name(self, stream: _Stream, name: str) -> str:
        return qualified(stream.name, name) if self._qualifies_names else name


def _lead_ns(stream: _Stream, time_ns: int, arrived_ns: int) -> int:
    """How far a time on the source's clock lay in the future when it came. 0 if that is unknown."""
    if stream.clock.ns is None:
        return 0
    return time_ns + stream.reset_shift_ns - (arrived_ns - stream.clock.ns)


@kernel
def _latest(time_ns: Int64s) -> int:
    # NumPy's own `max` takes some microseconds, and this is on the way to every reward.
    latest_ns: int = time_ns[0]
    for spike_ns in time_ns:
        if spike_ns > latest_ns:
            latest_ns = spike_ns
    return latest_ns

"""The hub: it hears every other process, feeds the engine, and says what to send."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec
from msgspec.structs import replace

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.engine.target import check_targets
from bmiloop.errors import BmiloopError
from bmiloop.graph import wire
from bmiloop.graph.hub.actions import Action, Fire, Publish, Send, TellDevice
from bmiloop.graph.hub.commands import carry_out
from bmiloop.graph.hub.frames import is_greeting
from bmiloop.graph.hub.intake import Intake
from bmiloop.graph.hub.journal import Journal
from bmiloop.graph.hub.sync import SyncPulses
from bmiloop.graph.hub.watchdog import Watchdog, most_unrecorded_rewards
from bmiloop.graph.hub.waveforms import WaveformRoute
from bmiloop.graph.wire import RECORDER
from bmiloop.messages import SYNC, Delivery, Entry, Health, Input, Relay, Restart, SyncPulse, is_cue
from bmiloop.rig.wiring import Wiring

_FLUSH_EVERY_NS = 8 * NS_PER_MS  # a hand's cursor must not lag
_CHECK_EVERY_NS = 20 * NS_PER_MS
_QUIET_NS = 1_700_000  # on each side of a window's close, chores are put off
_HAND_OVER_LIMIT_NS = 10 * NS_PER_S
_ORPHAN_HAND_OVER_LIMIT_NS = 2 * NS_PER_S  # with no supervisor, the recorder does not stay long
_TO_ENGINE = decoder(wire.ToEngine)


class HandOverError(BmiloopError):
    """The recorder did not take the last entries. `frames` holds them, to be saved elsewhere."""

    def __init__(self, message: str, frames: list[bytes]) -> None:
        super().__init__(message)
        self.frames = frames


class Hub:
    """One engine's dealings with the rest of the rig. `now_ns` is the host's monotonic time.

    Its loop calls `recall` for each entry of the log, and `begin`. Then, until `is_done`, it calls
    `receive` for each frame and `do_chores` every few milliseconds. Last come `stop`, `hand_over`
    until `has_handed_over`, and `say_goodbye`. The loop carries out each action as it is yielded,
    and follows each such run with `note_done`.
    """

    def __init__(self, engine: Engine, wiring: Wiring, needed_viewers: Sequence[str]) -> None:
        step_ns = engine.protocol.step_ns
        self._engine = engine
        self._wiring = wiring
        self._needed_viewers = needed_viewers
        self._journal = Journal(engine, wiring)
        self._outbox = self._journal.outbox
        self._intake = Intake(wiring.sources, step_ns)
        self._watchdog = Watchdog(wiring, self._intake, self._journal)
        self._waveforms = WaveformRoute(engine)
        self._sync = SyncPulses() if SYNC in wiring.outputs else None
        self._awaited: set[str] = set()  # a new session begins once all of these have spoken
        self._stopped_ns: int | None = None
        self._next_flush_ns = self._next_check_ns = 0
        self.quiet_ns = min(_QUIET_NS, step_ns // 20)  # the loop stays awake for this time too

    @property
    def close_ns(self) -> int | None:
        """When the frame that closes the next window is expected."""
        return self._intake.host_time_of(self._engine.next_tick_ns)

    @property
    def has_news(self) -> bool:
        """Whether decisions are waiting for `do_chores` to pass them on."""
        return bool(self._journal.decided)

    @property
    def is_new(self) -> bool:
        """Whether the log was empty."""
        return self._outbox.next_seq == 0

    def recall(self, seq: int, entry: Entry, now_ns: int) -> None:
        """Rebuild the state from one entry of the session's log."""
        self._journal.recall(seq, entry)
        self._intake.recall(entry, now_ns)
        if self._sync and isinstance(entry, SyncPulse):
            self._sync.number = entry.number

    def begin(self, first_inputs: Iterable[Input], now_ns: int) -> None:
        """Start a new session, or go on with the one that was recalled, with these inputs."""
        others = [*self._wiring.sources, *self._needed_viewers]
        if self.is_new:
            self._awaited = {RECORDER, *others}
            for message in first_inputs:
                self._journal.note(message)
            return
        # The wait for each starts now, so that one which never speaks again is found out.
        self._watchdog.heard_ns = dict.fromkeys(others, now_ns)
        if not self._engine.finished:
            self._journal.note(Restart(most_unrecorded_rewards(self._engine.protocol)))
            for message in first_inputs:
                self._journal.note(message)

    def receive(self, peer: str, packed: bytes, now_ns: int) -> Iterator[Action]:
        """Take one frame."""
        try:
            yield from self._take(peer, _TO_ENGINE.decode(packed), now_ns)
        except (msgspec.DecodeError, UnicodeDecodeError, OverflowError):
            if peer in self._wiring.sources:
                self._intake.note_loss(peer, "the source sent a malformed message")

    def hear_device(self, reports: Iterable[Delivery | Health]) -> None:
        """Take what a device's `poll` gave."""
        for report in reports:
            if isinstance(report, Health):
                self._report(report)
            else:
                self._journal.note(report)

    def note_done(self, fired: Sequence[tuple[Fire, int]], now_ns: int) -> None:
        """Hear that a run of actions is done, with the time at which each pulse was asked for."""
        self._journal.note_done(fired, now_ns)

    def do_chores(self, now_ns: int) -> Iterator[Action]:
        """Check the other processes, and pass on the log."""
        if self._awaited:  # An empty frame tells a viewer that its subscription has arrived.
            yield Publish(encode(wire.Entries(0, [])))
        elif self.has_news or not self._is_near_close(now_ns):
            yield from self._check_health(now_ns)
            yield from self._pulse_sync(now_ns)
            yield from self._pass_on(now_ns)

    def is_done(self, now_ns: int) -> bool:
        """Whether the session is over, and its outputs can be closed."""
        return self._journal.is_done(now_ns)

    def stop(self, now_ns: int) -> None:
        """Take no more data. A session that is not over is left open, to be resumed."""
        self._stopped_ns = now_ns
        if not (self._awaited or self._engine.finished):
            text = "The run was shut down before the session had ended."
            self._journal.note(Health("supervisor", "fault", text))

    @property
    def has_handed_over(self) -> bool:
        """Whether the recorder has everything. A session that never began leaves nothing."""
        return bool(self._awaited) or self._outbox.empty

    def hand_over(self, now_ns: int, is_orphan: bool) -> Iterator[Action]:
        """After `stop`: send the recorder what it lacks. Raise once that has taken too long."""
        stopped_ns = self._stopped_ns or now_ns
        if now_ns - stopped_ns > (_ORPHAN_HAND_OVER_LIMIT_NS if is_orphan else _HAND_OVER_LIMIT_NS):
            stored = self._watchdog.stored
            cause = stored.error if stored and stored.error else "the recorder does not answer"
            lost_s = self._outbox.waited_ns(stopped_ns) / NS_PER_S
            raise HandOverError(
                f"The session's last {lost_s:.1f} s were not recorded: {cause}. Check the disk.",
                self._outbox.list_unstored(),
            )
        yield from self._pass_on(now_ns)

    def say_goodbye(self) -> Iterator[Action]:
        """Tell the recorder and the sources that there is no more."""
        for peer in (RECORDER, *self._wiring.sources):
            yield _send(peer, wire.Goodbye())

    @property
    def _is_over(self) -> bool:
        return self._engine.finished or self._stopped_ns is not None

    def _is_near_close(self, now_ns: int) -> bool:
        close_ns = self.close_ns
        return close_ns is not None and abs(now_ns - close_ns) < self.quiet_ns

    def _take(self, peer: str, frame: wire.Frame, now_ns: int) -> Iterator[Action]:
        match frame:
            case wire.Data() if peer in self._wiring.sources and not self._is_over:
                yield from self._take_data(peer, frame, now_ns)
            case wire.SourceShapes() if peer in self._wiring.sources:
                if waveforms := self._intake.take_waveforms(peer, frame):
                    self._waveforms.add(waveforms)
            case wire.Look():
                self._waveforms.add(replace(frame, viewer=peer))
            case wire.Portraits() if peer == RECORDER:
                self._waveforms.add(frame)
            case wire.Stored() if peer == RECORDER:
                self._watchdog.hear_recorder(frame, now_ns)
                self._outbox.acknowledge(frame)
                yield from self._hear_from(peer, now_ns)
            case wire.Ready() if peer in (*self._needed_viewers, wire.REMOTE_DISPLAY):
                yield from self._hear_from(peer, now_ns)
            # A command that has waited too long is dropped, since its sender has given up on it.
            case wire.Request() if not frame.command or now_ns < frame.expires_s * NS_PER_S:
                yield from self._answer(peer, frame, now_ns)

    def _take_data(self, source: str, data: wire.Data, now_ns: int) -> Iterator[Action]:
        # What cannot be recorded is not acted on either, so the log stays whole and verifies.
        shed = "the recorder fell too far behind" if self._outbox.overflowing else ""
        for message, arrived_ns in self._intake.take(source, data, now_ns, shed):
            if isinstance(message, Relay):
                for name, output in self._wiring.outputs.items():
                    if output.link == source:
                        yield TellDevice(name, message.note)
            elif not self._engine.finished:
                self._check_recorder(now_ns)
                yield from self._journal.feed(message, arrived_ns)
        if not self._intake.is_greeted(source, data.epoch):
            yield _send(source, wire.Who())
            return
        if data.awaits_go and not self._awaited:  # It was restarted, or its `Go` was lost.
            yield _send(source, wire.Go(self._intake.resume_ns(source, now_ns)))
        if is_greeting(data) and not self._awaited:
            yield _send(source, wire.Cues(self._journal.board.scene))
        yield from self._hear_from(source, now_ns)

    def _hear_from(self, peer: str, now_ns: int) -> Iterator[Action]:
        """Sources wait for `Go`, so that nothing is sent before everyone is listening."""
        self._watchdog.heard_ns[peer] = now_ns
        if self._awaited == {peer}:
            check_targets(self._engine.protocol.needed_units, self._engine.state().units)
            for source in self._wiring.sources:
                yield _send(source, wire.Go())
        self._awaited.discard(peer)

    def _answer(self, peer: str, request: wire.Request, now_ns: int) -> Iterator[Action]:
        result: wire.CommandResult = "done"
        text = ""
        # After a freeze the question may be read before any chore, and the alarms be out of date.
        yield from self._check_health(now_ns)
        if request.command:
            self._check_recorder(now_ns)
            result, text = yield from carry_out(
                request.command, self._journal, self._intake, now_ns
            )
        heard_ns = self._watchdog.heard_ns
        unheard_s = {name: (now_ns - heard_ns[name]) / NS_PER_S for name in heard_ns}
        status, now_s = self._journal.board.status(), now_ns / NS_PER_S
        yield _send(peer, wire.Reply(request.number, status, now_s, unheard_s, result, text))

    def _check_recorder(self, now_ns: int) -> None:
        """Before any input that could be paid: close the gate if it could not be recorded."""
        if not (self._awaited or self._is_over):
            self._journal.report(self._watchdog.check_recorder(now_ns))

    def _check_health(self, now_ns: int) -> Iterator[Action]:
        if self._awaited or self._is_over or now_ns < self._next_check_ns:
            return
        self._next_check_ns = now_ns + _CHECK_EVERY_NS
        for health in self._watchdog.check(now_ns):
            self._report(health)
        for message in self._intake.write_off(now_ns):
            yield from self._journal.feed(message)

    def _report(self, health: Health) -> None:
        """A broken sync output is no reason to withhold a reward, so it is only an alarm."""
        if health.level == "fault" and health.part.partition(" ")[0] == SYNC:
            health = replace(health, level="alarm")
        self._journal.report(health)

    def _pulse_sync(self, now_ns: int) -> Iterator[Action]:
        if not self._sync or self._is_over or self._outbox.overflowing:
            return
        time_ns = self._intake.source_time_of(now_ns)
        if time_ns is not None and (pulse := self._sync.poll(time_ns, now_ns)):
            yield Fire(SYNC, pulse.number, pulse.pulse_ms)
            self._journal.note(pulse)

    def _pass_on(self, now_ns: int) -> Iterator[Action]:
        decided = self._journal.decided
        if cues := [decision for decision in decided if is_cue(decision)]:
            for source in self._wiring.sources:
                yield _send(source, wire.Cues(cues))
        if self._outbox.pending and (decided or now_ns >= self._next_flush_ns):
            self._next_flush_ns = now_ns + _FLUSH_EVERY_NS
            yield Publish(self._outbox.seal(now_ns))
        decided.clear()
        for frame in self._outbox.take_unsent():
            yield Send(RECORDER, frame)
        if not self._outbox.pending:  # so that no waveform is kept of a unit that is not logged
            yield from self._waveforms.pass_on(self._outbox.waited_ns(now_ns) < NS_PER_S)


def _send(peer: str, frame: wire.Frame) -> Send:
    return Send(peer, encode(frame))

"""The engine at work: every input is logged, with all that follows from it."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.engine import Engine
from bmiloop.graph.hub.actions import Fire
from bmiloop.graph.hub.outbox import Outbox
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.messages import (
    REWARD,
    STIMULATION,
    BlockStart,
    Command,
    Connected,
    Decision,
    Delivery,
    ElectrodeSettings,
    Entry,
    Event,
    Health,
    Input,
    Latency,
    Phase,
    Pulse,
    Reward,
    Setting,
    Tick,
)
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import Wiring


class FiredPulse(NamedTuple):
    """A pulse that has left, and that the log on disk may not have yet."""

    stop_seq: int  # it is on disk once all entries before this are
    time_ns: int  # on the session's clock


class Journal:
    """Feeds the engine, asks for its pulses at once, and puts all it saw and did in the outbox."""

    def __init__(self, engine: Engine, wiring: Wiring) -> None:
        self.engine = engine
        self.outbox = Outbox()
        self.board = StatusBoard(engine, wiring)
        self.decided: list[Decision] = []  # since the hub last passed them on
        self._fired: deque[FiredPulse] = deque()
        self._replaced: deque[tuple[int, Protocol]] = deque()  # each with the seq after its change
        self._untimed_ticks: list[tuple[int, int]] = []  # each one's time, and its data's arrival
        self._pulses_end_ns = 0
        self._stopped_by_operator = False

    def recall(self, seq: int, entry: Entry) -> None:
        """Go through an earlier engine's log, with nothing sent."""
        self.outbox.next_seq = seq + 1
        if isinstance(entry, Input):
            self.engine.step(entry)
        # Old alarms are left behind, since every part reports afresh to a new engine.
        if isinstance(entry, Tick | Phase | BlockStart | Setting | Connected):
            self.board.notice(entry)

    def feed(self, message: Input, arrived_ns: int | None = None) -> Iterator[Fire]:
        """Give the engine an input. `arrived_ns` is when its source had it, by the host's clock."""
        if isinstance(message, (Command, Health, ElectrodeSettings)) and not message.time_ns:
            message = replace(message, time_ns=self.engine.now_ns)
        decisions, pulse_times_ns, protocol = [], [], self.engine.protocol
        for decision in self.engine.stream(message):
            if isinstance(decision, Pulse) and (fire := _fire_for(decision)):
                yield fire
                pulse_times_ns.append(decision.time_ns)
            decisions.append(decision)

        self.outbox.pending += message, *decisions
        self.decided += decisions
        stop_seq = self.outbox.next_seq + len(self.outbox.pending)
        if pulse_times_ns:
            self._fired.append(FiredPulse(stop_seq, pulse_times_ns[0]))
        if self.engine.protocol is not protocol:
            self._replaced.append((stop_seq, protocol))
        self.board.notice(message)
        for decision in decisions:
            self.board.notice(decision)
            match decision:
                case Tick() if arrived_ns is not None:
                    self._untimed_ticks.append((decision.time_ns, arrived_ns))
                case Event(kind="finished", value="operator"):
                    self._stopped_by_operator = True

    def note(self, message: Input) -> None:
        """Give the engine an input that cannot lead to a pulse, such as a part's health."""
        for fire in self.feed(message):
            raise AssertionError(f"{message} led to {fire}")

    def report(self, health: Health) -> None:
        """Tell the engine of a part's health, if that has changed."""
        if self.board.is_news(health):
            self.note(health)

    def note_done(self, fired: Sequence[tuple[Fire, int]], now_ns: int) -> None:
        """Log when each pulse was asked for, and how long the ticks just decided took."""
        for fire, asked_ns in fired:
            self.outbox.pending.append(Delivery(fire.output, fire.number, "asked", asked_ns))
            self._pulses_end_ns = max(self._pulses_end_ns, asked_ns + fire.pulse_ms * NS_PER_MS)
        acted_ns = fired[0][1] if fired else now_ns
        for tick_ns, arrived_ns in self._untimed_ticks:
            self.outbox.pending.append(Latency(tick_ns, acted_ns - arrived_ns))
        self._untimed_ticks.clear()

    def oldest_unrecorded_pulse(self) -> FiredPulse | None:
        """The earliest pulse that the recorder has not yet acknowledged."""
        while self._fired and self._fired[0].stop_seq <= self.outbox.stored_seq:
            self._fired.popleft()
        return self._fired[0] if self._fired else None

    def protocols_since_stored(self) -> list[Protocol]:
        """The settings that the log on disk ends with, and each that has been in force since."""
        while self._replaced and self._replaced[0][0] <= self.outbox.stored_seq:
            self._replaced.popleft()
        return [*(protocol for _, protocol in self._replaced), self.engine.protocol]

    def is_done(self, now_ns: int) -> bool:
        """Whether the session is over. Its last pulse may finish, unless it was stopped."""
        return self.engine.finished and (self._stopped_by_operator or now_ns >= self._pulses_end_ns)


def _fire_for(pulse: Pulse) -> Fire | None:
    if isinstance(pulse, Reward):
        return Fire(REWARD, pulse.number, pulse.pulse_ms)
    return None if pulse.sham else Fire(STIMULATION, pulse.number, pulse.pulse_ms)

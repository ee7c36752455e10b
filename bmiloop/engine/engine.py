"""Put the inputs in order of time, and hand them to the task."""

from collections import deque
from collections.abc import Callable

from bmiloop.engine.commands import obey
from bmiloop.engine.counts import WindowCounts
from bmiloop.engine.fork import fork
from bmiloop.engine.reach import HandSample
from bmiloop.engine.task import Task
from bmiloop.messages import (
    HAND,
    Command,
    Connected,
    Decision,
    End,
    Gap,
    Health,
    Input,
    NewUnit,
    Overdue,
    Pulse,
    Restart,
    Samples,
    Spikes,
    UsedElectrodes,
    Yoke,
    no_spikes,
)
from bmiloop.protocol import Protocol

_MAX_WAITING_SAMPLES = 100_000
_MOST_FORESEEN = 25_000  # units and held spikes; with more, a copy takes over a millisecond


class Engine:
    """The same protocol, seed and inputs always give the same decisions."""

    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._decisions: list[Decision] = []
        self._on_pulse: Callable[[Pulse], None] | None = None
        self._step_ns = protocol.step_ns
        self._counts = WindowCounts(protocol.window_ns, protocol.step_ns)
        self._silent_sources: set[str] = set()
        self._watermarks_ns: dict[str, int] = {}
        self._hand: deque[HandSample] = deque(maxlen=_MAX_WAITING_SAMPLES)
        self.task = Task(protocol, seed, self._decide)
        self.has_clock = False
        self.now_ns = 0

    @property
    def finished(self) -> bool:
        return self.task.finished

    @property
    def next_tick_ns(self) -> int:
        return self._counts.next_tick_ns

    @property
    def can_foresee(self) -> bool:
        """A lab's own function may not bear being run twice."""
        size = len(self.task.conditioning.target.units) + self._counts.held
        return size <= _MOST_FORESEEN and not self.task.protocol.custom.units

    def step(
        self, message: Input, on_pulse: Callable[[Pulse], None] | None = None
    ) -> list[Decision]:
        """Take one input, and give the decisions that it settles. Pulses are also told at once."""
        task, self._on_pulse = self.task, on_pulse
        match message:
            case _ if task.finished:
                pass
            case Spikes():
                self._take_spikes(message)
            case Samples():
                task.vetoes.take_samples(message)
                if message.signal == HAND:
                    self._take_hand(message)
            case Yoke():
                task.yoke_to(message)
            case Connected(role="spikes") if message.source not in self._watermarks_ns:
                self._silent_sources.add(message.source)
            case NewUnit():
                task.conditioning.target.add_unit(message)
            case Gap() if self.is_affected_by(message):
                task.gate.note_gap(message)
            case Overdue():
                task.gate.overdue_before_ns = message.before_ns
            case Health():
                task.gate.note_health(message)
            case UsedElectrodes():
                task.conditioning.target.used_electrodes.update(message.electrodes)
            case Command():
                obey(task, message, self.now_ns)
            case Restart():
                task.interrupt(self.now_ns, message.presumed)
            case End():
                task.finish(self.now_ns, "ended", message.reason)
        decisions, self._decisions, self._on_pulse = self._decisions, [], None
        return decisions

    def foresee(self, source: str) -> list[Decision]:
        """What `step` would give if this source closed the next window with no more spikes."""
        twin: Engine = fork(self, {})
        return twin.step(no_spikes(source, self.next_tick_ns))

    def _decide(self, decision: Decision) -> None:
        if self._on_pulse and isinstance(decision, Pulse):
            self._on_pulse(decision)
        self._decisions.append(decision)

    def is_affected_by(self, gap: Gap) -> bool:
        if gap.electrode and gap.electrode not in self.task.conditioning.target.electrodes:
            return False
        return gap.source in self._watermarks_ns or gap.source in self._silent_sources

    def _take_spikes(self, spikes: Spikes) -> None:
        self._counts.add(spikes.time_ns, spikes.unit)
        self.task.conditioning.measure.take_spikes(spikes)
        self.task.vetoes.take_spikes(spikes)
        watermarks_ns = self._watermarks_ns
        previous_ns = watermarks_ns.get(spikes.source)
        if previous_ns is None and not self.has_clock:
            # Windows are full only from the moment that the last source began.
            latest = not watermarks_ns or spikes.watermark_ns > self.now_ns
            self.now_ns = spikes.watermark_ns if latest else self.now_ns
        if previous_ns is None or spikes.watermark_ns > previous_ns:
            watermarks_ns[spikes.source] = spikes.watermark_ns
        if not self.has_clock:
            self._silent_sources.discard(spikes.source)
            if self._silent_sources:
                return
            self._counts.start(self.now_ns)
            self.has_clock = True
        self._advance(max(min(watermarks_ns.values()), self.now_ns))

    def _take_hand(self, samples: Samples) -> None:
        rows = samples.data.reshape(-1, 4).tolist()
        for time_ns, (x, y, z, grip_n) in zip(samples.time_ns.tolist(), rows, strict=True):
            self._hand.append(HandSample(time_ns, (x, y, z), grip_n))
        if self.has_clock:
            self._follow_hand(self.now_ns)

    def _advance(self, watermark_ns: int) -> None:
        task, windows = self.task, self._counts
        while (tick_ns := windows.next_tick_ns) <= watermark_ns:
            for counts in windows.count_until(watermark_ns, len(task.conditioning.target.units)):
                self._follow_hand(tick_ns)
                task.tick(tick_ns, counts, windows.take_late())
                if task.finished:
                    return
                tick_ns += self._step_ns
        self._follow_hand(watermark_ns)

    def _follow_hand(self, until_ns: int) -> None:
        while self._hand and self._hand[0].time_ns < until_ns:
            sample = self._hand.popleft()
            self.task.follow_hand(sample, max(sample.time_ns, self.now_ns))
        self.now_ns = until_ns

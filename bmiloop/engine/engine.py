"""The engine: messages in, decisions out."""

from collections import deque
from collections.abc import Iterator

from bmiloop.engine import rules1
from bmiloop.engine.alarms import Alarms
from bmiloop.engine.commands import obey
from bmiloop.engine.conditioning import Conditioning
from bmiloop.engine.gate import Gate
from bmiloop.engine.hand import HandSample, hand_samples
from bmiloop.engine.meter import Meter
from bmiloop.engine.overrun import PulseLengths
from bmiloop.engine.state import EngineState, Stage
from bmiloop.engine.task import Task
from bmiloop.engine.versions import RULES_VERSION, check_rules_version
from bmiloop.messages import (
    HAND,
    REWARD,
    Command,
    Decision,
    Delivery,
    End,
    Event,
    Health,
    Input,
    Latency,
    OtherFluid,
    Overdue,
    Pulse,
    Restart,
    Samples,
    Spikes,
    Yoke,
)
from bmiloop.protocol import Protocol

_MAX_WAITING_SAMPLES = 100_000


class Engine:
    """The rules of the loop, as a pure function.

    The same protocol, seed, version of the rules and inputs always give the same decisions.
    """

    def __init__(self, protocol: Protocol, seed: int, rules_version: int = RULES_VERSION) -> None:
        check_rules_version(rules_version)
        self.rules_version = rules_version
        self.now_ns = 0
        self._decisions: list[Decision] = []  # made, and not yet given out
        self._is_half_read = False  # the last input's stream has not been read to its end
        parts: tuple[type[Gate], type[Conditioning]] = Gate, Conditioning
        self._logs_alarms = rules_version > 1
        if rules_version == 1:
            parts = rules1.Gate, rules1.Conditioning
            protocol = rules1.without_member_checks(protocol)
        self._meter = Meter(protocol, seed)
        self._task = Task(protocol, seed, self._meter, self._decisions.append, *parts)
        self._alarms = Alarms(self._task, self._meter)
        self._pulse_lengths = PulseLengths()
        # Hand samples wait here until the spikes' clock reaches them.
        self._hand: deque[HandSample] = deque(maxlen=_MAX_WAITING_SAMPLES)

    @property
    def protocol(self) -> Protocol:
        """As it is now in force, with the operator's changes and the block's own values."""
        return self._task.protocol

    @property
    def finished(self) -> bool:
        return self._task.finished

    @property
    def next_tick_ns(self) -> int:
        return self._meter.next_tick_ns

    def step(self, message: Input) -> list[Decision]:
        """Take one input, and give the decisions that it settles."""
        return list(self.stream(message))

    def stream(self, message: Input) -> Iterator[Decision]:
        """As `step`, but give each tick's decisions before going on. Read it to the end.

        A pulse can then leave before the alarms are reviewed, the threshold is fitted anew, or a
        later tick is decided.
        """
        if self._task.finished:
            return iter(())
        if self._is_half_read:  # To go on would give the same decisions, and pulses, again.
            raise RuntimeError("the engine's last stream was not read to its end")
        if isinstance(message, Spikes):
            return self._decide_ticks(message)
        return self._answer(message)

    def state(self) -> EngineState:
        """Where the session stands now."""
        task, target = self._task, self._meter.target
        threshold = task.conditioning.threshold
        return EngineState(
            stage=self._stage(),
            block_ns=task.schedule.block_ns,
            clock_runs=task.clock_runs,
            is_conditioning=task.is_conditioning,
            units=target.units,
            target=task.conditioning.label,
            members=dict(zip(target.names, target.signs, strict=True)) if target.chosen else {},
            side=threshold.goal.side,
            threshold_hz=threshold.hz,
            automatic=threshold.automatic,
            rewards=task.gate.count,
            manual_rewards=task.gate.manual_count,
            volume_ml=task.gate.volume_ml,
            daily_ml=task.gate.daily_ml,
            last_reward_ns=task.gate.last_reward_ns,
            outcomes=task.trials.outcomes,
            outlook=task.schedule.outlook(),
            changed=task.settings.changed,
            alarms=list(self._alarms.standing.values()),
        )

    def _decide_ticks(self, spikes: Spikes) -> Iterator[Decision]:
        task, meter = self._task, self._meter
        meter.take_spikes(spikes)
        if not meter.watermarks.has_started:
            self.now_ns = meter.watermarks.now_ns
            return
        self._is_half_read = True
        for window in meter.close_windows():
            self._follow_hand(window.time_ns)
            task.tick(window)
            yield from self._decisions
            self._note_decisions()
            if task.finished:
                return
            yield from self._review_alarms()
            task.adapt()
        self._follow_hand(meter.watermarks.now_ns)
        yield from self._decisions
        self._note_decisions()
        self._is_half_read = False

    def _answer(self, message: Input) -> Iterator[Decision]:
        self._meter.take(message)
        self._take(message)
        if isinstance(message, (Samples, Latency)) and not self._decisions:
            return  # These are frequent, and the next tick reviews the alarms anyway.
        self._is_half_read = True
        yield from self._decisions
        self._note_decisions()
        self._alarms.take(message, self.now_ns)
        if not self._task.finished:
            yield from self._review_alarms()
        self._is_half_read = False

    def _take(self, message: Input) -> None:
        task = self._task
        match message:
            case Samples() if message.signal == HAND:
                self._hand.extend(hand_samples(message))
                if self._meter.watermarks.has_started:
                    self._follow_hand(self.now_ns)
            case Yoke():
                task.yoke_to(message)
            case OtherFluid():
                task.gate.count_other_fluid(message.volume_ml)
            case Overdue():
                task.gate.overdue_before_ns = message.before_ns
            case Health():
                task.gate.note_health(message)
            case Command():
                obey(task, self._alarms, message, self.now_ns)
            case Delivery():
                self._take_delivery(message)
            case Restart():
                task.restart(self.now_ns, message.presumed)
            case End():
                task.finish(self.now_ns, "ended", message.reason)

    def _take_delivery(self, delivery: Delivery) -> None:
        if overrun := self._pulse_lengths.take(delivery, self.protocol):
            extra_ml = 0.0
            if overrun.output == REWARD:
                extra_ml = self._task.gate.count_overrun(overrun.asked_ms, overrun.high_ms)
            event = Event(self.now_ns, "overrun", repr(extra_ml), overrun.describe())
            self._decisions.append(event)
            self._alarms.note_overrun(overrun)

    def _note_decisions(self) -> None:
        """The bookkeeping for the decisions that have just been given out."""
        for decision in self._decisions:
            self._alarms.notice(decision)
            if isinstance(decision, Pulse):
                self._pulse_lengths.expect(decision)
        self._decisions.clear()

    def _review_alarms(self) -> list[Event]:
        self._alarms.review(self.now_ns)
        # Until the clock has started there is no time to log, so they wait for the first tick.
        if self._logs_alarms and self._meter.watermarks.has_started:
            return self._alarms.changes(self.now_ns)
        return []

    def _follow_hand(self, until_ns: int) -> None:
        """Move the engine's time on, through the hand's samples that lie before it."""
        while self._hand and self._hand[0].time_ns < until_ns:
            sample = self._hand.popleft()
            self._task.follow_hand(sample, max(sample.time_ns, self.now_ns))
        self.now_ns = until_ns

    def _stage(self) -> Stage:
        if self.finished:
            return "finished"
        if not self._meter.watermarks.has_started:
            return "starting"
        if self._task.schedule.waiting:
            return "waiting"
        return "paused" if self._task.schedule.paused else "running"

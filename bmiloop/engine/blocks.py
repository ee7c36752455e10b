"""What every kind of block has in common, and the two kinds in which the subject only watches."""

from collections.abc import Callable
from dataclasses import dataclass

from typing_extensions import override

from bmiloop.engine.chance import Chance
from bmiloop.engine.gate import Gate
from bmiloop.engine.reading import Reading
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.trials import Trials
from bmiloop.messages import Cause, Decision, Reward, Yoke
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


@dataclass
class BlockContext:
    """The parts of the engine that a block's logic works with."""

    protocol: Protocol  # as it is now in force
    seed: int
    schedule: Schedule
    trials: Trials
    gate: Gate
    emit: Callable[[Decision], None]

    def pay(self, time_ns: int, cause: Cause, whole: bool = True) -> bool:
        """Ask the gate for a reward, log its answer, and say whether it passed."""
        pulse_ms = self.protocol.reward.pulse_ms
        answer = self.gate.ask(time_ns, self.schedule.label, cause, pulse_ms, whole)
        self.emit(answer)
        return isinstance(answer, Reward)

    def win(self, time_ns: int, cause: Cause, whole: bool = True) -> None:
        """End the trial in progress with a reward, if the gate passes it, or leave that owed."""
        # If the rig's own trouble keeps a win from being paid, the block owes another trial.
        if not (self.gate.fault or self.gate.doubt(time_ns, whole)):
            if self.trials.current and self.gate.must_wait(time_ns, cause):
                self.trials.current.owed = cause
                return
            self.schedule.successes += 1
        self.trials.end(time_ns, "rewarded" if self.pay(time_ns, cause, whole) else "refused")


class BlockLogic:
    """What a kind of block does on each tick. This base class does nothing, as in a rest.

    On a tick, the last three methods are called in their order. During a pause, only the cursor is
    placed.
    """

    def __init__(self, context: BlockContext) -> None:
        self._context = context
        self.is_waiting = False  # for the gate, so that the last tick is not to count

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings, if the logic keeps any of its own. They hold at once."""

    def begin_trial(self, reading: Reading, block: Block) -> None:
        """Open a trial if it is time for one. This is called only while none is open."""

    def place_cursor(self, reading: Reading) -> float:
        """Where the cursor stands: 0 at the origin, 1 on the target."""
        return 0.0

    def judge(self, reading: Reading, block: Block) -> None:
        """End the trial and give its reward, if this tick settles it."""


class ObservationLogic(BlockLogic):
    """The cursor moves at random, and reaches the target at the protocol's rate of rewards."""

    def __init__(self, context: BlockContext) -> None:
        super().__init__(context)
        self._chance = Chance(context.seed, "cursor")
        self._cursor = 0.0
        self.follow(context.protocol)

    @override
    def follow(self, protocol: Protocol) -> None:
        self._hit_probability = 0.0
        if rewards_per_min := protocol.observation.rewards_per_min:
            # After the interval, a trial misses on 1/p - 1 ticks on average.
            missing_ms = max(60_000 / rewards_per_min - protocol.shortest_cycle_ms, 0)
            self._hit_probability = 1 / (1 + missing_ms / protocol.step_ms)

    @override
    def begin_trial(self, reading: Reading, block: Block) -> None:
        if self._context.trials.interval_is_over(reading.time_ns):
            self._context.trials.begin(reading.time_ns, block.label, "go")

    @override
    def place_cursor(self, reading: Reading) -> float:
        # One draw decides both whether the cursor hits, and how far it gets if it misses.
        fraction, miss_probability = self._chance.fraction(), 1 - self._hit_probability
        trial = self._context.trials.current
        has_hit = fraction >= miss_probability or (trial and trial.owed)
        self._cursor = 1.0 if has_hit else fraction / miss_probability
        return self._cursor

    @override
    def judge(self, reading: Reading, block: Block) -> None:
        trial = self._context.trials.current
        if trial and self._cursor >= 1:
            trial.entered_ns["target_hold"] = reading.time_ns
            self._context.win(reading.time_ns, "observation")


class YokedLogic(BlockLogic):
    """Another session's BMI ticks, played in order: its cursor, its trials and its rewards."""

    def __init__(self, context: BlockContext) -> None:
        super().__init__(context)
        self._cursor: list[float] = []
        self._trial: list[int] = []
        self._rewarded: set[int] = set()
        self._position = 0

    @property
    def exhausted(self) -> bool:
        return self._position >= len(self._trial)

    def load(self, yoke: Yoke) -> None:
        """Take the other session's ticks."""
        self._cursor, self._trial = yoke.cursor.tolist(), yoke.trial.tolist()
        self._rewarded = set(yoke.rewarded.tolist())

    @override
    def begin_trial(self, reading: Reading, block: Block) -> None:
        if not self.exhausted and self._trial[self._position]:
            self._context.trials.begin(reading.time_ns, block.label, "go")

    @override
    def place_cursor(self, reading: Reading) -> float:
        return 0.0 if self.exhausted else self._cursor[self._position]

    @override
    def judge(self, reading: Reading, block: Block) -> None:
        context, position = self._context, self._position
        # The control must get every reward, so its playing waits for the gate.
        is_rewarded = position in self._rewarded
        self.is_waiting = is_rewarded and context.gate.must_wait(reading.time_ns, "yoked")
        if self.is_waiting:
            return
        self._position += 1
        trial_ends = context.trials.current is not None and (
            self.exhausted or self._trial[position] != self._trial[position + 1]
        )
        if is_rewarded and trial_ends:
            context.win(reading.time_ns, "yoked")
        elif is_rewarded:  # a free reward of a degraded block
            context.pay(reading.time_ns, "yoked")
        elif trial_ends:
            context.trials.end(reading.time_ns, "withheld")

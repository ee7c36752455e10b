"""What a kind of block does on each tick, and the three simple kinds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bmiloop.engine.chance import Chance
from bmiloop.engine.gate import Gate
from bmiloop.engine.reach import SUCCESS, HandSample, Reach
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.trials import OpenTrial, Trials
from bmiloop.messages import Cause, Decision, Reward, Yoke
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


class Reading(NamedTuple):
    time_ns: int
    block: Block
    rate_hz: float  # NaN if there is none, or it is vetoed
    whole: bool


@dataclass(frozen=True)
class Table:
    """What every play works with."""

    protocol: Protocol
    seed: int
    schedule: Schedule
    trials: Trials
    gate: Gate
    emit: Callable[[Decision], None]

    def pay(self, time_ns: int, cause: Cause) -> str:
        verdict = self.gate.ask(time_ns, self.schedule.label, cause, self.protocol.reward.pulse_ms)
        self.emit(verdict)
        return "rewarded" if isinstance(verdict, Reward) else "refused"

    def win(self, time_ns: int, cause: Cause) -> None:
        # A win that the rig's own trouble kept from being paid does not use up a block's trials.
        troubled = self.gate.fault or self.gate.doubt(time_ns, from_spikes=cause == "bmi")
        self.trials.end(time_ns, self.pay(time_ns, cause))
        self.schedule.successes += not troubled


class Play:
    """As it stands, a rest. `begin` and `judge` are not called during a pause."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def begin(self, reading: Reading) -> None:
        """With no trial open: open one, if it is time."""

    def place_cursor(self, reading: Reading) -> float:
        return 0.0

    def judge(self, reading: Reading, trial: OpenTrial | None, cursor: float) -> None:
        """After the tick is logged."""


class Movement(Play):
    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._reach = Reach(table.protocol.movement, table.seed, table.trials)

    def begin(self, reading: Reading) -> None:
        if self._table.trials.clock.allows_trial(reading.time_ns):
            self._table.trials.begin(reading.time_ns, reading.block.label, "origin")

    def judge(self, reading: Reading, trial: OpenTrial | None, cursor: float) -> None:
        if trial and (lost := self._reach.check_silence(trial, reading.time_ns)):
            self._table.trials.end(reading.time_ns, lost)

    def follow_hand(self, trial: OpenTrial, sample: HandSample, now_ns: int) -> None:
        """A sample that comes late is judged at its own time, but acted on only now."""
        outcome = self._reach.follow(trial, sample)
        if outcome == SUCCESS:
            self._table.win(now_ns, "movement")
        elif outcome:
            self._table.trials.end(now_ns, outcome)


class Observation(Play):
    def __init__(self, table: Table) -> None:
        super().__init__(table)
        protocol, self._chance = table.protocol, Chance(table.seed, "cursor")
        self._hit_probability = 0.0
        if rewards_per_min := protocol.observation.rewards_per_min:
            # After the interval, a trial misses on 1/p - 1 ticks on average.
            missing_ms = max(60_000 / rewards_per_min - protocol.shortest_cycle_ms, 0)
            self._hit_probability = 1 / (1 + missing_ms / protocol.step_ms)

    def begin(self, reading: Reading) -> None:
        if self._table.trials.clock.allows_trial(reading.time_ns):
            self._table.trials.begin(reading.time_ns, reading.block.label, "go")

    def place_cursor(self, reading: Reading) -> float:
        """On the target with the probability that gives the wanted rate, else anywhere short."""
        fraction, miss = self._chance.fraction(), 1 - self._hit_probability
        return 1.0 if fraction >= miss else fraction / miss

    def judge(self, reading: Reading, trial: OpenTrial | None, cursor: float) -> None:
        if trial and cursor >= 1:
            trial.entered_ns["target_hold"] = reading.time_ns
            self._table.win(reading.time_ns, "observation")


class Yoked(Play):
    """Another session's BMI ticks, played in order: its cursor, its trials and its rewards."""

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._cursor: list[float] = []
        self._trial: list[int] = []
        self._rewarded: set[int] = set()
        self._position = 0

    @property
    def exhausted(self) -> bool:
        return self._position >= len(self._trial)

    def load(self, yoke: Yoke) -> None:
        self._cursor, self._trial = yoke.cursor.tolist(), yoke.trial.tolist()
        self._rewarded = set(yoke.rewarded.tolist())

    def begin(self, reading: Reading) -> None:
        if not self.exhausted and self._trial[self._position]:
            self._table.trials.begin(reading.time_ns, reading.block.label, "go")

    def place_cursor(self, reading: Reading) -> float:
        return 0.0 if self.exhausted else self._cursor[self._position]

    def judge(self, reading: Reading, trial: OpenTrial | None, cursor: float) -> None:
        now, self._position = self._position, self._position + 1
        ends = trial and (self.exhausted or self._trial[now] != self._trial[now + 1])
        if now in self._rewarded and ends:
            self._table.win(reading.time_ns, "yoked")
        elif now in self._rewarded:
            self._table.pay(reading.time_ns, "yoked")
        elif ends:
            self._table.trials.end(reading.time_ns, "withheld")

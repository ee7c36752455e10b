"""The BMI block: the referee calls each trial, and the block's contingency says what follows."""

from math import isnan, nan

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.chance import Chance
from bmiloop.engine.conditioning import Conditioning
from bmiloop.engine.play import Play, Reading, Table
from bmiloop.engine.rule import Call, Referee
from bmiloop.engine.trials import OpenTrial
from bmiloop.engine.veto import Vetoes
from bmiloop.geometry import DIRECTIONS, DOWN, UP
from bmiloop.messages import Refusal


class Bmi(Play):
    def __init__(self, table: Table, conditioning: Conditioning, vetoes: Vetoes) -> None:
        super().__init__(table)
        self._conditioning = conditioning
        self._vetoes = vetoes
        self._referee = Referee(table.protocol)
        self._luck, self._freely = Chance(table.seed, "reward"), Chance(table.seed, "free")
        self._due_ns: int | None = None  # of a reward that is won and delayed
        self._doubt: str | None = None  # about any tick of this trial

    def begin(self, reading: Reading) -> None:
        trials, goal = self._table.trials, self._conditioning.threshold.goal
        ready = self._referee.is_ready(goal, reading.rate_hz if reading.whole else nan)
        if ready and trials.clock.allows_trial(reading.time_ns):
            among = (DOWN, UP) if goal.side == "both" else range(len(DIRECTIONS))
            trial = trials.begin(reading.time_ns, reading.block.label, "go", among)
            self._referee.begin(reading.time_ns, goal.side == "both" and trial.direction == DOWN)
            self._due_ns = self._doubt = None

    def place_cursor(self, reading: Reading) -> float:
        if self._table.trials.current and self._due_ns is not None:
            return 1.0
        if isnan(reading.rate_hz):
            return 0.0
        goal = self._conditioning.threshold.goal
        return goal.cursor(self._referee.towards_target(goal, reading.rate_hz))

    def judge(self, reading: Reading, trial: OpenTrial | None, cursor: float) -> None:
        table, time_ns, block = self._table, reading.time_ns, reading.block
        call = self._call(reading) if trial and self._due_ns is None else None
        if trial and call:
            self._follow(call, trial, reading)
        if table.trials.current and self._due_ns is not None and time_ns >= self._due_ns:
            table.win(time_ns, "bmi")
        free_per_tick = block.free_per_min * table.protocol.step_ms / 60_000
        if block.contingency == "degraded" and self._freely.fraction() < free_per_tick:
            table.pay(time_ns, "free")
        if (
            reading.whole
            and not isnan(reading.rate_hz)
            and block.contingency in ("normal", "reversal")
        ):
            self._conditioning.adapt(time_ns, earned=call == "hit")

    def _call(self, reading: Reading) -> Call | None:
        if isnan(reading.rate_hz) or not reading.whole:
            self._doubt = "trial not fully seen"
        # A gap breaks a hold. With no hold, it is the gate that refuses the tick.
        broken = not reading.whole and self._table.protocol.rule.hold_ms
        rate_hz = nan if broken else reading.rate_hz
        call = self._referee.judge(reading.time_ns, self._conditioning.threshold.goal, rate_hz)
        return None if call == "wrong_target" and not reading.whole else call

    def _follow(self, call: Call, trial: OpenTrial, reading: Reading) -> None:
        table, time_ns, contingency = self._table, reading.time_ns, reading.block.contingency
        reward, omission = table.protocol.reward, contingency == "omission"
        if call == "hit":
            trial.entered_ns["target_hold"] = time_ns
        if call != ("timeout" if omission else "hit"):
            outcome: str = "omitted" if call == "hit" else call
            table.trials.end(time_ns, outcome, self._referee.penalty_ns(call))
            return
        self._vetoes.note_win(time_ns)
        # Doing nothing earns only if all of the trial was seen. A delay does not launder a doubt.
        doubt = self._doubt if omission else None
        if reward.delay_ms:
            doubt = doubt or table.gate.doubt(time_ns, from_spikes=True)
        if contingency in ("extinction", "degraded") or self._luck.fraction() >= reward.probability:
            outcome = "withheld"
        elif doubt:
            table.emit(Refusal(time_ns, reading.block.label, "bmi", doubt))
            outcome = "refused"
        else:
            self._due_ns = time_ns + reward.delay_ms * NS_PER_MS
            return
        table.trials.end(time_ns, outcome)
        table.schedule.successes += outcome == "withheld"

"""The BMI block: the target's rate settles each trial, and the contingency says what follows."""

from collections.abc import Callable
from math import isnan, nan

from typing_extensions import override

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.blocks import BlockContext, BlockLogic
from bmiloop.engine.chance import Chance
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import CursorTracker, Goal
from bmiloop.engine.silence import SilenceVeto
from bmiloop.engine.transitions import BMI_ENDINGS, OMISSION_ENDINGS, WIN, CursorAction
from bmiloop.engine.trials import ALL_DIRECTIONS, OpenTrial
from bmiloop.geometry import DOWN, UP
from bmiloop.messages import Refusal
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block


class BmiLogic(BlockLogic):
    """The one reward rule. Sessions and every prediction run this same class."""

    def __init__(
        self, context: BlockContext, goal: Callable[[], Goal], silence: SilenceVeto
    ) -> None:
        super().__init__(context)
        self._trials = context.trials
        self._goal = goal  # gives the one that is now in force
        self._silence = silence
        self._tracker = CursorTracker(context.protocol.rule)
        self._reward_chance = Chance(context.seed, "reward")
        self._free_chance = Chance(context.seed, "free")
        self._reward_due_ns: int | None = None  # once the trial is won
        self._fully_seen = True  # no gap or veto has fallen in the trial
        self._n_free_owed = 0
        self.hits = 0  # how often the cursor has reached its target, paid or not

    @override
    def follow(self, protocol: Protocol) -> None:
        self._tracker.use(protocol.rule)

    @override
    def begin_trial(self, reading: Reading, block: Block) -> None:
        goal = self._goal()
        has_returned = self._tracker.has_returned(goal, reading.rate_hz if reading.whole else nan)
        if has_returned and self._trials.interval_is_over(reading.time_ns):
            two_targets = goal.side == "both"
            directions = (DOWN, UP) if two_targets else ALL_DIRECTIONS
            trial = self._trials.begin(reading.time_ns, block.label, "go", directions)
            self._tracker.begin(reading.time_ns, downward=two_targets and trial.direction == DOWN)
            self._reward_due_ns = None
            self._fully_seen = True

    @override
    def place_cursor(self, reading: Reading) -> float:
        if self._trials.current and self._reward_due_ns is not None:
            return 1.0
        if isnan(reading.rate_hz):
            return 0.0
        return self._tracker.cursor(self._goal(), reading.rate_hz)

    @override
    def judge(self, reading: Reading, block: Block) -> None:
        if trial := self._trials.current:
            if self._reward_due_ns is None and (action := self._follow_cursor(reading)):
                self._settle(trial, action, reading, block)
            if self._reward_due_ns is not None and reading.time_ns >= self._reward_due_ns:
                self._context.win(reading.time_ns, "bmi", reading.whole)
        if block.contingency == "degraded":
            self._give_free_reward(reading.time_ns, block)

    def _give_free_reward(self, time_ns: int, block: Block) -> None:
        """One that falls too soon after another waits, or fewer would come than were asked for."""
        context = self._context
        if self._free_chance.fraction() < block.free_per_min * context.protocol.step_ms / 60_000:
            self._n_free_owed += 1
        if self._n_free_owed and not context.gate.must_wait(time_ns, "free"):
            self._n_free_owed -= 1
            context.pay(time_ns, "free")

    def _follow_cursor(self, reading: Reading) -> CursorAction | None:
        rate_hz, goal = reading.rate_hz, self._goal()
        if not reading.can_earn:
            self._fully_seen = False
        if reading.whole:
            return self._tracker.follow(reading.time_ns, goal, rate_hz)
        # A gap breaks a hold. With no hold the hit stands, and the gate refuses its reward.
        if self._context.protocol.rule.hold_ms:
            rate_hz = nan
        action = self._tracker.follow(reading.time_ns, goal, rate_hz)
        # Missing spikes look like a move towards the lower target, which is no fault of the animal.
        return None if action == "wrong_target" else action

    def _settle(
        self, trial: OpenTrial, action: CursorAction, reading: Reading, block: Block
    ) -> None:
        penalty_ns = self._context.protocol.rule.timeout_ms * NS_PER_MS
        if action == "hit":
            self.hits += 1
            trial.entered_ns["target_hold"] = reading.time_ns
            penalty_ns = 0
        ending = (OMISSION_ENDINGS if block.contingency == "omission" else BMI_ENDINGS)[action]
        if ending == WIN:
            self._follow_win(reading, block)
        else:
            self._trials.end(reading.time_ns, ending, penalty_ns)

    def _follow_win(self, reading: Reading, block: Block) -> None:
        context, time_ns = self._context, reading.time_ns
        reward = context.protocol.reward
        self._silence.note_win(time_ns)
        pays = block.contingency not in ("extinction", "degraded")
        if not pays or self._reward_chance.fraction() >= reward.probability:
            self._trials.end(time_ns, "withheld")
            context.schedule.successes += 1
        elif doubt := self._doubt(reading, block):
            context.emit(Refusal(time_ns, block.label, "bmi", doubt))
            self._trials.end(time_ns, "refused")
        else:
            self._reward_due_ns = time_ns + reward.delay_ms * NS_PER_MS

    def _doubt(self, reading: Reading, block: Block) -> str | None:
        """A reason to refuse this win that the gate could not see for itself."""
        # Omission rewards the absence of a hit, and a hit could have been missed.
        if block.contingency == "omission" and not self._fully_seen:
            return "trial not fully seen"
        # Check for gaps now: by the time a delayed reward is due, this window is gone.
        if self._context.protocol.reward.delay_ms:
            return self._context.gate.doubt(reading.time_ns, reading.whole)
        return None

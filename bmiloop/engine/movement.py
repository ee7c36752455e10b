"""The movement block: the centre-out task of Engelhard et al. (2019), one hand sample at a time.

The subject brings the cursor to the origin and grips, holds there before and after the target
appears, sets off when the origin disappears, and holds on the target.
"""

from collections import deque
from math import dist, isfinite

from typing_extensions import override

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.blocks import BlockContext, BlockLogic
from bmiloop.engine.chance import Chance
from bmiloop.engine.hand import HAND_LOST_NS, SPEED_SPAN_NS, HandSample
from bmiloop.engine.reading import Reading
from bmiloop.engine.transitions import REACH_ENDINGS, REACH_PHASES, WIN, HandAction
from bmiloop.engine.trials import OpenTrial
from bmiloop.geometry import Point, along
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_ORIGIN: Point = (0.0, 0.0, 0.0)


class MovementLogic(BlockLogic):
    """Begins trials on ticks, and takes them through their phases as the hand's samples come."""

    def __init__(self, context: BlockContext) -> None:
        super().__init__(context)
        self._settings = context.protocol.movement
        self._chance = Chance(context.seed, "hold")
        self._recent: deque[HandSample] = deque(maxlen=1000)
        self._hold_ms = 0  # drawn anew for each of the two holds at the origin

    @override
    def follow(self, protocol: Protocol) -> None:
        self._settings = protocol.movement

    @override
    def begin_trial(self, reading: Reading, block: Block) -> None:
        if self._context.trials.interval_is_over(reading.time_ns):
            self._context.trials.begin(reading.time_ns, block.label, "origin")

    @override
    def judge(self, reading: Reading, block: Block) -> None:
        trial = self._context.trials.current
        if trial and self._hand_is_lost(trial, reading.time_ns):
            self._end(trial, "lost", reading.time_ns)

    def follow_hand(self, trial: OpenTrial, sample: HandSample, now_ns: int) -> None:
        """Take the trial one sample further.

        A sample that came late is judged at its own time. But a reward cannot be given in the
        past, so if it ends the trial, it does so at `now_ns`.
        """
        if not self._is_usable(trial, sample):
            return
        was_lost = self._hand_is_lost(trial, sample.time_ns)
        self._recent.append(sample)
        action = "lost" if was_lost else self._action(trial, sample)
        if action is None:
            return
        if phase := REACH_PHASES.get((trial.phase, action)):
            if phase in ("hold", "target"):
                settings = self._settings
                self._hold_ms = self._chance.between(settings.hold_min_ms, settings.hold_max_ms)
            self._context.trials.enter(trial, phase, sample.time_ns)
        else:
            self._end(trial, action, now_ns)

    def _is_usable(self, trial: OpenTrial, sample: HandSample) -> bool:
        is_newest = not self._recent or sample.time_ns > self._recent[-1].time_ns
        is_finite = all(map(isfinite, (*sample.position_mm, sample.grip_n)))
        return is_newest and is_finite and sample.time_ns >= trial.start_ns

    def _hand_is_lost(self, trial: OpenTrial, time_ns: int) -> bool:
        heard_ns = max(self._recent[-1].time_ns, trial.start_ns) if self._recent else trial.start_ns
        return time_ns - heard_ns > HAND_LOST_NS

    def _action(self, trial: OpenTrial, sample: HandSample) -> HandAction | None:
        """What the hand has done, as far as this phase is concerned."""
        settings = self._settings
        elapsed_ms = (sample.time_ns - trial.entered_ns[trial.phase]) / NS_PER_MS
        gripping = settings.min_grip_n == 0 or sample.grip_n >= settings.min_grip_n
        at_origin = self._is_near(sample, _ORIGIN)
        at_target = self._is_near(sample, along(trial.direction, settings.distance_mm))
        if trial.phase == "origin":
            if at_origin and gripping:
                return "arrived"
            return "timed_out" if elapsed_ms > settings.start_limit_ms else None
        if not gripping:
            return "let_go"
        if trial.phase == "go":
            if elapsed_ms > settings.reach_limit_ms:
                return "timed_out"
            if trial.onset_ns is None and self._speed_mm_per_s() >= settings.onset_mm_per_s:
                trial.onset_ns = sample.time_ns
            return "arrived" if at_target else None
        if trial.phase == "target_hold":
            return _holding(at_target, elapsed_ms, settings.target_hold_ms)
        return _holding(at_origin, elapsed_ms, self._hold_ms)

    def _end(self, trial: OpenTrial, action: HandAction, time_ns: int) -> None:
        ending = REACH_ENDINGS[trial.phase][action]
        if ending == WIN:
            self._context.win(time_ns, "movement")
        else:
            self._context.trials.end(time_ns, ending)

    def _is_near(self, sample: HandSample, centre_mm: Point) -> bool:
        return dist(sample.position_mm, centre_mm) <= self._settings.radius_mm

    def _speed_mm_per_s(self) -> float:
        now = self._recent[-1]
        for then in reversed(self._recent):
            if (span_ns := now.time_ns - then.time_ns) >= SPEED_SPAN_NS:
                return dist(now.position_mm, then.position_mm) * NS_PER_S / span_ns
        return 0.0


def _holding(in_place: bool, elapsed_ms: float, hold_ms: int) -> HandAction | None:
    if not in_place:
        return "left"
    return "held" if elapsed_ms >= hold_ms else None

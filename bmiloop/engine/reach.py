"""The centre-out task of Engelhard et al. (2019), one hand sample at a time.

    origin -> hold -> target -> go -> target_hold -> success

The subject brings the cursor to the origin and grips, holds there before and after the target
appears, sets off when the origin disappears, and holds on the target.
"""

from collections import deque
from math import dist, isfinite
from typing import NamedTuple

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.chance import Chance
from bmiloop.engine.trials import OpenTrial, Trials
from bmiloop.geometry import Point, along
from bmiloop.messages import PhaseName
from bmiloop.protocol.tables import MovementSettings

SUCCESS = "success"
HAND_LOST_NS = 250 * NS_PER_MS  # nobody can vouch for a hold across a longer silence
SPEED_SPAN_NS = 30 * NS_PER_MS  # between neighbouring samples, sensor noise looks like speed
_ORIGIN: Point = (0.0, 0.0, 0.0)


class HandSample(NamedTuple):
    time_ns: int
    position_mm: Point
    grip_n: float


class Reach:
    def __init__(self, settings: MovementSettings, seed: int, trials: Trials) -> None:
        self._settings = settings
        self._chance = Chance(seed, "hold")
        self._trials = trials
        self._recent: deque[HandSample] = deque(maxlen=1000)
        self._hold_ms = 0

    def check_silence(self, trial: OpenTrial, time_ns: int) -> str | None:
        heard_ns = max(self._recent[-1].time_ns, trial.start_ns) if self._recent else trial.start_ns
        return "hand_lost" if time_ns - heard_ns > HAND_LOST_NS else None

    def follow(self, trial: OpenTrial, sample: HandSample) -> str | None:
        """Take the trial one sample further, and give its outcome if that ends it."""
        if not all(map(isfinite, (*sample.position_mm, sample.grip_n))):
            return None
        if self._recent and sample.time_ns <= self._recent[-1].time_ns:
            return None
        if sample.time_ns < trial.start_ns:
            return None
        silence = self.check_silence(trial, sample.time_ns)
        self._recent.append(sample)
        return silence or self._judge(trial, sample)

    def _judge(self, trial: OpenTrial, sample: HandSample) -> str | None:
        settings = self._settings
        elapsed_ms = (sample.time_ns - trial.entered_ns[trial.phase]) / NS_PER_MS
        gripping = settings.min_grip_n == 0 or sample.grip_n >= settings.min_grip_n
        at_origin = self._within(sample, _ORIGIN)
        at_target = self._within(sample, along(trial.direction, settings.distance_mm))
        match trial.phase:
            case "origin" if at_origin and gripping:
                self._enter(trial, "hold", sample)
            case "origin":
                return "no_start" if elapsed_ms > settings.start_limit_ms else None
            case _ if not gripping:
                return "grip_released"
            case "hold" | "target" if not at_origin:
                return "left_origin" if trial.phase == "hold" else "early_start"
            case "hold" | "target" if elapsed_ms >= self._hold_ms:
                self._enter(trial, "target" if trial.phase == "hold" else "go", sample)
            case "go" if elapsed_ms > settings.reach_limit_ms:
                return "too_slow"
            case "go":
                if trial.onset_ns is None and self._speed_mm_per_s() >= settings.onset_mm_per_s:
                    trial.onset_ns = sample.time_ns
                if at_target:
                    self._enter(trial, "target_hold", sample)
            case "target_hold" if not at_target:
                return "left_target"
            case "target_hold" if elapsed_ms >= settings.target_hold_ms:
                return SUCCESS
        return None

    def _enter(self, trial: OpenTrial, phase: PhaseName, sample: HandSample) -> None:
        if phase in ("hold", "target"):
            settings = self._settings
            self._hold_ms = self._chance.between(settings.hold_min_ms, settings.hold_max_ms)
        self._trials.enter(trial, phase, sample.time_ns)

    def _within(self, sample: HandSample, centre_mm: Point) -> bool:
        return dist(sample.position_mm, centre_mm) <= self._settings.radius_mm

    def _speed_mm_per_s(self) -> float:
        now = self._recent[-1]
        for then in reversed(self._recent):
            if (span_ns := now.time_ns - then.time_ns) >= SPEED_SPAN_NS:
                return dist(now.position_mm, then.position_mm) * NS_PER_S / span_ns
        return 0.0

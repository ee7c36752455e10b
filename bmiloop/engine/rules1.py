"""Where version 1 of the rules differs from the present one, so that its sessions still verify.

It also checks no member of the target, and logs no alarm.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

from typing_extensions import override

from bmiloop.engine import conditioning, gate
from bmiloop.engine.fit import candidate_thresholds
from bmiloop.engine.meter import Window
from bmiloop.engine.predict import HitCounter
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import make_goal
from bmiloop.messages import Cause
from bmiloop.protocol import Protocol


def without_member_checks(protocol: Protocol) -> Protocol:
    """The protocol as these rules read it."""
    veto = protocol.veto.model_copy(update={"check_target": False})
    return protocol.model_copy(update={"veto": veto})


class Gate(gate.Gate):
    """It only refuses. No reward waits for it, and trials go on at a cap and in a fault."""

    @override
    def must_wait(self, time_ns: int, cause: Cause) -> bool:
        return False

    @property
    @override
    def stops_clock(self) -> bool:
        return False

    @property
    @override
    def stops_trials(self) -> bool:
        return False


class Conditioning(conditioning.Conditioning):
    """It learns from pauses too, and fits at once, as if hits always fell with the threshold.

    A new target must be named, and it takes over the last one's threshold.
    """

    least_debt = 0
    can_draw_again = False

    @override
    def remember(self, window: Window, paused: bool) -> None:
        super().remember(window, paused=False)

    @override
    def _fit_to_new_target(self) -> None:
        self.drop_fit()

    @override
    def _count_vetoed_tick(self) -> None:
        pass

    @override
    def _fit_baseline(self, n_ticks: int, output_is_high: bool) -> bool | None:
        return self._fit_at_once(n_ticks)

    @override
    def _refit(self, is_due: bool) -> None:
        if is_due:
            self._fit_at_once(self.threshold.memory_ticks)

    def _fit_at_once(self, n_ticks: int) -> bool:
        readings = list(self._past_readings(n_ticks))
        aim = self.threshold.begin_fit()
        if not self._is_enough(readings):
            return False
        self.threshold.move(self._nearest(readings, aim.hits_per_tick * len(readings)))
        return True

    def _nearest(self, readings: Sequence[Reading], wanted_hits: float) -> float:
        protocol, side = self._protocol, self.threshold.goal.side
        candidates = candidate_thresholds(readings, side, protocol)
        if side in ("above", "band"):
            candidates = sorted({max(hz, protocol.auto.min_hz) for hz in candidates})

        @cache
        def shortfall(threshold_hz: float) -> float:
            goal = make_goal(protocol, side, threshold_hz)
            return wanted_hits - HitCounter(protocol, goal).run(readings)

        first_short = bisect_left(candidates, 0.0, key=shortfall)
        neighbours = candidates[max(first_short - 1, 0) : first_short + 1]
        return min(neighbours, key=lambda hz: abs(shortfall(hz)))

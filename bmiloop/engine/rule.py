"""The conditioning rule: from a count to a rate, to a cursor, to a reward that is due."""

from collections.abc import Iterable

from bmiloop.protocol import Protocol


def rate_hz(count: float, window_ms: int) -> float:
    # One rounding only, so a rate that equals the threshold on paper equals it here.
    return count * 1000 / window_ms


def cursor_position(rate_hz: float, threshold_hz: float) -> float:
    return min(rate_hz / threshold_hz, 1.0)


class TrialClock:
    """Knows whether a tick falls in a trial or in the interval after one."""

    def __init__(self, iti_ns: int) -> None:
        self._iti_ns = iti_ns
        self._next_trial_ns: int | None = None

    def allows_trial(self, time_ns: int) -> bool:
        return self._next_trial_ns is None or time_ns >= self._next_trial_ns

    def reward_is_due(self, time_ns: int, cursor: float) -> bool:
        return cursor >= 1 and self.allows_trial(time_ns)

    def end_trial(self, time_ns: int) -> None:
        self._next_trial_ns = time_ns + self._iti_ns


def reward_ticks(rates_hz: Iterable[float], threshold_hz: float, protocol: Protocol) -> list[int]:
    """At which of these consecutive ticks a reward would fall due."""
    clock = TrialClock(protocol.iti_ns)
    step_ns = protocol.step_ns
    ticks = []
    for tick, rate in enumerate(rates_hz):
        if clock.reward_is_due(tick * step_ns, cursor_position(rate, threshold_hz)):
            clock.end_trial(tick * step_ns)
            ticks.append(tick)
    return ticks


def count_rewards(rates_hz: Iterable[float], threshold_hz: float, protocol: Protocol) -> int:
    return len(reward_ticks(rates_hz, threshold_hz, protocol))

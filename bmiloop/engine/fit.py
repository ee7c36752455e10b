"""The search for a threshold, over the values that a stretch of firing can tell apart."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache
from statistics import median

from bmiloop.engine.predict import count_hits, predict_rewards
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import Goal, make_goal
from bmiloop.engine.threshold import other_side
from bmiloop.messages import Reward, Side
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_MOST_SWEPT = 150


def candidate_thresholds(
    readings: Sequence[Reading], side: Side, protocol: Protocol
) -> list[float]:
    """Each threshold that would decide differently, from the easiest to the hardest."""
    rule = protocol.rule
    seen_hz = [reading.rate_hz for reading in readings if reading.can_earn]
    usual_hz = median(seen_hz or [0.0])
    if side == "below":
        return sorted({usual_hz, *(rate for rate in seen_hz if rate < usual_hz)}, reverse=True)
    floor_hz = protocol.auto.min_hz
    if side == "both":
        floor_hz += rule.origin_hz
        seen_hz = [rule.origin_hz + abs(rate - rule.origin_hz) for rate in seen_hz]
    elif side == "band" or rule.return_to is not None:
        # Below the usual rate, a band is missed from above, and the cursor fails to return.
        floor_hz = max(floor_hz, usual_hz)
    return sorted({floor_hz, *(rate for rate in seen_hz if rate > floor_hz)})


def fit_threshold(
    readings: Sequence[Reading], wanted_hits: float, side: Side, protocol: Protocol
) -> float:
    """The threshold that comes nearest to so many hits over these readings."""
    candidates = candidate_thresholds(readings, side, protocol)

    @cache
    def shortfall(threshold_hz: float) -> float:
        return wanted_hits - count_hits(protocol, make_goal(protocol, side, threshold_hz), readings)

    first_short = bisect_left(candidates, 0.0, key=shortfall)
    neighbours = candidates[max(first_short - 1, 0) : first_short + 1]
    return min(neighbours, key=lambda hz: abs(shortfall(hz)))


def sweep_thresholds(
    protocol: Protocol, block: Block, readings: Sequence[Reading], seed: int
) -> Iterator[tuple[Goal, list[Reward]]]:
    """Up to 150 candidate goals for this block, each with the rewards that it would pay."""
    side = protocol.rule.side
    if block.contingency == "reversal":
        side = other_side(side)
    candidates = candidate_thresholds(readings, side, protocol)
    for threshold_hz in candidates[:: len(candidates) // _MOST_SWEPT + 1]:
        goal = make_goal(protocol, side, threshold_hz)
        yield goal, predict_rewards(protocol, block, goal, readings, seed)

"""The search for a threshold, over the values that a stretch of firing can tell apart."""

from collections.abc import Generator, Iterator, Sequence
from math import ceil
from statistics import median
from typing import TypeAlias, TypeVar

from bmiloop.engine.predict import HitCounter, predict_rewards
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.rule import Goal, make_goal
from bmiloop.engine.threshold import Aim, other_side
from bmiloop.messages import Reward, Side
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

SLICE_TICKS = 600  # about a millisecond of work
_MOST_SWEPT = 150
_MOST_SCANNED = 24

_Result = TypeVar("_Result")
Work: TypeAlias = Generator[None, None, _Result]  # it yields after each slice


def candidate_thresholds(
    readings: Sequence[Reading], side: Side, protocol: Protocol
) -> list[float]:
    """Each threshold that would decide differently, from the easiest to the hardest."""
    rule = protocol.rule
    seen_hz = [reading.rate_hz for reading in readings if reading.can_earn]
    usual_hz = median(seen_hz or [0.0])
    if side == "below":
        return sorted({usual_hz, *(rate for rate in seen_hz if rate < usual_hz)}, reverse=True)
    # Where down units outweigh the up ones, the floor lies so far above the usual rate.
    floor_hz = protocol.auto.min_hz + min(usual_hz, 0)
    if side == "both":
        floor_hz = protocol.auto.min_hz + rule.origin_hz
        seen_hz = [rule.origin_hz + abs(rate - rule.origin_hz) for rate in seen_hz]
    elif side == "band" or rule.return_to is not None:
        # Below the usual rate, a band is missed from above, and the cursor fails to return.
        floor_hz = max(floor_hz, usual_hz)
    return sorted({floor_hz, *(rate for rate in seen_hz if rate > floor_hz)})


def fit_threshold(
    readings: Sequence[Reading], aim: Aim, side: Side, protocol: Protocol
) -> Work[float]:
    """Find the threshold whose hits over these readings come nearest to the aim.

    An easier threshold may give fewer hits, since the cursor must return from nearer the origin.
    So the search goes from the hardest on, and stops at the first that gives enough.
    """
    candidates = _from_the_hardest(readings, side, protocol)
    per_tick: dict[int, float] = {}  # the hits of each candidate that has been tried, by its place

    def gives_enough(place: int) -> Work[bool]:
        counter = HitCounter(protocol, make_goal(protocol, side, candidates[place]))
        for first in range(0, len(readings), SLICE_TICKS):
            yield
            per_tick[place] = counter.run(readings[first : first + SLICE_TICKS]) / len(readings)
        return per_tick[place] >= aim.hits_per_tick

    last = len(candidates) - 1
    harder = None
    for easier in [*range(0, last, ceil(len(candidates) / _MOST_SCANNED)), last]:
        if (yield from gives_enough(easier)):
            break
        harder = easier
    else:
        return candidates[_peak(per_tick)]
    if harder is None:
        return candidates[easier]
    while easier - harder > 1:
        middle = (harder + easier) // 2
        harder, easier = (harder, middle) if (yield from gives_enough(middle)) else (middle, easier)
    return candidates[min((easier, harder), key=lambda place: aim.miss(per_tick[place]))]


def _from_the_hardest(readings: Sequence[Reading], side: Side, protocol: Protocol) -> list[float]:
    """The candidates, after one that is a spike beyond every rate seen, if there can be one."""
    candidates = candidate_thresholds(readings, side, protocol)[::-1]
    beyond_hz = candidates[0] + rate_hz(-1 if side == "below" else 1, protocol.window_ms)
    return candidates if protocol.threshold_needs(beyond_hz, side) else [beyond_hz, *candidates]


def _peak(hits: dict[int, float]) -> int:
    """The place with the most hits. Each is averaged with its neighbours, as the hits are few."""
    places, counts = list(hits), list(hits.values())
    before, after = [counts[0], *counts[:-1]], [*counts[1:], counts[-1]]
    smoothed = map(sum, zip(before, counts, after, strict=True))
    return max(zip(smoothed, places, strict=True))[1]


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

"""What the operator wants to know of a unit before making it the target."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

INTERVAL_EDGES_MS = np.logspace(np.log10(0.5), np.log10(2000), 25)
REFRACTORY_NS = 2 * NS_PER_MS
_LEAST_BINS = 4


class Candidate(NamedTuple):
    """One unit's recent firing."""

    rate_hz: float
    intervals: Int64s  # how many fall between each two of `INTERVAL_EDGES_MS`
    too_short: float  # the share under 2 ms, which one neuron hardly gives
    change: float | None  # its rate in the later half of the time, over that in the earlier

    def describe(self) -> str:
        """In a few words."""
        text = f"{self.rate_hz:.1f} Hz, {self.too_short:.1%} of intervals under 2 ms"
        return text if self.change is None else f"{text}, rate changed by {self.change - 1:+.0%}"


def examine_unit(train_ns: Int64s, span_ns: int, course_hz: Float64s) -> Candidate:
    """`train_ns` has its spikes of the last `span_ns` in order. `course_hz` is its binned rate."""
    intervals_ns = np.diff(train_ns)
    in_range_ms = np.clip(intervals_ns / NS_PER_MS, INTERVAL_EDGES_MS[0], INTERVAL_EDGES_MS[-1])
    earlier_hz, later_hz = np.array_split(course_hz, 2)
    can_compare = len(course_hz) >= _LEAST_BINS and earlier_hz.any()
    return Candidate(
        rate_hz=len(train_ns) * NS_PER_S / max(span_ns, 1),
        intervals=np.histogram(in_range_ms, INTERVAL_EDGES_MS)[0],
        too_short=float((intervals_ns < REFRACTORY_NS).sum() / max(len(intervals_ns), 1)),
        change=float(later_hz.mean() / earlier_hz.mean()) if can_compare else None,
    )

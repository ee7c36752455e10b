"""Whether a run of spikes keeps time as only a machine does.

Even a regular neuron varies its intervals by a tenth or so, and so drifts against any clock.
"""

from collections.abc import Sequence
from math import cos, gcd, pi, sin
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.jit import kernel

SHORT_RUN, LONG_RUN = 64, 256  # spikes

_FUNDAMENTALS_HZ = 50, 60
_MAINS_HZ = *_FUNDAMENTALS_HZ, 100, 120, 150, 180
_CYCLE_OF_10_HZ_NS = NS_PER_S // 10
# Mains shows at a harmonic only if it crosses the threshold more than once in each cycle.
_LEAST_RATE_FOR_HARMONICS_HZ = 40
# Vector strengths, which are 1 if all spikes fall at one phase. The long run finds mains amid as
# many of the neuron's own spikes. Poisson spikes reach either in under one run in 10**13.
_LOCKED = {SHORT_RUN: 0.7, LONG_RUN: 0.45}
_UNLOCKED = 0.4
# A bout of mains: so many of so many intervals in a row are one cycle long, to within this.
_BOUT_CYCLES, _BOUT_INTERVALS, _BOUT_WITHIN_NS = 16, 20, NS_PER_MS // 2
_SAME_WITHIN, _SAME_WITHIN_NS = 0.02, NS_PER_MS // 10  # for intervals, whichever is more
_REGULAR, _IRREGULAR = 0.5, 0.25  # shares of intervals that are the same


class Rhythm(NamedTuple):
    """What a run of spikes looks like. It may be neither of the two."""

    clock_hz: float | None  # the frequency that it keeps, if it keeps one
    is_natural: bool = False


def find_rhythm(spikes_ns: Sequence[int]) -> Rhythm:
    """Judge the last of these spike times, which are in order and at least `SHORT_RUN` many."""
    time_ns = np.asarray(spikes_ns[-LONG_RUN:], np.int64)
    intervals_ns = time_ns[1 - SHORT_RUN :] - time_ns[-SHORT_RUN:-1]
    usual_ns = np.sort(intervals_ns).item(len(intervals_ns) // 2)
    share, share_of_time, grain_ns = _compare_intervals(intervals_ns, usual_ns)
    # The intervals within a neuron's bursts can be alike, but they fill little of its time.
    if share > _REGULAR and share_of_time > _REGULAR:
        return Rhythm(NS_PER_S / usual_ns if usual_ns else None)
    if grain_ns * _MAINS_HZ[0] > NS_PER_S:
        return Rhythm(None)  # Times that were rounded so coarsely would all seem to be locked.

    # Locking finds mains even if it skips cycles, jitters, or is mixed with the neuron's spikes.
    locking = {n: _vector_strengths(time_ns[-n:]) for n in _LOCKED if n <= len(time_ns)}
    for n, strengths in locking.items():
        rate_hz = n * NS_PER_S / max(spikes_ns[-1] - spikes_ns[-n], 1)
        tried_hz = _MAINS_HZ if rate_hz >= _LEAST_RATE_FOR_HARMONICS_HZ else _FUNDAMENTALS_HZ
        for hz, strength in zip(tried_hz, strengths, strict=False):
            if strength > _LOCKED[n]:
                return Rhythm(float(hz))
    for hz in _FUNDAMENTALS_HZ:
        if _has_bout(intervals_ns, NS_PER_S / hz):
            return Rhythm(float(hz))
    return Rhythm(None, share < _IRREGULAR and max(locking[SHORT_RUN]) < _UNLOCKED)


@kernel
def _compare_intervals(intervals_ns: Int64s, usual_ns: int) -> tuple[float, float, int]:
    """The share that are usual, by number and by time, and their greatest common divisor."""
    within_ns = max(usual_ns * _SAME_WITHIN, _SAME_WITHIN_NS)
    n_same = same_ns = total_ns = grain_ns = 0
    for interval_ns in intervals_ns:
        total_ns += interval_ns
        grain_ns = gcd(grain_ns, interval_ns)
        if abs(interval_ns - usual_ns) <= within_ns:
            n_same += 1
            same_ns += interval_ns
    return n_same / len(intervals_ns), same_ns / max(total_ns, 1), grain_ns


def _vector_strengths(time_ns: Int64s) -> list[float]:
    """How closely the spikes keep to one phase of each of `_MAINS_HZ`."""
    return [abs(total) / len(time_ns) for total in _sum_phases(time_ns)]


@kernel
def _sum_phases(time_ns: Int64s) -> tuple[complex, ...]:
    """The sum of the spikes' phases as unit vectors, at each of `_MAINS_HZ`."""
    at_50 = at_60 = at_100 = at_120 = at_150 = at_180 = 0j
    for spike_ns in time_ns:
        # All six are multiples of 10 Hz, so one sine and one cosine give them all.
        angle = 2 * pi * (spike_ns % _CYCLE_OF_10_HZ_NS) / _CYCLE_OF_10_HZ_NS
        of_10 = complex(cos(angle), sin(angle))
        of_50 = (of_10 * of_10) * (of_10 * of_10) * of_10
        of_60 = of_50 * of_10
        at_50 += of_50
        at_60 += of_60
        at_100 += of_50 * of_50
        at_120 += of_60 * of_60
        at_150 += of_50 * of_50 * of_50
        at_180 += of_60 * of_60 * of_60
    return at_50, at_60, at_100, at_120, at_150, at_180


@kernel
def _has_bout(intervals_ns: Int64s, cycle_ns: float) -> bool:
    """Whether nearly all of some intervals in a row are one cycle long."""
    n_cycles = 0
    for last, interval_ns in enumerate(intervals_ns):
        if abs(interval_ns - cycle_ns) <= _BOUT_WITHIN_NS:
            n_cycles += 1
        first = last - _BOUT_INTERVALS
        if first >= 0 and abs(intervals_ns[first] - cycle_ns) <= _BOUT_WITHIN_NS:
            n_cycles -= 1
        if n_cycles >= _BOUT_CYCLES:
            return True
    return False

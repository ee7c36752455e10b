"""Whether a run of spikes keeps time as only a machine does.

Even a regular neuron varies its intervals by a tenth or so, and so drifts against any clock.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmiloop.clock import NS_PER_MS, NS_PER_S

N_SPIKES = 64  # Poisson spikes lock to a given frequency in about one such run in 10**13

_MAINS_HZ = np.array([50, 60, 100, 120, 150, 180])
_N_FUNDAMENTALS = 2
# Mains shows at a harmonic only if it crosses the threshold more than once in each cycle.
_LEAST_RATE_FOR_HARMONICS_HZ = 40
_LOCKED, _UNLOCKED = 0.7, 0.5  # vector strengths: 1 if all spikes fall at one phase
_SAME_WITHIN, _SAME_WITHIN_NS = 0.02, NS_PER_MS // 10  # for intervals, whichever is more
_REGULAR, _IRREGULAR = 0.5, 0.25  # shares of intervals that are the same


class Rhythm(NamedTuple):
    """What a run of spikes looks like. It may be neither of the two."""

    clock_hz: float | None  # the frequency that it keeps, if it keeps one
    is_natural: bool


def find_rhythm(spikes_ns: Sequence[int]) -> Rhythm:
    """Judge `N_SPIKES` spike times, which are in order."""
    time_ns = np.array(spikes_ns) - spikes_ns[0]
    span_ns, intervals_ns = int(time_ns[-1]), time_ns[1:] - time_ns[:-1]
    # Locking finds mains even if it skips cycles, jitters, or is mixed with the neuron's spikes.
    cycles = np.outer(_MAINS_HZ, time_ns / NS_PER_S)
    locking = np.abs(np.exp(2j * np.pi * cycles).sum(axis=1)) / len(time_ns)
    is_dense = len(time_ns) * NS_PER_S >= _LEAST_RATE_FOR_HARMONICS_HZ * span_ns
    (locked,) = np.nonzero(locking[: None if is_dense else _N_FUNDAMENTALS] > _LOCKED)

    usual_ns = int(np.sort(intervals_ns)[len(intervals_ns) // 2])
    is_same = np.abs(intervals_ns - usual_ns) <= max(usual_ns * _SAME_WITHIN, _SAME_WITHIN_NS)
    share = np.count_nonzero(is_same) / len(intervals_ns)
    # The intervals within a neuron's bursts can be alike, but they fill little of its time.
    if share > _REGULAR and intervals_ns[is_same].sum() > _REGULAR * span_ns and usual_ns:
        return Rhythm(NS_PER_S / usual_ns, is_natural=False)
    if len(locked):
        return Rhythm(float(_MAINS_HZ[locked[0]]), is_natural=False)
    return Rhythm(None, is_natural=bool(share < _IRREGULAR and locking.max() < _UNLOCKED))

"""Whether a run of spikes keeps time as only a machine does.

Even a regular neuron varies its intervals by a tenth or so, and so drifts against any clock.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

SHORT_RUN, LONG_RUN = 64, 256  # spikes

_MAINS_HZ = np.array([50, 60, 100, 120, 150, 180])
_N_FUNDAMENTALS = 2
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
    time_ns = np.array(spikes_ns[-LONG_RUN:]) - spikes_ns[-1]
    intervals_ns = np.diff(time_ns[-SHORT_RUN:])
    usual_ns = int(np.sort(intervals_ns)[len(intervals_ns) // 2])
    is_same = np.abs(intervals_ns - usual_ns) <= max(usual_ns * _SAME_WITHIN, _SAME_WITHIN_NS)
    share = np.count_nonzero(is_same) / len(intervals_ns)
    # The intervals within a neuron's bursts can be alike, but they fill little of its time.
    if share > _REGULAR and intervals_ns[is_same].sum() > _REGULAR * intervals_ns.sum():
        return Rhythm(NS_PER_S / usual_ns if usual_ns else None)
    if np.gcd.reduce(intervals_ns) * _MAINS_HZ[0] > NS_PER_S:
        return Rhythm(None)  # Times that were rounded so coarsely would all seem to be locked.

    # Locking finds mains even if it skips cycles, jitters, or is mixed with the neuron's spikes.
    phases = np.exp(np.outer(_MAINS_HZ, time_ns) * (2j * np.pi / NS_PER_S))
    locking = {n: np.abs(phases[:, -n:].sum(axis=1)) / n for n in _LOCKED if n <= len(time_ns)}
    for n, strengths in locking.items():
        if hz := _locked_hz(strengths, _LOCKED[n], rate_hz=n * NS_PER_S / max(-time_ns[-n], 1)):
            return Rhythm(hz)
    if hz := _bout_hz(intervals_ns):
        return Rhythm(hz)
    return Rhythm(None, bool(share < _IRREGULAR and locking[SHORT_RUN].max() < _UNLOCKED))


def _locked_hz(strengths: Float64s, least: float, rate_hz: float) -> float | None:
    n_tried = len(_MAINS_HZ) if rate_hz >= _LEAST_RATE_FOR_HARMONICS_HZ else _N_FUNDAMENTALS
    (locked,) = (strengths[:n_tried] > least).nonzero()
    return float(_MAINS_HZ[locked[0]]) if len(locked) else None


def _bout_hz(intervals_ns: Int64s) -> float | None:
    for hz in _MAINS_HZ[:_N_FUNDAMENTALS].tolist():
        is_cycle = np.abs(intervals_ns - NS_PER_S / hz) <= _BOUT_WITHIN_NS
        if np.convolve(is_cycle, np.ones(_BOUT_INTERVALS)).max() >= _BOUT_CYCLES:
            return float(hz)
    return None

"""How much the hand moved, from an accelerometer."""

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.arrays import Float32s, Float64s, Int64s
from bmiloop.clock import NS_PER_S


def jerk_around(
    time_ns: Int64s, acceleration_g: Float32s, events_ns: ArrayLike, offsets_ns: ArrayLike
) -> Float64s:
    """Find the size of the hand's jerk, the derivative of its acceleration, around each event.

    Parameters
    ----------
    time_ns
        The time of each sample in nanoseconds, sorted.
    acceleration_g
        (sample, axis) acceleration, in g.
    events_ns
        The time of each event, in nanoseconds.
    offsets_ns
        Where to look, in nanoseconds after each event. Negative is before it.

    Returns
    -------
    ndarray
        (event, offset) jerk in g per second. It is NaN outside the samples, and where they are five
        times as far apart as usual, or more.

    Examples
    --------
    >>> S = 10**9
    >>> ramp_g = np.array([[0, 0], [3, 4], [6, 8]])
    >>> jerk_around(np.arange(3) * S, ramp_g, [S], [-2 * S, 0]).tolist()
    [[nan, 5.0]]
    """
    time_ns = check.sorted_times("time_ns", time_ns, "sample")
    acceleration_g = check.numbers("acceleration_g", acceleration_g, "sample, axis", nan_ok=True)
    check.same_length("sample", {"time_ns": time_ns, "acceleration_g": acceleration_g})
    events, offsets = check.times("events_ns", events_ns), check.times("offsets_ns", offsets_ns)
    check.same_time_unit([], {"time_ns": time_ns, "events_ns": events}, {"offsets_ns": offsets})

    steps_ns = np.diff(time_ns)
    sizes = np.linalg.norm(np.diff(acceleration_g.astype(float), axis=0), axis=1)
    usable = (steps_ns > 0) & (steps_ns < 5 * np.median(steps_ns))
    jerk = np.append(sizes * NS_PER_S / np.where(usable, steps_ns, np.nan), np.nan)
    # A time before the first sample gets the index -1, and so the NaN at the end.
    wanted_ns = np.add.outer(events, offsets)
    return np.asarray(jerk[np.searchsorted(time_ns, wanted_ns, "right") - 1])

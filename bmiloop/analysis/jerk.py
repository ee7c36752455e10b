"""How much the hand moved, from an accelerometer."""

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.arrays import Float32s, Float64s, Int64s
from bmiloop.clock import NS_PER_S


def jerk_around(
    time_ns: Int64s, acceleration_g: Float32s, events_ns: ArrayLike, offsets_ns: ArrayLike
) -> Float64s:
    """(event, offset) sizes of the derivative of a (sample, axis) signal, in g per second.

    It is NaN where there are no samples.
    """
    steps_ns = np.diff(time_ns)
    sizes = np.linalg.norm(np.diff(acceleration_g.astype(float), axis=0), axis=1)
    usable = (steps_ns > 0) & (steps_ns < 5 * np.median(steps_ns))
    jerk = np.append(sizes * NS_PER_S / np.where(usable, steps_ns, np.nan), np.nan)
    wanted_ns = np.add.outer(np.asarray(events_ns, np.int64), np.asarray(offsets_ns, np.int64))
    return np.asarray(jerk[np.searchsorted(time_ns, wanted_ns, "right") - 1])

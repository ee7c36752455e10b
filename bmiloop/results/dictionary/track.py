"""Where the subject was: a column of --behavior, or a bmiloop session's cursor."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.errors import InputError
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options


class Track(NamedTuple):
    """The subject's position over time, and the zone of it that matters to the task."""

    name: str
    time_ns: Int64s
    values: Float64s
    zone: tuple[float, float]  # as shares of its range in the trials

    def at(self, time_ns: Int64s) -> Float64s:
        """Interpolate the position. It is NaN outside the samples, and next to a blank one."""
        origin_ns = self.time_ns[0]  # np.interp uses floats, which would round large times
        times, samples = time_ns - origin_ns, self.time_ns - origin_ns
        return np.asarray(np.interp(times, samples, self.values, left=np.nan, right=np.nan))


def find_track(data: Dataset, options: Options) -> Track | None:
    """Take the position from --behavior, or else from a bmiloop session's cursor.

    The zone of a table's position is its middle, where the paper's maze has its choice point. That
    of the cursor is the last fifth of the way to the reward.
    """
    if not options.behavior:
        if options.features:
            raise InputError("--feature names a column of --behavior. Give that table too.")
        if data.session is None or not len((ticks := data.session.ticks)["time_ns"]):
            return None
        return Track("cursor", ticks["time_ns"], ticks["cursor"], (0.8, 1.0))
    if len(options.features) > 1:
        raise InputError("Give --feature once: the column of --behavior that is position.")
    time_ns, values = data.behavior(options)
    time_ns, rows = np.unique(time_ns, return_index=True)
    (name,) = values
    return Track(name, time_ns, values[name][rows], (0.4, 0.6))

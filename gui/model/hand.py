"""The hand's last seconds, as the movement task judges them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.geometry import DIRECTIONS
from bmiloop.messages import HAND, Entry, Phase, Samples

_KEEP_EVERY_NS = 20 * NS_PER_MS
_MOST_SAMPLES, _MOST_PHASES = 600, 100
_WAYS = np.array([*DIRECTIONS, (np.nan,) * 3])  # the last is for when no target is shown


class Trace(NamedTuple):
    """Each array has a value for each sample."""

    time_ns: Int64s
    from_origin_mm: Float64s
    from_target_mm: Float64s  # NaN while no target is shown
    grip_n: Float64s


class RecentHand:
    """Follows a session's entries, and keeps up to 50 samples a second."""

    def __init__(self) -> None:
        self._time_ns: deque[int] = deque(maxlen=_MOST_SAMPLES)
        self._values: deque[list[float]] = deque(maxlen=_MOST_SAMPLES)
        self._phases: deque[Phase] = deque(maxlen=_MOST_PHASES)

    def absorb(self, entry: Entry) -> None:
        """Take the session's next entry."""
        if isinstance(entry, Phase):
            self._phases.append(entry)
        elif isinstance(entry, Samples) and entry.signal == HAND:
            rows = entry.data.reshape(-1, 4)
            for place, time_ns in enumerate(entry.time_ns.tolist()):
                if not self._time_ns or time_ns - self._time_ns[-1] >= _KEEP_EVERY_NS:
                    self._time_ns.append(time_ns)
                    self._values.append(rows[place].tolist())

    def trace(self, start_ns: int, stop_ns: int, distance_mm: float) -> Trace:
        """The samples in this span, with the targets so far from the origin."""
        time_ns = np.array(self._time_ns, np.int64)
        shown = (start_ns <= time_ns) & (time_ns <= stop_ns)
        time_ns, values = time_ns[shown], np.array(self._values).reshape(-1, 4)[shown]
        ways = [-1, *(-1 if each.direction is None else each.direction for each in self._phases)]
        phase = np.searchsorted([each.time_ns for each in self._phases], time_ns, "right")
        targets_mm = _WAYS[np.array(ways)[phase]] * distance_mm
        place_mm = values[:, :3]
        from_origin_mm, from_target_mm = np.linalg.norm([place_mm, place_mm - targets_mm], axis=2)
        return Trace(time_ns, from_origin_mm, from_target_mm, values[:, 3])

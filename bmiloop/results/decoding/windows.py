"""One feature and the spikes in the same windows: what a session hands on to its cohort."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import count_between
from bmiloop.analysis.decoding.kinematics import (
    Kinematics,
    kinematics_at,
    smoothed_rates,
    window_starts,
)
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dataset import Dataset
from bmiloop.results.decoding.features import Feature
from bmiloop.wording import counted

_FEWEST_WINDOWS = 50
_MOST_COUNTS = 50_000_000


class Windows(NamedTuple):
    """The spike counts, and a feature's value and derivatives, in each window."""

    starts_ns: Int64s
    window_ns: int
    # (window, unit), in the smallest type that holds them, since a cohort keeps every session's.
    packed_counts: NDArray[np.unsignedinteger[Any]]
    kinematics: Kinematics

    def counts(self) -> Int64s:
        """Give the (window, unit) counts in the type that the decoder takes."""
        return self.packed_counts.astype(np.int64)

    def rates_hz(self) -> Float64s:
        """Give the smoothed (window, unit) rates."""
        return smoothed_rates(self.counts(), self.starts_ns, self.window_ns)


def cut_windows(data: Dataset, feature: Feature, window_ns: int) -> Windows:
    """Cut the feature's scope into windows, keeping those where it and spikes were recorded."""
    if not (trains := [data.trains[name] for name in feature.scope.units]):
        raise NotEnoughData("there is no unit to decode from.")
    spans = [(max(a, data.start_ns), min(b, data.stop_ns)) for a, b in feature.scope.spans]
    if sum(max(b - a, 0) for a, b in spans) // window_ns * max(len(trains), 10) > _MOST_COUNTS:
        raise NotEnoughData("there are too many windows. Raise --bin-ms, or choose fewer --units.")
    starts_ns = window_starts([(a, b) for a, b in spans if a < b], window_ns, data.missing)
    middles_ns = starts_ns + window_ns // 2
    tracked = kinematics_at(middles_ns, feature.time_ns, feature.values, feature.smoothing_ns)
    known = np.isfinite(tracked.position)
    if (n := known.sum()) < _FEWEST_WINDOWS:
        raise data.lacks(
            f"{feature.name} and the spikes were both recorded in only {counted(n, 'window')} "
            f"{feature.scope.words}, and {_FEWEST_WINDOWS} are needed.",
            "Are they on the same clock? If the table counts from the start, give --from-start.",
        )
    starts_ns = starts_ns[known]
    counts = count_between(trains, starts_ns, starts_ns + window_ns)
    packed = counts.astype(np.min_scalar_type(counts.max()))
    return Windows(starts_ns, window_ns, packed, Kinematics(*np.array(tracked)[:, known]))

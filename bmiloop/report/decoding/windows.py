"""One feature and the spikes in the same windows: what a session hands on to its cohort."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import count_between
from bmiloop.analysis.decoding.kinematics import (
    Kinematics,
    kinematics_at,
    smoothed_rates,
    window_starts,
)
from bmiloop.arrays import Float64s, Int64s
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.dataset import Dataset
from bmiloop.report.decoding.features import Feature

_FEWEST_WINDOWS = 50
_MOST_COUNTS = 50_000_000


class Windows(NamedTuple):
    starts_ns: Int64s
    counts: Int64s
    rates_hz: Float64s
    kinematics: Kinematics


def cut_windows(data: Dataset, feature: Feature, window_ns: int) -> Windows:
    """Only those in which both the spikes and the feature were recorded."""
    if not (trains := [data.trains[name] for name in feature.scope.units]):
        raise NotEnoughData("there is no unit to decode from.")
    spans = [(max(a, data.start_ns), min(b, data.stop_ns)) for a, b in feature.scope.spans]
    if sum(max(b - a, 0) for a, b in spans) // window_ns * max(len(trains), 10) > _MOST_COUNTS:
        raise NotEnoughData("there are too many windows. Raise --bin-ms, or choose fewer --units.")
    starts_ns = window_starts([(a, b) for a, b in spans if a < b], window_ns, data.missing)
    middles_ns = starts_ns + window_ns // 2
    tracked = kinematics_at(middles_ns, feature.time_ns, feature.values, feature.smoothing_ns)
    if (n := np.sum(known := np.isfinite(tracked.position))) < _FEWEST_WINDOWS:
        raise data.lacks(
            f"{feature.name} and the spikes were both recorded in only {n} windows "
            f"{feature.scope.words}, and {_FEWEST_WINDOWS} are needed.",
            "Are they on the same clock?",
        )
    starts_ns = starts_ns[known]
    counts = count_between(trains, starts_ns, starts_ns + window_ns)
    rates_hz = smoothed_rates(counts, starts_ns, window_ns)
    return Windows(starts_ns, counts, rates_hz, Kinematics(*np.array(tracked)[:, known]))


def save_windows(folder: Path, feature: str, windows: Windows) -> None:
    (path := _path(folder, feature)).parent.mkdir(exist_ok=True)
    counts = windows.counts.astype(np.min_scalar_type(windows.counts.max()))
    np.savez_compressed(
        path, starts_ns=windows.starts_ns, counts=counts, **windows.kinematics._asdict()
    )


def load_windows(folder: Path, feature: str, window_ns: int) -> Windows:
    with np.load(_path(folder, feature)) as saved:
        starts_ns, counts = saved["starts_ns"], saved["counts"].astype(np.int64)
        kinematics = Kinematics(*(saved[name] for name in Kinematics._fields))
    return Windows(starts_ns, counts, smoothed_rates(counts, starts_ns, window_ns), kinematics)


def _path(folder: Path, feature: str) -> Path:
    return folder / "tables" / f"windows_{plain_name(feature)}.npz"

"""A session's windows on disk, so that a cohort can pool them without reading the session again."""

from pathlib import Path

import numpy as np

from bmiloop.analysis.decoding.kinematics import Kinematics
from bmiloop.readers.table.layout import plain_name
from bmiloop.results.decoding.features import window_ns
from bmiloop.results.decoding.windows import Windows
from bmiloop.results.numbers import Numbers
from bmiloop.results.options import Options


def save_windows(folder: Path, feature: str, windows: Windows) -> None:
    """Save one feature's windows among a report's tables."""
    (path := _path(folder, feature)).parent.mkdir(exist_ok=True)
    kinematics = windows.kinematics._asdict()
    np.savez_compressed(
        path, starts_ns=windows.starts_ns, counts=windows.packed_counts, **kinematics
    )


def load_windows(folder: Path, numbers: Numbers, options: Options) -> dict[str, Windows]:
    """Load the windows of each feature in a report's results. Other analyses have none."""
    windows = {}
    for feature in numbers.get("quality", {}):
        with np.load(_path(folder, feature)) as saved:
            kinematics = Kinematics(*(saved[name] for name in Kinematics._fields))
            windows[feature] = Windows(
                saved["starts_ns"], window_ns(options), saved["counts"], kinematics
            )
    return windows


def _path(folder: Path, feature: str) -> Path:
    return folder / "tables" / f"windows_{plain_name(feature)}.npz"

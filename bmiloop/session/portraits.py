"""A unit's waveforms as the console draws them, from a running session or a saved one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from bmiloop.arrays import Float32s, Int64s
from bmiloop.detection.shapes import (
    BASELINE_SPIKES,
    RECENT_SPIKES,
    Change,
    MeanWaveform,
    average,
    compare,
    is_rested,
)
from bmiloop.messages import Waveforms

MOST_PORTRAITS = 8
_SPIKES_SHOWN = 20


class Portrait(Struct, frozen=True):
    """One unit's latest spikes, their mean and its baseline. The arrays are flat, to be sent."""

    unit: int
    rate_hz: float
    shape: tuple[int, int]  # of one waveform: its channels and its samples
    spikes_uv: Float32s
    mean_uv: Float32s  # of the latest rested spikes, as the alarm takes it
    baseline_uv: Float32s  # empty until the unit has one
    change: Change | None


class Trail(NamedTuple):
    """Waveforms of one unit, all of one length, in the order of time."""

    time_ns: Int64s
    uv: Float32s
    rate_hz: float

    def find_baseline(self) -> MeanWaveform | None:
        """The baseline, if this trail begins at the session's start and is long enough."""
        rested = np.flatnonzero(is_rested(self.time_ns, self.time_ns))[:BASELINE_SPIKES]
        return average(self.uv[rested]) if len(rested) == BASELINE_SPIKES else None


def trails_of(unit: int, batches: Iterable[Waveforms]) -> list[Trail]:
    """A unit's waveforms among these. Another trail begins wherever their length changes."""
    runs: list[list[Trail]] = []
    for batch in batches:
        if (is_own := batch.unit == unit).any():
            own = batch.select(is_own)
            trail = Trail(own.time_ns, own.in_uv(), own.rate_hz)
            if not runs or trail.uv.shape[1:] != runs[-1][0].uv.shape[1:]:
                runs.append([])
            runs[-1].append(trail)
    return [join_trails(run) for run in runs]


def join_trails(trails: Sequence[Trail]) -> Trail:
    """These as one, with each spike once."""
    time_ns, first = np.unique(np.concatenate([t.time_ns for t in trails]), return_index=True)
    return Trail(time_ns, np.concatenate([t.uv for t in trails])[first], trails[-1].rate_hz)


def portray(unit: int, trail: Trail, baseline: MeanWaveform | None) -> Portrait:
    """The unit as it was at the end of this trail."""
    rested = np.flatnonzero(is_rested(trail.time_ns, trail.time_ns))[-RECENT_SPIKES:]
    mean = average(trail.uv[rested])
    if baseline and baseline.uv.shape != mean.uv.shape:
        baseline = None
    return Portrait(
        unit,
        trail.rate_hz,
        (mean.uv.shape[0], mean.uv.shape[1]),
        trail.uv[-_SPIKES_SHOWN:].ravel(),
        mean.uv.ravel(),
        baseline.uv.ravel() if baseline else np.empty(0, np.float32),
        compare(mean, baseline) if baseline else None,
    )

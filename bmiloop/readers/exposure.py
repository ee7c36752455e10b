"""Each unit's spikes and mean rate in the time that it was really recorded."""

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.readers.grouping import rows_by_key
from bmiloop.readers.recording import Recording, spans_of
from bmiloop.readers.spans import covers, total_ns, without


def count_recorded(recording: Recording) -> list[int]:
    """Each unit's count, without any spikes in the breaks or in its own gaps."""
    if not (recording.breaks or recording.unobserved):
        return list(recording.spike_counts)
    counts = np.array(recording.spike_counts, np.int64)
    breaks = spans_of(recording.breaks)
    own_gaps = {
        index: recording.unobserved[unit.name]
        for index, unit in enumerate(recording.units)
        if unit.name in recording.unobserved
    }
    for time_ns, unit in recording.chunks():
        is_missing = covers(breaks, time_ns)
        if own_gaps:
            for index, rows in rows_by_key(unit):
                if index in own_gaps:
                    is_missing[rows] |= covers(own_gaps[index], time_ns[rows])
        counts -= np.bincount(unit[is_missing], minlength=len(counts))
    return [*map(int, counts)]


def mean_rates_hz(recording: Recording) -> dict[str, float]:
    """Each unit's rate over the time that it was recorded; 0 if it never was."""
    span = [(recording.start_ns, recording.stop_ns)]
    recorded = without(span, spans_of(recording.breaks))
    everyone_ns, rates_hz = total_ns(recorded), {}
    for unit, count in zip(recording.units, count_recorded(recording), strict=True):
        own = recording.unobserved.get(unit.name)
        time_ns = everyone_ns if own is None else total_ns(without(recorded, own))
        rates_hz[unit.name] = count * NS_PER_S / time_ns if time_ns else 0.0
    return rates_hz

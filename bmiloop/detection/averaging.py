"""From a unit's spike times to its template: the mean waveform, on the channels that have it."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.detection.baseline import Baseline, Noise, Trains
from bmiloop.detection.spans import Spans
from bmiloop.detection.templates import MAX_TEMPLATE_CHANNELS, Template

LEAST_SPIKES = 10
_MOST_SPIKES = 500  # of a unit. The mean's own noise is then a twentieth of a spike's
_MOST_SUMMED = 1 << 27  # numbers held in memory. More units than fit need another pass
# A channel is part of the template if the mean on it exceeds all three of these.
_LEAST_SIZE_SD = 0.5  # of the channel's noise
_LEAST_STANDARD_ERRORS = 4.5  # of the mean
_LEAST_SHARE = 0.05  # of the largest channel. The reference puts a little less on every channel


class Average(NamedTuple):
    """A template, and how long after the given times its trough comes."""

    template: Template
    delay_ns: int
    n_spikes: int
    depth_sd: float  # of the trough, in standard deviations of the noise


def average_units(
    baseline: Baseline, noise: Noise, trains: Trains, names: list[str]
) -> list[Average | None]:
    """Each unit's average, or None if it has too few spikes here or none that can be seen."""
    spans, n_channels = baseline.spans, len(noise.robust_uv)
    reach = spans.tail + spans.lead  # Sorters stamp a spike at its crossing, its trough or between.
    trains = _thin(trains)
    per_pass = max(_MOST_SUMMED // ((2 * reach + 1) * n_channels), 1)
    averages: list[Average | None] = []
    for first in range(0, len(names), per_pass):
        some = names[first : first + per_pass]
        is_wanted = (trains.unit >= first) & (trains.unit < first + len(some))
        units = (trains.unit[is_wanted] - first).tolist()
        skipped = reach - 2 * spans.lead
        sums_uv = np.zeros((len(some), 2 * reach + 1 - skipped, n_channels), np.float32)
        counts = [0] * len(some)
        for spike, waveform_uv in baseline.cut(trains.time_ns[is_wanted], reach, noise):
            sums_uv[units[spike]] += waveform_uv[skipped:]
            counts[units[spike]] += 1
        for name, sum_uv, n in zip(some, sums_uv, counts, strict=True):
            has_enough = n >= LEAST_SPIKES
            averages.append(
                _trim(name, sum_uv / np.float32(n), n, noise, baseline) if has_enough else None
            )
    return averages


def _thin(trains: Trains) -> Trains:
    """At most `_MOST_SPIKES` of each unit, spread evenly."""
    by_unit = np.argsort(trains.unit, kind="stable")
    counts = np.bincount(trains.unit)
    unit = trains.unit[by_unit]
    rank = np.arange(len(unit)) - (np.cumsum(counts) - counts)[unit]
    kept = np.sort(by_unit[rank * _MOST_SPIKES % counts[unit] < _MOST_SPIKES])
    return Trains(trains.time_ns[kept], trains.unit[kept])


def _trim(
    name: str, mean_uv: Float32s, n_spikes: int, noise: Noise, baseline: Baseline
) -> Average | None:
    """Centre the mean on its deepest trough, and leave out the channels that have only noise."""
    spans = baseline.spans
    near_sd = mean_uv[spans.lead : 3 * spans.lead + 1] / noise.robust_uv
    first, electrode = np.unravel_index(near_sd.argmin(), near_sd.shape)
    waveform_uv = mean_uv[first : first + spans.lead + spans.tail]
    size_uv = np.abs(waveform_uv[spans.lead - spans.before : spans.lead + spans.after]).max(axis=0)
    error_uv = noise.with_spikes_uv / np.sqrt(n_spikes)
    least_uv = np.maximum(_LEAST_SIZE_SD * noise.robust_uv, _LEAST_STANDARD_ERRORS * error_uv)
    if -waveform_uv[spans.lead, electrode] < least_uv[electrode]:
        return None
    least_uv = np.maximum(least_uv, _LEAST_SHARE * size_uv.max())
    by_size = np.argsort(-size_uv / noise.robust_uv)
    others = by_size[(size_uv >= least_uv)[by_size] & (by_size != electrode)]
    channels = np.array([electrode, *others[: MAX_TEMPLATE_CHANNELS - 1]], np.int32)
    template = Template(name, channels, waveform_uv[:, channels] * _taper(spans)[:, None])
    delay_ns = baseline.probe.time_ns(int(first) - spans.lead)
    return Average(template, delay_ns, n_spikes, float(-near_sd.min()))


def _taper(spans: Spans) -> Float32s:
    """A template falls to zero at its ends, or subtracting it would leave a step."""
    rows = [-1, spans.lead - spans.before, spans.tail + spans.lead - spans.before]
    length = spans.lead + spans.tail
    return np.interp(np.arange(length), [*rows, length], [0, 1, 1, 0]).astype(np.float32)

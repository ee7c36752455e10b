"""A baseline's units, where there is no sorting of it.

Each spike belongs to the channel on which it is deepest, and each channel's spikes are clustered by
their shape on it and on its neighbours. The neighbours are those that show its spikes too, so
single electrodes, tetrodes and probes need no geometry.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from bmiloop.arrays import Float32s, Int32s, Int64s
from bmiloop.detection.averaging import LEAST_SPIKES, Average, average_units
from bmiloop.detection.baseline import Baseline, Noise, Trains
from bmiloop.detection.clustering import find_clusters
from bmiloop.detection.spans import Spans

_LEAST_IN_CLUSTER = 3 * LEAST_SPIKES  # or too few would be held out to test it
_MOST_UNDERSHOOT = 0.5  # a trough under this share of the one before it is that one's undershoot
_MOST_NEIGHBOURS = 10
_NEIGHBOUR_SHARE = 0.1  # of the channel's own mean waveform
# Two clusters are one unit if the squared distance of their templates, in units of the noise, is
# under this share of the first one's energy, plus this much for chance.
_SAME_SHARE, _SAME_BY_CHANCE = 0.06, 20.0
_CLEARANCE_SD = 1.5  # beyond the threshold. A cluster that is nearer has lost spikes to it


def discover_units(baseline: Baseline, noise: Noise) -> tuple[Trains, list[str], dict[str, str]]:
    """Give a sorting, its units' names, and what speaks against any of them."""
    electrodes = list(baseline.probe.electrodes)
    # With a dead time, a small spike would hide a large one that follows it.
    every_trough = baseline.settings.model_copy(update={"dead_ms": 0})
    crossings = replace(baseline, settings=every_trough).find_crossings(noise)
    neighbours = list(
        map(_choose_neighbours, average_units(baseline, noise, crossings, electrodes))
    )
    clusters: list[Int64s] = []
    for time_ns, shapes in _gather_shapes(baseline, noise, crossings, neighbours):
        labels = find_clusters(shapes)
        clusters += (time_ns[labels == label] for label in range(labels.max() + 1))

    averages = average_units(baseline, noise, _as_trains(clusters), [""] * len(clusters))
    units = _merge_twins(clusters, averages, noise, baseline.spans)
    names, doubts, on_electrode = [], {}, Counter[str]()
    for _, average in units:
        electrode = electrodes[average.template.channels[0]]
        on_electrode[electrode] += 1
        names.append(f"{electrode}#{on_electrode[electrode]}")
        if average.depth_sd < baseline.settings.threshold_sd + _CLEARANCE_SD:
            doubts[names[-1]] = "too near the threshold"
    return _as_trains([time_ns for time_ns, _ in units]), names, doubts


def _choose_neighbours(average: Average | None) -> Int32s:
    if average is None:
        return np.empty(0, np.int32)
    size_uv = np.abs(average.template.waveform_uv).max(axis=0)
    channels: Int32s = average.template.channels[size_uv >= _NEIGHBOUR_SHARE * size_uv.max()]
    return channels[:_MOST_NEIGHBOURS]


def _gather_shapes(
    baseline: Baseline, noise: Noise, crossings: Trains, neighbours: list[Int32s]
) -> list[tuple[Int64s, Float32s]]:
    """For each channel, the times and shapes of the spikes that are deepest on it."""
    spans, reach = baseline.spans, 2 * baseline.spans.after
    groups = [
        np.array([channel, *others[others != channel]]) for channel, others in enumerate(neighbours)
    ]
    spikes: list[list[int]] = [[] for _ in groups]
    shapes: list[list[Float32s]] = [[] for _ in groups]
    for spike, waveform_uv in baseline.cut(crossings.time_ns, reach, noise):
        channel = crossings.unit[spike]
        in_sd = waveform_uv[:, groups[channel]] / noise.robust_uv[groups[channel]]
        # A spike's troughs on other channels are no spikes, nor is the undershoot that follows it.
        is_deepest = in_sd[reach - spans.before : reach + spans.before].min() >= in_sd[reach, 0]
        if is_deepest and in_sd[reach, 0] < _MOST_UNDERSHOOT * in_sd[:reach].min():
            spikes[channel].append(spike)
            shapes[channel].append(in_sd[reach - spans.before - 1 : reach + spans.after + 1].copy())
    return [
        (crossings.time_ns[own], _align(np.array(own_shapes), spans.before + 1))
        for own, own_shapes in zip(spikes, shapes, strict=True)
        if len(own) >= LEAST_SPIKES
    ]


def _align(shapes: Float32s, trough: int) -> Float32s:
    """Move each (sample, channel) by a part of a sample to its true trough, and flatten it."""
    last, this, following = shapes[:, :-2], shapes[:, 1:-1], shapes[:, 2:]
    slope, bend = (following - last) / 2, last - 2 * this + following
    shift = (-slope[:, trough - 1, 0] / np.maximum(bend[:, trough - 1, 0], 1e-6))[:, None, None]
    aligned = this + shift * slope + shift**2 / 2 * bend
    return aligned.reshape(len(shapes), -1).astype(np.float32)


def _merge_twins(
    clusters: list[Int64s], averages: list[Average | None], noise: Noise, spans: Spans
) -> list[tuple[Int64s, Average]]:
    """A unit that is about as deep on two channels has a cluster on each. Join such clusters.

    Each unit comes with the average of its largest cluster, and the deepest unit is first.
    """
    found = [(t + a.delay_ns, a) for t, a in zip(clusters, averages, strict=True) if a]
    units: list[tuple[Int64s, Average]] = []
    for time_ns, average in sorted(found, key=lambda each: -len(each[0])):
        for index, (other_ns, other) in enumerate(units):
            if _are_twins(other, average, noise, spans):
                units[index] = np.concatenate([other_ns, time_ns]), other
                break
        else:
            units.append((time_ns, average))
    large = (each for each in units if len(each[0]) >= _LEAST_IN_CLUSTER)
    return sorted(large, key=lambda each: -each[1].depth_sd)


def _are_twins(one: Average, other: Average, noise: Noise, spans: Spans) -> bool:
    a, b = one.template, other.template
    if a.channels[0] not in b.channels[:_MOST_NEIGHBOURS]:
        return False
    channels, in_a, in_b = np.intersect1d(a.channels, b.channels, return_indices=True)
    a_sd, b_sd = (
        uv / noise.robust_uv[channels] for uv in (a.waveform_uv[:, in_a], b.waveform_uv[:, in_b])
    )
    rows = np.arange(spans.lead - spans.before, spans.lead + spans.after)
    shifts = range(-spans.reach, spans.reach + 1)
    distance = min(((a_sd[rows] - b_sd[rows + shift]) ** 2).sum() for shift in shifts)
    # A mean of few spikes is itself noisy.
    variance = ((noise.with_spikes_uv / noise.robust_uv)[channels] ** 2).sum() * len(rows)
    distance -= variance * (1 / one.n_spikes + 1 / other.n_spikes)
    return bool(distance < _SAME_SHARE * (a_sd[rows] ** 2).sum() + _SAME_BY_CHANCE)


def _as_trains(times_ns: list[Int64s]) -> Trains:
    time_ns = np.concatenate([np.empty(0, np.int64), *times_ns])
    unit = np.repeat(np.arange(len(times_ns), dtype=np.int32), [len(each) for each in times_ns])
    order = np.argsort(time_ns, kind="stable")
    return Trains(time_ns[order], unit[order])

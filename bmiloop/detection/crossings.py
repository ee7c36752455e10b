"""Threshold crossings: the kernel that takes voltage to unsorted spikes.

After the filter it works one instant at a time, and looks only at what came before. So its result
cannot depend on how the voltage is cut into chunks. Times count samples since detection began.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.arrays import Float32s, Int16s, Int32s, Int64s
from bmiloop.detection.faults import (
    Faults,
    blank_if_artefact,
    has_room_for_faults,
    is_too_many,
    is_trusted,
    make_faults,
    switch_off,
    switch_on,
)
from bmiloop.detection.filtering import (
    SLICE,
    Filter,
    aligned_zeros,
    band_pass,
    find_references,
    make_filter,
)
from bmiloop.detection.lanes import (
    LANES,
    bits_below,
    count_lanes,
    first_lane,
    load,
    magnitude,
    splat,
    store,
)
from bmiloop.detection.spans import Spans
from bmiloop.detection.voltage import UHZ_PER_HZ, Counts, Probe
from bmiloop.jit import inlined, lean_kernel, subkernel
from bmiloop.protocol.voltage import DetectSettings

Kernel: TypeAlias = Callable[[Any, Counts, int], tuple[int, int, int]]  # as `detect` is

WAVEFORM_UV_PER_COUNT = 0.25
LONG_AGO = -(1 << 40)
USUAL_ROOM = 4096  # spikes


class Found(NamedTuple):
    """The spikes that have been found since Python last emptied these arrays."""

    n: Int64s
    sample: Int64s
    time_ns: Int64s
    unit: Int32s
    waveform: Int16s  # (spike, sample)


class Detector(NamedTuple):
    """All that the kernel keeps. An array of one element is a number that changes."""

    spans: Spans
    filter: Filter
    faults: Faults
    found: Found
    threshold_uv: Float32s  # below zero
    unit_of: Int64s  # each channel's unsorted unit
    last_crossing: Int64s
    n_beyond: Int32s  # for each row of the ring: how many channels are beyond their thresholds
    rate_uhz: int
    origin: Int64s  # the source's number for sample 0, and the offset of its clock in nanoseconds


def make_detector(
    probe: Probe, settings: DetectSettings, spans: Spans, n_templates: int
) -> Detector:
    """A detector that finds nothing until it is given thresholds."""
    n_channels = len(probe.electrodes)
    state = make_filter(probe, settings, spans)
    room = USUAL_ROOM + SLICE * (n_channels + n_templates)  # No unit fires twice at one sample.
    found = Found(
        np.zeros(1, np.int64),
        np.zeros(room, np.int64),
        np.zeros(room, np.int64),
        np.zeros(room, np.int32),
        np.zeros((room, spans.before + spans.after), np.int16),
    )
    threshold_uv = aligned_zeros(len(state.last))
    threshold_uv[:] = -np.inf
    return Detector(
        spans,
        state,
        make_faults(probe, settings),
        found,
        threshold_uv,
        unit_of=np.cumsum(probe.in_use) - 1,
        last_crossing=np.full(n_channels, LONG_AGO, np.int64),
        n_beyond=np.zeros(spans.ring, np.int32),
        rate_uhz=probe.rate_uhz,
        origin=np.zeros(2, np.int64),
    )


@lean_kernel
def detect(detector: Detector, counts: Counts, now: int) -> tuple[int, int, int]:
    """Take rows of voltage, of which the first is sample `now`, for as long as there is room.

    Give how many rows were taken, how many spikes wait in `found`, and how many faults are listed.
    """
    n_taken = len(counts)
    for first in range(0, len(counts), SLICE):
        if not has_room(detector):
            n_taken = first
            break
        n_rows = min(SLICE, len(counts) - first)
        bad_rows = filter_slice(detector, counts, first, n_rows, now + first)
        for row in range(n_rows):
            sample = now + first + row
            finish_sample(detector, sample, row, bad_rows)
            find_crossings(detector, detector.filter.ring, sample - detector.spans.after + 1)
    return n_taken, detector.found.n[0], detector.faults.n_listed[0]


@subkernel
def has_room(detector: Detector) -> bool:
    """Whether all that one more slice can bring would fit."""
    return bool(detector.found.n[0] < USUAL_ROOM and has_room_for_faults(detector.faults))


@inlined
def filter_slice(detector: Detector, counts: Counts, first: int, n_rows: int, now: int) -> int:
    """Filter these rows into the ring. Give the result to `finish_sample`, for each in turn.

    As a rule they are referenced too, and it gives 0. But if a channel goes off or on in them, that
    must wait for each row's turn.
    """
    bad_rows = band_pass(detector.filter, counts, first, n_rows, now)
    if bad_rows or detector.faults.next_on[0] < now + n_rows:
        return bad_rows | 1 << SLICE
    _reference(detector, now, n_rows)
    return 0


@inlined
def finish_sample(detector: Detector, now: int, row: int, bad_rows: int) -> None:
    """Note the faults in this row of the slice, which is sample `now`."""
    if bad_rows:
        _follow_channels(detector, now, row, bad_rows)
    if is_too_many(detector.faults, detector.n_beyond[_ring_row(detector, now)]):
        blank_if_artefact(
            detector.faults, detector.filter, detector.spans, detector.threshold_uv, now
        )


@inlined
def _ring_row(detector: Detector, sample: int) -> np.uint64:
    """Unsigned, or numba would check at each use whether the index counts from the end."""
    return np.uint64(sample & (len(detector.n_beyond) - 1))


@subkernel
def _follow_channels(detector: Detector, now: int, row: int, bad_rows: int) -> None:
    if bad_rows >> row & 1:
        switch_off(detector.faults, detector.filter, detector.spans, row, now)
    if now >= detector.faults.next_on[0]:
        switch_on(detector.faults, detector.filter, now)
    _reference(detector, now, 1)


@subkernel
def _reference(detector: Detector, first: int, n_rows: int) -> None:
    """Subtract the reference from these samples, and count the channels beyond their thresholds."""
    state, n_beyond = detector.filter, detector.n_beyond
    ring, width, mask = state.ring, state.ring.shape[1], len(state.ring) - 1
    # Every reference is found first, so that the processor need not wait for each in turn.
    find_references(state, first, n_rows, detector.faults.n_on[0])
    for row in range(n_rows):
        n_beyond[_ring_row(detector, first + row)] = 0
    for column in range(0, width, LANES):
        is_on, limit = load(state.is_on, column), magnitude(load(detector.threshold_uv, column))
        for row in range(n_rows):
            index = (first + row & mask) * width + column
            voltage = (load(ring, index) - splat(state.references[row])) * is_on
            store(ring, index, voltage)
            beyond = bits_below(limit, magnitude(voltage))
            n_beyond[_ring_row(detector, first + row)] += count_lanes(beyond)


@inlined
def find_crossings(detector: Detector, ring: Float32s, sample: int) -> None:
    """Give a spike for each channel that has a trough below its threshold at this sample."""
    width, ring_row = ring.shape[1], sample & (len(ring) - 1)
    if not detector.n_beyond[_ring_row(detector, sample)]:
        return
    for column in range(0, width, LANES):
        voltage = load(ring, ring_row * width + column)
        below = bits_below(voltage, load(detector.threshold_uv, column))
        if below:
            below &= find_troughs(ring, column, sample, detector.spans.reach)
        while below:
            note_crossing(detector, column + first_lane(below), sample)
            below &= below - 1


@subkernel
def find_troughs(ring: Float32s, column: int, sample: int, reach: int) -> int:
    """The lanes in which this sample is the first of the lowest within `reach`, as bits."""
    width, mask = ring.shape[1], len(ring) - 1
    voltage = load(ring, (sample & mask) * width + column)
    lanes = (1 << LANES) - 1
    for step in range(1, reach + 1):
        lanes &= bits_below(voltage, load(ring, (sample - step & mask) * width + column))
        lanes &= ~bits_below(load(ring, (sample + step & mask) * width + column), voltage)
    return int(lanes)


@subkernel
def note_crossing(detector: Detector, channel: int, sample: int) -> None:
    """Give a spike of the channel's unsorted unit, unless it falls in the dead time."""
    if sample - detector.last_crossing[channel] >= detector.spans.dead:
        detector.last_crossing[channel] = sample
        note_spike(detector, detector.unit_of[channel], channel, sample)


@subkernel
def note_spike(detector: Detector, unit: int, channel: int, sample: int) -> None:
    """Add a spike and its waveform on this channel to `found`, unless a fault spoils it."""
    if not is_trusted(detector.faults, channel, sample):
        return
    found, ring, spike = detector.found, detector.filter.ring, detector.found.n[0]
    found.n[0] += 1
    found.sample[spike], found.unit[spike] = sample, unit
    # This is `Probe.time_ns` by long division, since its product would overflow.
    seconds, rest = divmod((sample + detector.origin[0]) * UHZ_PER_HZ, detector.rate_uhz)
    microseconds, rest = divmod(rest * 1_000_000, detector.rate_uhz)
    time_ns = (seconds * 1_000_000 + microseconds) * 1000 + rest * 1000 // detector.rate_uhz
    found.time_ns[spike] = time_ns + detector.origin[1]
    first, waveform = sample - detector.spans.before, found.waveform[spike]
    for index in range(len(waveform)):
        voltage = ring[_ring_row(detector, first + index), np.uint64(channel)]
        count = voltage * np.float32(1 / WAVEFORM_UV_PER_COUNT)
        waveform[index] = min(max(count, np.float32(-32_767)), np.float32(32_767))

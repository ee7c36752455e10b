"""The band-pass and the common reference, for a set of lanes at a time."""

from math import pi, sqrt, tan
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.detection.lanes import (
    LANES,
    bits_below,
    load,
    magnitude,
    multiply_add,
    pad_to_lanes,
    prefetch,
    splat,
    store,
    total,
    where_below,
    where_equal,
)
from bmiloop.detection.spans import Spans
from bmiloop.detection.voltage import Counts, Probe
from bmiloop.jit import inlined, subkernel
from bmiloop.protocol.voltage import DetectSettings

SLICE = 16  # rows that are filtered together, with the filter's state in registers
NO_REFERENCE, AVERAGE, MEDIAN = range(3)
LEAST_FOR_COMMON = 16  # channels. Among fewer, one spike is much of what they have in common
SATURATED = 1e6  # put in place of a channel's run of equal samples

_HIGHEST_SHARE = 0.45  # of the sampling rate, for the low-pass
_TRICKLE = 1e-10  # keeps a flat channel's state from decaying to denormals, which are slow


class Biquad(NamedTuple):
    """A second-order section. The numerator is b0 times (1, -2, 1), or (1, 2, 1) for a low-pass."""

    b0: float
    minus_a1: float
    minus_a2: float


class Filter(NamedTuple):
    """The filter's settings and state. Each array has a column for each channel, and padding."""

    n_channels: int
    reference: int
    rail: float
    high_pass: Biquad
    low_pass: Biquad
    uv_per_count: Float32s  # 0 for a channel that is unused
    is_on: Float32s  # 1, or 0 for a channel that is unused or bad just now
    delays: Float32s  # (4, column): two for each filter
    last: Float32s  # each channel's last good sample
    run: Float32s  # how many in a row were equal to it
    longest_run: Float32s  # beyond which it is flat
    bad_runs: Float32s  # (row of the slice, column): `run`, wherever that was too long
    references: Float32s  # for each row of the slice, in microvolts
    scratch: Float32s
    ring: Float32s  # (sample modulo its length, column): the filtered voltage in microvolts


def make_filter(probe: Probe, settings: DetectSettings, spans: Spans) -> Filter:
    """A filter that has yet to be given `start_filter`."""
    n_channels = len(probe.electrodes)
    width = pad_to_lanes(n_channels)
    uv_per_count, is_on, last, run, longest_run = aligned_zeros(5, width)
    is_on[:n_channels] = probe.in_use
    uv_per_count[:n_channels] = probe.uv_per_count * probe.in_use
    # A flat channel must show before a spike at its beginning has been given out.
    longest_run[:] = np.where(is_on, spans.after - 3, np.inf)
    references = {"none": NO_REFERENCE, "average": AVERAGE, "median": MEDIAN}
    return Filter(
        n_channels,
        references[choose_reference(probe, settings)],
        float(probe.rail),
        _butterworth(settings.low_hz / probe.rate_hz, is_high_pass=True),
        _butterworth(min(settings.high_hz / probe.rate_hz, _HIGHEST_SHARE), is_high_pass=False),
        uv_per_count,
        is_on,
        aligned_zeros(4, width),
        last,
        run,
        longest_run,
        aligned_zeros(SLICE, width),
        aligned_zeros(SLICE),
        aligned_zeros(width + LANES),
        aligned_zeros(spans.ring, width),
    )


def choose_reference(probe: Probe, settings: DetectSettings) -> str:
    """The settings' reference, with "auto" decided."""
    if settings.reference != "auto":
        return settings.reference
    return "average" if probe.in_use.sum() >= LEAST_FOR_COMMON else "none"


def aligned_zeros(*shape: int) -> Float32s:
    """Zeros that are aligned so that no load of lanes straddles two cache lines."""
    size = int(np.prod(shape))
    memory = np.zeros(size + LANES, np.float32)
    first = -memory.ctypes.data // memory.itemsize % LANES
    return memory[first : first + size].reshape(shape)


def start_filter(state: Filter, first_counts: Counts) -> None:
    """Put the filter at rest on this sample, so that a channel's offset makes no step."""
    level = first_counts[: state.n_channels].astype(np.float32)
    level[~(np.abs(level) < state.rail)] = 0
    state.delays[:] = state.run[:] = 0
    state.last[: state.n_channels] = level
    state.delays[0] = -np.float32(state.high_pass.b0) * state.last
    state.delays[1] = -state.delays[0]


def _butterworth(cutoff: float, is_high_pass: bool) -> Biquad:
    """The cutoff is a share of the sampling rate."""
    k = tan(pi * cutoff)
    a0 = 1 + sqrt(2) * k + k * k
    b0 = (1 if is_high_pass else k * k) / a0
    return Biquad(b0, 2 * (1 - k * k) / a0, (sqrt(2) * k - 1 - k * k) / a0)


@subkernel
def band_pass(state: Filter, counts: Counts, first: int, n_rows: int, now: int) -> int:
    """Filter up to `SLICE` rows of `counts` into the ring, from row `first`, which is sample `now`.

    It gives a bit for each of these rows in which a channel looks bad. `bad_runs` says which.
    """
    delays, width, mask = state.delays, len(state.last), len(state.ring) - 1
    ring, scratch, bad_runs, rail = state.ring, state.scratch, state.bad_runs, splat(state.rail)
    high_b0, high_a1, high_a2 = _as_lanes(state.high_pass)
    low_b0, low_a1, low_a2 = _as_lanes(state.low_pass)
    # At the very end of a chunk, whole lanes would reach beyond it. So that is read from a copy.
    n_columns, last_whole = counts.shape[1], counts.size - LANES
    if (first + n_rows - 1) * n_columns + width > counts.size:
        for index in range(max(last_whole, 0), counts.size):
            scratch[index - last_whole] = counts.flat[index]
    bad_rows = 0
    for column in range(0, width, LANES):
        gain, longest_run = load(state.uv_per_count, column), load(state.longest_run, column)
        last, run = load(state.last, column), load(state.run, column)
        high_1, high_2 = load(delays, column), load(delays, width + column)
        low_1, low_2 = load(delays, 2 * width + column), load(delays, 3 * width + column)
        for row in range(n_rows):
            # The processor cannot foresee reads that go down a column. So ask for the next slice.
            prefetch(counts, (first + SLICE) * n_columns + column * SLICE + row * LANES)
            index = (first + row) * n_columns + column  # Lanes beyond the channels have no gain.
            sample = (
                load(counts, index) if index <= last_whole else load(scratch, index - last_whole)
            )
            size = magnitude(sample)
            run = where_equal(sample, last, run + splat(1), splat(0))
            run = where_below(size, rail, run, splat(SATURATED))
            last = where_below(size, rail, sample, last)  # A NaN would stay in the filter for good.
            if bits_below(longest_run, run):
                store(bad_runs, row * width + column, run)
                bad_rows |= 1 << row

            # Two sections in transposed direct form II.
            fed = last * high_b0
            high = fed + high_1
            high_1 = multiply_add(fed, splat(-2), high_2)
            high_1 = multiply_add(high, high_a1, high_1)
            high_2 = multiply_add(high, high_a2, fed + splat(_TRICKLE))
            fed = multiply_add(high, low_b0, splat(_TRICKLE))
            low = fed + low_1
            low_1 = multiply_add(low, low_a1, multiply_add(fed, splat(2), low_2))
            low_2 = multiply_add(low, low_a2, fed)
            store(ring, (now + row & mask) * width + column, low * gain)
        store(state.last, column, last)
        store(state.run, column, run)
        store(delays, column, high_1)
        store(delays, width + column, high_2)
        store(delays, 2 * width + column, low_1)
        store(delays, 3 * width + column, low_2)
    return bad_rows


@inlined
def _as_lanes(biquad: Biquad) -> tuple[Any, Any, Any]:
    return splat(biquad.b0), splat(biquad.minus_a1), splat(biquad.minus_a2)


@inlined
def find_references(state: Filter, first: int, n_rows: int, n_on: int) -> None:
    """Put into `references` what the channels that are on have in common at these samples."""
    ring, width, mask = state.ring, state.ring.shape[1], len(state.ring) - 1
    if state.reference == NO_REFERENCE or n_on == 0:
        for row in range(n_rows):
            state.references[row] = 0
    elif state.reference == MEDIAN:
        for row in range(n_rows):
            state.references[row] = _median(state, first + row & mask)
    else:
        share = np.float32(1 / n_on)
        for row in range(n_rows):
            start, summed = (first + row & mask) * width, splat(0)
            for column in range(0, width, LANES):
                summed = summed + load(ring, start + column) * load(state.is_on, column)
            state.references[row] = total(summed) * share


@subkernel
def _median(state: Filter, row: int) -> float:
    """Of the channels that are on, by Hoare's selection."""
    values, n = state.scratch, 0
    for channel in range(state.n_channels):
        values[n] = state.ring[row, channel]
        n += state.is_on[channel] > 0
    middle, low, high = n // 2, 0, n - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if left > middle:
            high = right
    lower = values[middle if n % 2 else 0]
    for index in range(middle):
        lower = max(lower, values[index])
    return float(lower + values[middle]) / 2

"""The band-pass and the common reference, one instant of all channels at a time."""

from math import pi, sqrt, tan
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.detection.lanes import (
    LANES,
    bits_below,
    load,
    magnitude,
    multiply_add,
    pad_to_lanes,
    splat,
    store,
    total,
    where_below,
)
from bmiloop.detection.spans import Spans
from bmiloop.detection.voltage import Counts, Probe
from bmiloop.jit import subkernel
from bmiloop.protocol.voltage import DetectSettings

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
    longest_run: int  # of equal samples, beyond which a channel is flat
    high_pass: Biquad
    low_pass: Biquad
    uv_per_count: Float32s  # 0 for a channel that is unused
    is_on: Float32s  # 1, or 0 for a channel that is unused or bad just now
    delays: Float32s  # (4, column): two for each filter
    last: Float32s  # each channel's last good sample
    run: Float32s  # how many in a row were equal to it
    scratch: Float32s
    ring: Float32s  # (sample modulo its length, column): the filtered voltage in microvolts


def make_filter(probe: Probe, settings: DetectSettings, spans: Spans) -> Filter:
    """A filter that has yet to be given `start_filter`."""
    n_channels = len(probe.electrodes)
    width = pad_to_lanes(n_channels)
    uv_per_count, is_on, last, run, scratch = aligned_zeros(5, width)
    is_on[:n_channels] = probe.in_use
    uv_per_count[:n_channels] = probe.uv_per_count * probe.in_use
    references = {"none": NO_REFERENCE, "average": AVERAGE, "median": MEDIAN}
    return Filter(
        n_channels,
        references[choose_reference(probe, settings)],
        float(probe.rail),
        spans.after - 3,  # so that it shows before a spike at its beginning has been given out
        _butterworth(settings.low_hz / probe.rate_hz, is_high_pass=True),
        _butterworth(min(settings.high_hz / probe.rate_hz, _HIGHEST_SHARE), is_high_pass=False),
        uv_per_count,
        is_on,
        aligned_zeros(4, width),
        last,
        run,
        scratch,
        aligned_zeros(spans.ring, width),
    )


def choose_reference(probe: Probe, settings: DetectSettings) -> str:
    """The settings' reference, with "auto" decided."""
    if settings.reference != "auto":
        return settings.reference
    return "average" if probe.in_use.sum() >= LEAST_FOR_COMMON else "none"


def aligned_zeros(*shape: int) -> Float32s:
    """Zeros that begin on a cache line, so that no load of lanes straddles two."""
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
def band_pass(state: Filter, counts: Counts, row: int, now: int) -> bool:
    """Filter one row of `counts` into the ring. Say whether any channel that is in use looks bad."""
    delays, width = state.delays, len(state.last)
    into = (now & (len(state.ring) - 1)) * width
    zero, one, two, minus_two = splat(0), splat(1), splat(2), splat(-2)
    high_pass, low_pass = state.high_pass, state.low_pass
    longest_run = zero
    for column in range(0, width, LANES):
        first = row * counts.shape[1] + column
        if first + LANES <= counts.size:  # Any lanes beyond the channels have no gain.
            sample = load(counts, first)
        else:
            for channel in range(column, state.n_channels):
                state.scratch[channel] = counts[row, channel]
            sample = load(state.scratch, column)

        last, size, rail = load(state.last, column), magnitude(sample), splat(state.rail)
        gain = load(state.uv_per_count, column)
        sample = where_below(size, rail, sample, last)  # A NaN would stay in the filter for good.
        run = where_below(zero, magnitude(sample - last), zero, load(state.run, column) + one)
        run = where_below(size, rail, run, splat(SATURATED))
        store(state.last, column, sample)
        store(state.run, column, run)
        run = where_below(zero, magnitude(gain), run, zero)
        longest_run = where_below(longest_run, run, run, longest_run)

        # Two sections in transposed direct form II.
        fed = sample * splat(high_pass.b0)
        high = fed + load(delays, column)
        ahead = multiply_add(fed, minus_two, load(delays, width + column))
        store(delays, column, multiply_add(high, splat(high_pass.minus_a1), ahead))
        store(delays, width + column, multiply_add(high, splat(high_pass.minus_a2), fed + splat(_TRICKLE)))
        fed = multiply_add(high, splat(low_pass.b0), splat(_TRICKLE))
        low = fed + load(delays, 2 * width + column)
        ahead = multiply_add(fed, two, load(delays, 3 * width + column))
        store(delays, 2 * width + column, multiply_add(low, splat(low_pass.minus_a1), ahead))
        store(delays, 3 * width + column, multiply_add(low, splat(low_pass.minus_a2), fed))
        store(state.ring, into + column, low * gain)
    return bool(bits_below(splat(state.longest_run), longest_run))


@subkernel
def find_reference(state: Filter, now: int, n_on: int) -> float:
    """What the channels that are on have in common at this instant, in microvolts."""
    if state.reference == NO_REFERENCE or n_on == 0:
        return 0.0
    width = len(state.last)
    row = now & (len(state.ring) - 1)
    if state.reference == AVERAGE:
        summed = splat(0)
        for column in range(0, width, LANES):
            lanes = load(state.ring, row * width + column)
            summed = multiply_add(lanes, load(state.is_on, column), summed)
        return float(total(summed)) / n_on
    n = 0
    for channel in range(state.n_channels):
        state.scratch[n] = state.ring[row, channel]
        n += state.is_on[channel] > 0
    return _median(state.scratch, n)


@subkernel
def _median(values: Float32s, n: int) -> float:
    """Of the first `n`, which it reorders. It is Hoare's selection."""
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

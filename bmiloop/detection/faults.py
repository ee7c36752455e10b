"""Voltage that cannot be trusted: a flat or saturated channel, and artefacts on many at once.

Each fault is listed with the stretch that it spoils, and no spike is given from that stretch. It
begins no earlier than the watermark, so a gap is always known before its window is judged.
"""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int64s
from bmiloop.detection.filtering import LEAST_FOR_COMMON, SATURATED, Filter
from bmiloop.detection.lanes import LANES, bits_below, count_lanes, load, magnitude, splat
from bmiloop.detection.spans import Spans
from bmiloop.detection.voltage import Probe
from bmiloop.jit import inlined, subkernel
from bmiloop.protocol.voltage import DetectSettings

ALL_CHANNELS = -1
FLAT, AT_RAIL, ARTEFACT = range(3)
_NEVER = 1 << 62
_LONGEST_PRESUMED_S = 0.5  # the longest that a bad channel is presumed to stay so
_MOST_PER_SLICE = 2  # of one channel. Its faults are at least a settling time apart


class Fault(NamedTuple):
    """A row of `Faults.listed`. Times are in samples since detection began."""

    channel: int
    kind: int
    found: int
    stop: int


class Faults(NamedTuple):
    """Which channels are off, and until when. An array of one element is a number that changes."""

    artefact_share: float
    artefact_level: float  # as a multiple of each channel's threshold
    longest_presumed: int  # in samples
    off_since: Int64s  # for each channel
    off_until: Int64s
    next_on: Int64s  # the earliest time at which a channel comes on again
    n_on: Int64s
    blank_until: Int64s
    listed: Int64s  # (fault, field of `Fault`)
    n_listed: Int64s


def make_faults(probe: Probe, settings: DetectSettings) -> Faults:
    """The state of a probe on which nothing has gone wrong yet."""
    n_channels = len(probe.electrodes)
    return Faults(
        settings.artefact_share,
        max((settings.artefact_sd or 0) / settings.threshold_sd, 1.0),
        round(_LONGEST_PRESUMED_S * probe.rate_hz),
        off_since=np.zeros(n_channels, np.int64),
        off_until=np.zeros(n_channels, np.int64),
        next_on=np.array([_NEVER], np.int64),
        n_on=np.array([probe.in_use.sum()], np.int64),
        blank_until=np.zeros(1, np.int64),
        listed=np.zeros(((_MOST_PER_SLICE + 2) * (n_channels + 16), len(Fault._fields)), np.int64),
        n_listed=np.zeros(1, np.int64),
    )


@subkernel
def has_room_for_faults(faults: Faults) -> bool:
    """Whether all that one more slice can bring would fit the list."""
    most = _MOST_PER_SLICE * (len(faults.off_until) + 2)
    return bool(faults.n_listed[0] + most < len(faults.listed))


@subkernel
def is_trusted(faults: Faults, channel: int, sample: int) -> bool:
    """Whether no fault that is known so far spoils this recent sample."""
    return bool(sample >= faults.blank_until[0] and sample >= faults.off_until[channel])


@subkernel
def switch_off(faults: Faults, state: Filter, spans: Spans, row: int, now: int) -> None:
    """Take out each channel that is bad in this row of the slice, until it is well again."""
    first_listed, latest, any_is_good = faults.n_listed[0], 0, False
    for channel in range(state.n_channels):
        run, state.bad_runs[row, channel] = state.bad_runs[row, channel], 0
        if run <= state.longest_run[channel]:
            any_is_good |= state.uv_per_count[channel] != 0
        elif faults.off_until[channel] < now + spans.settle:
            if state.is_on[channel]:
                state.is_on[channel], faults.off_since[channel] = 0, now
                faults.n_on[0] -= 1
            # The longer a fault has lasted, the longer it is presumed to last. So a channel that
            # is dead all day makes two gaps a second, and not thousands.
            lasted = min(
                max(now - faults.off_since[channel], spans.settle), faults.longest_presumed
            )
            stop = faults.off_until[channel] = now + spans.settle + lasted
            faults.next_on[0], latest = min(faults.next_on[0], stop), max(latest, stop)
            _list(faults, channel, AT_RAIL if run >= SATURATED else FLAT, now, stop)
    if latest and not any_is_good:  # List one fault of the probe, in place of each channel's.
        kind = faults.listed[first_listed, 1]
        faults.n_listed[0] = first_listed
        _list(faults, ALL_CHANNELS, kind, now, latest)
        for channel in range(state.n_channels):
            faults.off_until[channel] = max(faults.off_until[channel], latest)


@subkernel
def switch_on(faults: Faults, state: Filter, now: int) -> None:
    """Take back the channels whose time is up. Call it once `now` has reached `next_on`."""
    faults.next_on[0] = _NEVER
    for channel in range(state.n_channels):
        if faults.off_until[channel] > now:
            faults.next_on[0] = min(faults.next_on[0], faults.off_until[channel])
        elif state.uv_per_count[channel] != 0 and not state.is_on[channel]:
            state.is_on[channel] = 1
            faults.n_on[0] += 1


@inlined
def is_too_many(faults: Faults, n_channels: int) -> bool:
    """Whether an event on so many channels at once is taken for an artefact."""
    return n_channels >= LEAST_FOR_COMMON and n_channels > faults.artefact_share * faults.n_on[0]


@subkernel
def blank_if_artefact(
    faults: Faults, state: Filter, spans: Spans, threshold_uv: Float32s, now: int
) -> None:
    """Blank all channels if too many of them are beyond the level of an artefact at this sample."""
    ring, level, n_beyond = state.ring, splat(faults.artefact_level), 0
    for column in range(0, ring.shape[1], LANES):
        size = magnitude(load(ring, (now & (len(ring) - 1)) * ring.shape[1] + column))
        n_beyond += count_lanes(bits_below(magnitude(load(threshold_uv, column)) * level, size))
    if is_too_many(faults, n_beyond) and faults.blank_until[0] <= now + spans.blank:
        # A waveform's length is added, so that a long artefact is not listed at every sample.
        faults.blank_until[0] = now + spans.blank + spans.after
        _list(faults, ALL_CHANNELS, ARTEFACT, now, faults.blank_until[0])


@subkernel
def _list(faults: Faults, channel: int, kind: int, found: int, stop: int) -> None:
    row, listed = faults.n_listed[0], faults.listed
    listed[row, 0], listed[row, 1], listed[row, 2], listed[row, 3] = channel, kind, found, stop
    faults.n_listed[0] += 1

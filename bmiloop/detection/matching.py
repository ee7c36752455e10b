"""Live sorting: the kernel that takes voltage to sorted spikes.

At each trough the likeliest template is subtracted, and what is left is searched again. That
uncovers a spike which another one hid. Each match stays open for a moment, and is fitted anew
when a spike that overlaps it comes into view. As in `crossings`, time moves one sample at a time.
"""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int64s
from bmiloop.detection.bank import Bank, add_template, correlate, make_bank, measure_misfit
from bmiloop.detection.crossings import (
    LONG_AGO,
    Detector,
    filter_slice,
    find_crossings,
    find_troughs,
    finish_sample,
    has_room,
    note_crossing,
    note_spike,
)
from bmiloop.detection.faults import is_trusted
from bmiloop.detection.filtering import SLICE, aligned_zeros
from bmiloop.detection.lanes import LANES, bits_below, first_lane, load, splat, store
from bmiloop.detection.templates import Limits, Templates
from bmiloop.detection.voltage import Counts
from bmiloop.jit import inlined, lean_kernel, subkernel

TRIGGER_SD = 4.0  # lower than a threshold, since the whole template then has to fit
_LEAST_AMPLITUDE = Limits().least_amplitude
# How firmly a spike's amplitude is held to its template's, in units of the template's energy. The
# first is for a spread of a tenth in filtered noise, and the second for errors that grow with it.
_PRIOR, _PRIOR_SHARE = 300.0, 0.15
_LONGEST_CLIMB = 3  # samples by which a template may be moved from the trough, to fit better
_FIRST_AMPLITUDE = 1.25  # the most that is subtracted at first, since more may be two spikes
_ROUNDS = 4  # of fitting spikes that overlap, each in turn
_SETTLED = 0.1  # a change of amplitude that needs no further round
_MOST_OPEN = 1024  # matches that can still be revised
_NONE = -1


class Match(NamedTuple):
    """A template that fits the voltage about one trough."""

    unit: int
    sample: int
    shift: float  # from that sample, within a half
    amplitude: float  # as a share of the template's
    channel: int  # of the trough
    trough: int


class Matcher(NamedTuple):
    """All that the kernel keeps. An array of one element is a number that changes."""

    detector: Detector
    bank: Bank
    first_unit: int  # the number of the first template's, after the unsorted ones
    trigger_uv: Float32s  # below zero
    residual_uv: Float32s  # a ring like the filter's, less every match
    last_spike: Int64s  # for each template
    n_open: Int64s
    open_places: Int64s  # (match, 4): unit, sample, channel and trough
    open_sizes: Float32s  # (match, 2): shift and amplitude
    fits: Float32s  # each found spike's amplitude and misfit, from which limits are learned


def make_matcher(detector: Detector, templates: Templates) -> Matcher:
    """A matcher that takes its voltage, and gives its spikes, through this detector."""
    trigger_uv = aligned_zeros(len(detector.threshold_uv))
    trigger_uv[:] = -np.inf
    trigger_uv[: len(templates.noise_uv)] = -TRIGGER_SD * templates.noise_uv
    spans, room = detector.spans, len(detector.found.unit)
    n_rows = spans.lead + spans.revision + spans.after + spans.tail + 2 * spans.reach
    return Matcher(
        detector,
        make_bank(templates.units, templates.noise_uv, spans),
        first_unit=int(detector.unit_of[-1]) + 1,
        trigger_uv=trigger_uv,
        residual_uv=aligned_zeros(1 << n_rows.bit_length(), len(trigger_uv)),
        last_spike=np.full(len(templates.units), LONG_AGO, np.int64),
        n_open=np.zeros(1, np.int64),
        open_places=np.zeros((_MOST_OPEN, 4), np.int64),
        open_sizes=np.zeros((_MOST_OPEN, 2), np.float32),
        fits=np.zeros((room, 2), np.float32),
    )


@lean_kernel
def match(matcher: Matcher, counts: Counts, now: int) -> tuple[int, int, int]:
    """As `crossings.detect`, with templates."""
    detector, n_taken = matcher.detector, len(counts)
    for first in range(0, len(counts), SLICE):
        if not has_room(detector):
            n_taken = first
            break
        n_rows = min(SLICE, len(counts) - first)
        bad_rows = filter_slice(detector, counts, first, n_rows, now + first)
        for row in range(n_rows):
            finish_sample(detector, now + first + row, row, bad_rows)
            _advance(matcher, now + first + row)
    return n_taken, detector.found.n[0], detector.faults.n_listed[0]


@inlined
def _advance(matcher: Matcher, now: int) -> None:
    """Take the filter's new sample, match what it makes whole, and give what is now settled."""
    detector, residual = matcher.detector, matcher.residual_uv
    spans, width, mask = detector.spans, residual.shape[1], len(residual) - 1
    newest = now - spans.after + 1  # the latest trough whose waveform is whole
    # The rows ahead already lack the tails of the matches. The furthest is cleared for that.
    this, furthest = (now & mask) * width, (now + spans.tail & mask) * width
    ring, trigger_uv, triggers = detector.filter.ring, matcher.trigger_uv, 0
    filtered = (now & (len(ring) - 1)) * width
    for column in range(0, width, LANES):
        voltage = load(ring, filtered + column)
        store(residual, this + column, load(residual, this + column) + voltage)
        store(residual, furthest + column, splat(0))
        voltage = load(residual, (newest & mask) * width + column)
        triggers |= bits_below(voltage, load(trigger_uv, column))
    if triggers:
        _peel(matcher, newest)
    oldest = newest - spans.revision
    for index in range(matcher.n_open[0] - 1, -1, -1):
        if matcher.open_places[index, 1] <= oldest:
            _close(matcher, index)
    find_crossings(detector, residual, oldest)


@subkernel
def _peel(matcher: Matcher, newest: int) -> None:
    """Match each trough of the newest sample, and then those that this lays bare before it."""
    bank, oldest = matcher.bank, newest - matcher.detector.spans.revision
    searched = matcher.n_open[0]
    for column in range(0, matcher.residual_uv.shape[1], LANES):
        _search(matcher, column, newest, newest, oldest)
    while searched < matcher.n_open[0]:
        unit = matcher.open_places[searched, 0]
        searched += 1
        for block in range(bank.first_block[unit], bank.first_block[unit + 1]):
            _search(matcher, bank.column[block], oldest, newest, oldest)
        if matcher.open_sizes[searched - 1, 1] == _FIRST_AMPLITUDE:  # It was one spike after all.
            _fit_again(matcher, searched - 1, oldest)


@subkernel
def _search(matcher: Matcher, column: int, first: int, last: int, oldest: int) -> None:
    """Match the troughs of these samples, in the lanes from `column`."""
    residual = matcher.residual_uv
    for sample in range(first, last + 1):
        voltage = load(residual, (sample & (len(residual) - 1)) * residual.shape[1] + column)
        lanes = bits_below(voltage, load(matcher.trigger_uv, column))
        if lanes:
            lanes &= find_troughs(residual, column, sample, 2)
        while lanes:
            _try_trough(matcher, column + first_lane(lanes), sample, oldest)
            lanes &= lanes - 1


@subkernel
def _try_trough(matcher: Matcher, channel: int, trough: int, oldest: int) -> None:
    index = matcher.n_open[0]
    if index == len(matcher.open_places) or not is_trusted(
        matcher.detector.faults, channel, trough
    ):
        return
    if not _is_deepest(matcher, channel, trough):
        return
    found = _fit(matcher, channel, trough, oldest, index)
    if found.unit == _NONE:
        return
    matcher.n_open[0] += 1
    _subtract(matcher, index, found, min(found.amplitude, _FIRST_AMPLITUDE))
    # Each of two spikes that overlap was fitted with the other in the way. So take turns.
    for _ in range(_ROUNDS):
        has_partner = has_changed = False
        for other in range(index):
            if matcher.bank.overlap[found.unit, matcher.open_places[other, 0]]:
                has_partner = True
                has_changed |= _fit_again(matcher, other, oldest)
        if has_partner:
            has_changed |= _fit_again(matcher, index, oldest)
        if not has_changed:
            return


@subkernel
def _is_deepest(matcher: Matcher, channel: int, trough: int) -> bool:
    """A spike has troughs on many channels. It is fitted at one, and that takes away the rest."""
    bank, residual, reach = matcher.bank, matcher.residual_uv, matcher.detector.spans.reach
    mask = len(residual) - 1
    depth = residual[trough & mask, channel] / matcher.trigger_uv[channel]
    if depth <= 1:
        return False
    for other in bank.neighbour[bank.first_neighbour[channel] : bank.first_neighbour[channel + 1]]:
        as_deep_uv = depth * matcher.trigger_uv[other]
        for sample in range(trough - reach, trough + reach + 1):
            if residual[sample & mask, other] < as_deep_uv:
                return False
    return True


@subkernel
def _fit(matcher: Matcher, channel: int, trough: int, oldest: int, own: int) -> Match:
    """The likeliest template for this trough. `own` is the place that it will be open in."""
    bank, residual = matcher.bank, matcher.residual_uv
    best, best_gain = Match(_NONE, 0, 0.0, 0.0, channel, trough), 0.0
    for candidate in range(bank.first_candidate[channel], bank.first_candidate[channel + 1]):
        unit, sample = bank.candidate[candidate], trough - bank.lag[candidate]
        energy = bank.energy[unit]
        earlier, product, later = correlate(bank, residual, unit, sample)
        for _ in range(_LONGEST_CLIMB):
            highest = max(earlier, later)
            if highest <= product or highest < energy * _LEAST_AMPLITUDE * 0.7:
                break
            sample += 1 if later > earlier else -1
            earlier, product, later = correlate(bank, residual, unit, sample)
        shift, bend = 0.0, 2 * product - earlier - later
        if bend > 0:  # the top of a parabola through the three
            shift = min(max((later - earlier) / (2 * bend), -0.5), 0.5)
            product += shift * (later - earlier - shift * bend) / 2
        # The gain is the fall in the squared error, less a cost for an unusual amplitude.
        prior = _PRIOR + _PRIOR_SHARE * energy
        gain = (product + prior) ** 2 / (energy + prior) - prior
        is_better = gain > best_gain and product >= energy * _LEAST_AMPLITUDE and sample >= oldest
        if is_better and not _is_refractory(matcher, unit, sample, own):
            best, best_gain = Match(unit, sample, shift, product / energy, channel, trough), gain
    return best


@subkernel
def _is_refractory(matcher: Matcher, unit: int, sample: int, own: int) -> bool:
    """Without this, a spike of twice the size would pass for two."""
    least, places = matcher.detector.spans.revision, matcher.open_places
    for index in range(matcher.n_open[0]):
        if index != own and places[index, 0] == unit and abs(places[index, 1] - sample) < least:
            return True
    return bool(sample - matcher.last_spike[unit] < least)


@subkernel
def _fit_again(matcher: Matcher, index: int, oldest: int) -> bool:
    """Put an open match back, and fit its trough anew. Say whether that changed it."""
    unit, sample, channel, trough = matcher.open_places[index]
    shift, amplitude = matcher.open_sizes[index]
    add_template(matcher.bank, matcher.residual_uv, unit, sample, shift, amplitude)
    found = _fit(matcher, channel, trough, oldest, index)
    if found.unit == _NONE:  # The other spike explains it all. This one's place is kept, empty.
        matcher.open_sizes[index, 1] = 0
        return bool(amplitude)
    _subtract(matcher, index, found, found.amplitude)
    has_moved = found.unit != unit or found.sample != sample
    return bool(has_moved or abs(found.amplitude - amplitude) > _SETTLED)


@subkernel
def _subtract(matcher: Matcher, index: int, found: Match, amplitude: float) -> None:
    places, sizes = matcher.open_places[index], matcher.open_sizes[index]
    places[0], places[1], places[2], places[3] = (
        found.unit,
        found.sample,
        found.channel,
        found.trough,
    )
    sizes[0], sizes[1] = found.shift, amplitude
    add_template(matcher.bank, matcher.residual_uv, found.unit, found.sample, sizes[0], -sizes[1])


@subkernel
def _close(matcher: Matcher, index: int) -> None:
    """Give an open match as a spike, and put the last open one in its place."""
    bank, detector = matcher.bank, matcher.detector
    places, sizes = matcher.open_places, matcher.open_sizes
    unit, sample, amplitude = places[index, 0], places[index, 1], sizes[index, 1]
    last = matcher.n_open[0] = matcher.n_open[0] - 1
    for field in range(4):
        places[index, field] = places[last, field]
    sizes[index, 0], sizes[index, 1] = sizes[last, 0], sizes[last, 1]
    if not amplitude:
        return
    least, most, most_misfit = bank.limits[unit]
    misfit = measure_misfit(bank, matcher.residual_uv, unit, sample)
    if least <= amplitude <= most and misfit <= most_misfit:
        spike = detector.found.n[0]
        matcher.fits[spike, 0], matcher.fits[spike, 1] = amplitude, misfit
        matcher.last_spike[unit] = sample
        note_spike(detector, matcher.first_unit + unit, bank.electrode[unit], sample)
    else:
        note_crossing(detector, bank.electrode[unit], sample)

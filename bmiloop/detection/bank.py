"""Templates laid out for the kernel, which correlates one, adds it, and measures its misfit.

A template is kept as blocks of `LANES` neighbouring columns. So no geometry is needed, and a
probe's channels may be in any order.
"""

from collections.abc import Sequence, Sized
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Bools, Float32s, Int64s
from bmiloop.detection.filtering import aligned_zeros
from bmiloop.detection.lanes import LANES, load, multiply_add, pad_to_lanes, splat, store, total
from bmiloop.detection.spans import Spans
from bmiloop.detection.templates import Template
from bmiloop.jit import subkernel

# A unit is tried for a trough on each channel that has the first share of its depth. Its misfit is
# measured on those that have the second.
_TRIGGER_SHARE, _CORE_SHARE = 0.5, 0.25
_COMPARED_SHARE = 0.03  # a block is compared if it has this share of the largest one's energy
_LEAST_SEEN_SD = 0.4  # the ends of a block that stay below this are not subtracted
_LEAST_OVERLAP = 0.1  # two units overlap above this cosine between their sizes by channel


class Bank(NamedTuple):
    """A list for each unit or channel is the slice of one array from `first[i]` to the next."""

    lead: int  # the row of `waveform_uv` that has the trough
    before: int  # the rows about it that are compared
    after: int
    precision: Float32s  # for each column, 1 / the noise's variance
    first_block: Int64s  # for each unit
    column: Int64s  # for each block, its first
    is_compared: Bools  # A block with little of the unit is only subtracted.
    rows: Int64s  # (block, 2): from and up to where it has enough to subtract
    waveform_uv: Float32s  # (block, sample, lane), with a row of zeros at either end
    core: Float32s  # (block, lane): the weights of the misfit
    energy: Float32s  # for each unit: its template's product with itself
    electrode: Int64s
    limits: Float32s  # (unit, field of `Limits`)
    overlap: Bools  # (unit, unit)
    first_candidate: Int64s  # for each channel: the units that a trough on it may belong to
    candidate: Int64s
    lag: Int64s  # of that trough after the candidate's own
    first_neighbour: Int64s  # for each channel: the others on which those units are large
    neighbour: Int64s


def make_bank(units: Sequence[Template], noise_uv: Float32s, spans: Spans) -> Bank:
    """Lay these templates out."""
    n_channels, width = len(noise_uv), pad_to_lanes(len(noise_uv))
    before, after = spans.before, spans.after
    precision = aligned_zeros(width)
    precision[:n_channels] = noise_uv**-2
    columns = [np.unique(unit.channels // LANES) * LANES for unit in units]
    first_block = _firsts(columns)
    waveform_uv = aligned_zeros(first_block[-1], spans.lead + spans.tail + 2, LANES)
    core = aligned_zeros(first_block[-1], LANES)
    size = np.zeros((len(units), n_channels), np.float32)
    candidates: list[list[tuple[int, int]]] = [[] for _ in range(n_channels)]
    neighbours: list[set[int]] = [set() for _ in range(n_channels)]
    for index, unit in enumerate(units):
        channels, in_sd = unit.channels, unit.waveform_uv / noise_uv[unit.channels]
        block = first_block[index] + np.searchsorted(columns[index], channels, "right") - 1
        waveform_uv[block, 1:-1, channels % LANES] = unit.waveform_uv.T
        size[index, channels] = np.linalg.norm(
            in_sd[spans.lead - before :][: before + after], axis=0
        )

        near_trough = in_sd[spans.lead - spans.reach : spans.lead + 2 * spans.reach]
        depth, lags = -near_trough.min(axis=0), near_trough.argmin(axis=0) - spans.reach
        in_core, triggers = (depth >= share * depth[0] for share in (_CORE_SHARE, _TRIGGER_SHARE))
        weight = in_core / max(in_core.sum() * 2 * before, 1)
        core[block, channels % LANES] = precision[channels] * weight
        for channel, lag in zip(channels[triggers], lags[triggers], strict=True):
            candidates[channel].append((index, lag))
            neighbours[channel].update(channels[triggers].tolist())

    direction = size / np.linalg.norm(size, axis=1, keepdims=True)
    column = np.concatenate(columns).astype(np.int64)
    squares = waveform_uv**2 * precision[column[:, None, None] + np.arange(LANES)]
    energy = squares[:, spans.lead + 1 - before :][:, : before + after].sum(axis=(1, 2))
    most = np.repeat(np.maximum.reduceat(energy, first_block[:-1]), np.diff(first_block))
    is_compared = energy >= _COMPARED_SHARE * most
    is_seen = squares.max(axis=2) > _LEAST_SEEN_SD**2
    is_seen[:, spans.lead + 1] = True
    n_rows = is_seen.shape[1]
    rows = np.c_[is_seen.argmax(axis=1), n_rows - is_seen[:, ::-1].argmax(axis=1)]
    pairs = np.array([pair for each in candidates for pair in each], np.int64).reshape(-1, 2)
    others = [sorted(each - {channel}) for channel, each in enumerate(neighbours)]
    return Bank(
        spans.lead + 1,
        before,
        after,
        precision,
        first_block,
        column,
        is_compared,
        np.ascontiguousarray(rows),
        waveform_uv,
        core,
        np.add.reduceat(energy * is_compared, first_block[:-1]),
        np.array([unit.channels[0] for unit in units], np.int64),
        np.array([unit.limits for unit in units], np.float32),
        direction @ direction.T > _LEAST_OVERLAP,
        _firsts(candidates),
        pairs[:, 0].copy(),
        pairs[:, 1].copy(),
        _firsts(others),
        np.array([channel for each in others for channel in each], np.int64),
    )


def _firsts(lists: Sequence[Sized]) -> Int64s:
    return np.cumsum([0, *map(len, lists)]).astype(np.int64)


@subkernel
def correlate(bank: Bank, ring: Float32s, unit: int, sample: int) -> tuple[float, float, float]:
    """The template's product with the voltage, with its trough before, at and after this sample."""
    width, mask, n_rows = ring.shape[1], len(ring) - 1, bank.waveform_uv.shape[1]
    earlier = on_time = later = splat(0)
    first = sample - bank.before
    for block in range(bank.first_block[unit], bank.first_block[unit + 1]):
        if not bank.is_compared[block]:
            continue
        column = bank.column[block]
        top = (block * n_rows + bank.lead - bank.before) * LANES
        last = load(ring, (first - 1 & mask) * width + column)
        this = load(ring, (first & mask) * width + column)
        with_last = with_this = with_next = splat(0)
        for row in range(bank.before + bank.after):
            shape = load(bank.waveform_uv, top + row * LANES)
            following = load(ring, (first + row + 1 & mask) * width + column)
            with_last = multiply_add(shape, last, with_last)
            with_this = multiply_add(shape, this, with_this)
            with_next = multiply_add(shape, following, with_next)
            last, this = this, following
        precision = load(bank.precision, column)
        earlier = multiply_add(with_last, precision, earlier)
        on_time = multiply_add(with_this, precision, on_time)
        later = multiply_add(with_next, precision, later)
    return total(earlier), total(on_time), total(later)


@subkernel
def add_template(
    bank: Bank, ring: Float32s, unit: int, sample: int, shift: float, amplitude: float
) -> None:
    """Add the template with its trough at `sample + shift`, where the shift is within a half.

    A large spike that was put on the nearest sample would leave enough behind to match another.
    """
    width, mask, n_rows = ring.shape[1], len(ring) - 1, bank.waveform_uv.shape[1]
    shapes, start = bank.waveform_uv, sample - bank.lead
    # The weights of a parabola through three samples.
    of_last = splat(amplitude * shift * (shift + 1) / 2)
    of_this = splat(amplitude * (1 - shift * shift))
    of_next = splat(amplitude * shift * (shift - 1) / 2)
    for block in range(bank.first_block[unit], bank.first_block[unit + 1]):
        top, column = block * n_rows * LANES, bank.column[block]
        first, stop = bank.rows[block]
        last = load(shapes, top + (first - 1) * LANES)
        this = load(shapes, top + first * LANES)
        for row in range(first, stop):
            following = load(shapes, top + (row + 1) * LANES)
            index = (start + row & mask) * width + column
            summed = multiply_add(last, of_last, load(ring, index))
            summed = multiply_add(this, of_this, summed)
            store(ring, index, multiply_add(following, of_next, summed))
            last, this = this, following


@subkernel
def measure_misfit(bank: Bank, residual: Float32s, unit: int, sample: int) -> float:
    """The mean square of what is left where this spike was, as a multiple of the noise's."""
    width, mask = residual.shape[1], len(residual) - 1
    misfit = splat(0)
    for block in range(bank.first_block[unit], bank.first_block[unit + 1]):
        squares = splat(0)
        # Any later, and the misfit might have a spike in it that has yet to be matched.
        for row in range(sample - bank.before, sample + bank.before):
            left = load(residual, (row & mask) * width + bank.column[block])
            squares = multiply_add(left, left, squares)
        misfit = multiply_add(squares, load(bank.core, block * LANES), misfit)
    return float(total(misfit))

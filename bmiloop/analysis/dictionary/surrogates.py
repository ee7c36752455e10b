"""The words that rates alone would give."""

from collections.abc import Iterator, Sequence

import numpy as np

from bmiloop.analysis.dictionary.words import Words, active_units
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Int32s, Int64s
from bmiloop.jit import kernel

_BURN_IN = 10  # in steps between models
_MOST_SWEEPS = 20


def shuffle_intervals(
    trains: Sequence[Int64s], spans: Spans, rng: np.random.Generator
) -> list[Int64s]:
    """Independent units: within each span, each unit's inter-spike intervals in a new order."""
    edges_ns, shuffled = np.array(spans, np.int64).reshape(-1, 2), [t.copy() for t in trains]
    for train in shuffled:
        _shuffle_intervals(train, np.searchsorted(train, edges_ns), rng)
    return shuffled


def raster_models(words: Words, n: int, rng: np.random.Generator) -> Iterator[Words]:
    """`n` raster models, after Okun et al. (2012): each unit's count and each bin's stay exact.

    Two spikes exchange their units, unless a bin would then have a unit twice. That move is its own
    reverse, so the chain samples all such rasters evenly. In a sweep every spike tries it once.
    """
    model = words.copy()
    bins, units = _list_spikes(model, int(active_units(model).sum()))
    moved = _sweep(model, bins, units, 1, rng)
    # Crowded bins refuse most exchanges, and need more sweeps to move each spike about once.
    sweeps = min(round(len(bins) / max(moved, 1)), _MOST_SWEEPS)
    _sweep(model, bins, units, _BURN_IN * sweeps, rng)
    for _ in range(n):
        _sweep(model, bins, units, sweeps, rng)
        yield model.copy()


@kernel
def _shuffle_intervals(train: Int64s, bounds: Int64s, rng: np.random.Generator) -> None:
    for span in range(len(bounds)):
        spikes = train[bounds[span, 0] : bounds[span, 1]]
        intervals = spikes[1:] - spikes[:-1]
        for done in range(len(intervals)):
            drawn = done + int(rng.random() * (len(intervals) - done))
            spikes[done + 1] = spikes[done] + intervals[drawn]
            intervals[drawn] = intervals[done]


@kernel
def _list_spikes(words: Words, n_spikes: int) -> tuple[Int32s, Int32s]:
    bins, units, spike = np.empty(n_spikes, np.int32), np.empty(n_spikes, np.int32), 0
    for row in range(len(words)):
        for column in range(words.shape[1]):
            bits, unit = words[row, column], 64 * column
            while bits:
                if bits & np.uint64(1):
                    bins[spike], units[spike] = row, unit
                    spike += 1
                bits, unit = bits >> np.uint64(1), unit + 1
    return bins, units


@kernel
def _sweep(words: Words, bins: Int32s, units: Int32s, sweeps: int, rng: np.random.Generator) -> int:
    """Returns how many exchanges were not refused."""
    moved = 0
    for _ in range(sweeps):
        for a in range(len(bins)):
            b = int(rng.random() * len(bins))
            column_a, bit_a = units[a] >> 6, np.uint64(1) << np.uint64(units[a] & 63)
            column_b, bit_b = units[b] >> 6, np.uint64(1) << np.uint64(units[b] & 63)
            if not (words[bins[a], column_b] & bit_b | words[bins[b], column_a] & bit_a):
                for row in (bins[a], bins[b]):
                    words[row, column_a] ^= bit_a
                    words[row, column_b] ^= bit_b
                units[a], units[b] = units[b], units[a]
                moved += 1
            elif units[a] == units[b]:
                moved += 1
    return moved

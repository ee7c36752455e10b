"""The words that rates alone would give."""

from collections.abc import Iterator, Sequence

import numpy as np

from bmiloop.analysis import _checks as check
from bmiloop.analysis.dictionary.words import Words, active_units
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Int32s, Int64s
from bmiloop.jit import kernel

_BURN_IN = 10  # the first model is shuffled this many times as long as those after it
_MOST_SWEEPS = 20


def shuffle_intervals(
    trains: Sequence[Int64s], spans: Spans, rng: np.random.Generator
) -> list[Int64s]:
    """Make the units independent, by putting each one's inter-spike intervals in a random order.

    Each unit keeps its count and its intervals within each span. Spikes outside the spans stay.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    spans
        The (start, stop) of each stretch of time, in nanoseconds.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    list of ndarray
        A new train for each unit, in nanoseconds.

    Examples
    --------
    >>> [train] = shuffle_intervals([np.array([0, 1, 3, 7])], [(0, 10)], np.random.default_rng(0))
    >>> sorted(np.diff(train).tolist())
    [1, 2, 4]
    """
    trains, edges_ns = check.trains(trains), check.spans("spans", spans)
    check.same_time_unit(trains, {"spans": edges_ns})
    shuffled = [train.copy() for train in trains]
    for train in shuffled:
        _shuffle_intervals(train, np.searchsorted(train, edges_ns), rng)
    return shuffled


def raster_models(words: Words, n: int, rng: np.random.Generator) -> Iterator[Words]:
    """Make random rasters in which each unit's count and each bin's count are those of the data.

    This is the raster marginals model of Okun et al. (2012). Two spikes exchange their units,
    unless a bin would then have a unit twice. That move is its own reverse, so repeating it samples
    all such rasters evenly.

    Parameters
    ----------
    words
        (word, column) bits, as from `binary_words`.
    n
        How many rasters to make.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    iterator of ndarray
        Each raster as words, in the shape of the data. It is made when it is asked for.

    Examples
    --------
    >>> words = np.array([[0b011], [0b100], [0b000]], np.uint64)
    >>> [model] = raster_models(words, 1, np.random.default_rng(0))
    >>> active_units(model).tolist()
    [2, 1, 0]
    """
    return _walk(check.words("words", words), check.whole_number("n", n), rng)


def _walk(words: Words, n: int, rng: np.random.Generator) -> Iterator[Words]:
    """A generator of its own, so that `raster_models` checks its input when it is called."""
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
    """A Fisher-Yates shuffle, in place. Each row of `bounds` is a span's slice of the train."""
    for span in range(len(bounds)):
        spikes = train[bounds[span, 0] : bounds[span, 1]]
        intervals = np.empty(max(len(spikes) - 1, 0), np.int64)
        for place in range(len(intervals)):  # numba compiles a loop far sooner than np.diff
            intervals[place] = spikes[place + 1] - spikes[place]
        for done in range(len(intervals)):
            drawn = done + int(rng.random() * (len(intervals) - done))
            spikes[done + 1] = spikes[done] + intervals[drawn]
            intervals[drawn] = intervals[done]


@kernel
def _list_spikes(words: Words, n_spikes: int) -> tuple[Int32s, Int32s]:
    """The bin and the unit of every bit that is set."""
    bins, units = np.empty(n_spikes, np.int32), np.empty(n_spikes, np.int32)
    spike = 0
    for row in range(len(words)):
        for column in range(words.shape[1]):
            bits, unit = words[row, column], 64 * column
            while bits:
                if bits & np.uint64(1):
                    bins[spike], units[spike] = row, unit
                    spike += 1
                bits >>= np.uint64(1)
                unit += 1
    return bins, units


@kernel
def _sweep(words: Words, bins: Int32s, units: Int32s, sweeps: int, rng: np.random.Generator) -> int:
    """Let every spike try an exchange, `sweeps` times. Give how many were not refused."""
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

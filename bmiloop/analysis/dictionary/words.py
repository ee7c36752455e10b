"""Spike trains as binary words, and how often each word comes.

Words are the rows of a uint64 array. Unit `u` is bit `u % 64` of column `u // 64`, so there may be
any number of units.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Bools, Int32s, Int64s
from bmiloop.jit import kernel

Words: TypeAlias = np.ndarray[Any, np.dtype[np.uint64]]

_MOST_BYTES = 1_000_000_000


def bins_per_span(spans: Spans, bin_ns: int) -> Int64s:
    """Each span is binned from its own start, and its last bin may be short."""
    return np.array([-((start - stop) // bin_ns) for start, stop in spans], np.int64)


def bin_centres_ns(spans: Spans, bin_ns: int) -> Int64s:
    """The time of each word."""
    starts = np.concatenate([np.arange(start, stop, bin_ns) for start, stop in spans])
    stops = np.repeat([stop for _, stop in spans], bins_per_span(spans, bin_ns))
    return np.asarray(starts + np.minimum(stops - starts, bin_ns) // 2)


def binary_words(trains: Sequence[Int64s], spans: Spans, bin_ns: int) -> Words:
    """A word for each bin of each span: which units fired in it at least once.

    >>> binary_words([np.array([0, 1, 4]), np.array([1, 2])], [(0, 5)], 2).tolist()
    [[3], [2], [1]]
    """
    first_bins = np.concatenate([[0], np.cumsum(bins_per_span(spans, bin_ns))])
    shape = int(first_bins[-1]), max(-(-len(trains) // 64), 1)
    if 8 * shape[0] * shape[1] > _MOST_BYTES:
        raise NotEnoughData(
            f"{shape[0]:,} words of {len(trains)} units would take over 1 GB. "
            "Use a longer bin, fewer units or shorter epochs."
        )
    words, edges_ns = np.zeros(shape, np.uint64), np.array(spans, np.int64).reshape(-1, 2)
    for unit, train in enumerate(trains):
        _set_bits(words, unit, train, edges_ns, first_bins, bin_ns)
    return words


def active_units(words: Words) -> Int32s:
    """How many units fired in each word. Two or more make a co-activation."""
    total = np.zeros(len(words), np.int32)
    for column in words.T:
        total += np.bitwise_count(column)
    return total


def as_raster(words: Words, n_units: int) -> Bools:
    """(word, unit): whether the unit fired."""
    octets = np.ascontiguousarray(words, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=n_units, bitorder="little").astype(bool)


class Dictionary:
    """The distinct words of some epochs. Word 0 is silence, whether or not it occurs.

    `words` lists them, `counts` is (epoch, word), and `indices[epoch]` has each bin's word.

    >>> Dictionary([np.array([[0], [5], [5]], np.uint64), np.array([[2]], np.uint64)]).counts
    array([[1, 2, 0],
           [0, 0, 1]])
    """

    def __init__(self, epochs: Sequence[Words]) -> None:
        most = 1 + sum(min(int(np.count_nonzero(words)), len(words)) for words in epochs)
        known, n_known = np.zeros((most, epochs[0].shape[1]), np.uint64), 1
        self._slots = np.zeros(2 << int(most).bit_length(), np.int32)
        self.indices = [np.zeros(len(words), np.int32) for words in epochs]
        counts = np.zeros((len(epochs), most), np.int64)
        for words, indices, row in zip(epochs, self.indices, counts, strict=True):
            n_known = _enter(words, self._slots, known, n_known, indices, row)
        self.words: Words = known[:n_known].copy()
        self.counts: Int64s = counts[:, :n_known].copy()

    def tally(self, words: Words) -> Int64s:
        """Counts of other words of the same units. Those not in the dictionary are left out."""
        if words.shape[1:] != self.words.shape[1:]:
            raise ValueError("These words are not of the dictionary's units.")
        return _tally(words, self._slots, self.words)


def unique_to_epoch(counts: Int64s) -> Int64s:
    """From (epoch, word) counts, how many words occur in each epoch and in no other."""
    present = counts > 0
    return np.asarray((present & (present.sum(axis=0) == 1)).sum(axis=1))


@kernel
def _set_bits(
    words: Words, unit: int, train: Int64s, edges_ns: Int64s, first_bins: Int64s, bin_ns: int
) -> None:
    column, bit = unit // 64, np.uint64(1) << np.uint64(unit % 64)
    for span in range(len(edges_ns)):
        first, last = np.searchsorted(train, edges_ns[span])
        start_ns, first_bin = edges_ns[span, 0], first_bins[span]
        for time_ns in train[first:last]:
            words[first_bin + (time_ns - start_ns) // bin_ns, column] |= bit


@kernel
def _enter(
    words: Words, slots: Int32s, known: Words, n_known: int, indices: Int32s, counts: Int64s
) -> int:
    """Add words to an open-addressed hash table, and return how many it then holds."""
    sounding = _sounding(words)
    counts[0] = len(words) - len(sounding)
    for row in sounding:
        slot = _find_slot(words, row, slots, known)
        if slots[slot] == 0:
            for column in range(words.shape[1]):
                known[n_known, column] = words[row, column]
            slots[slot] = n_known
            n_known += 1
        indices[row] = slots[slot]
        counts[slots[slot]] += 1
    return n_known


@kernel
def _tally(words: Words, slots: Int32s, known: Words) -> Int64s:
    counts, sounding = np.zeros(len(known), np.int64), _sounding(words)
    for row in sounding:
        counts[slots[_find_slot(words, row, slots, known)]] += 1
    counts[0] = len(words) - len(sounding)  # the unknown words fell here
    return counts


@kernel
def _sounding(words: Words) -> Int32s:
    """The rows that are not silent, found without a branch: silence is too random to predict."""
    rows, n_rows = np.empty(len(words), np.int32), 0
    for row in range(len(words)):
        bits = words[row, 0]
        for column in range(1, words.shape[1]):
            bits |= words[row, column]
        rows[n_rows] = row
        n_rows += bits != 0
    return rows[:n_rows]


@kernel
def _find_slot(words: Words, row: int, slots: Int32s, known: Words) -> int:
    """The slot that holds this word, or else the empty one where it belongs."""
    code, half, odd = np.uint64(0), np.uint64(32), np.uint64(0x9E3779B97F4A7C15)
    for column in range(words.shape[1]):
        code = (code ^ words[row, column]) * odd
        code = (code ^ (code >> half)) * odd
    slot = np.int64(code >> half) & (len(slots) - 1)
    while slots[slot]:
        differ = np.uint64(0)
        for column in range(words.shape[1]):
            differ |= known[slots[slot], column] ^ words[row, column]
        if not differ:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)

"""Spike trains as binary words, and how often each word comes.

Words are the rows of a uint64 array. Unit `u` is bit `u % 64` of column `u // 64`, so there may be
any number of units.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any, TypeAlias

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Bools, Int32s, Int64s
from bmiloop.jit import kernel

Words: TypeAlias = np.ndarray[Any, np.dtype[np.uint64]]

_MOST_BYTES = 1_000_000_000


def bins_per_span(spans: Spans, bin_ns: int) -> Int64s:
    """Count the bins, and so the words, in each span.

    Each span is binned from its own start, and its last bin may be short.

    Parameters
    ----------
    spans
        The (start, stop) of each stretch of time, in nanoseconds.
    bin_ns
        The width of a bin, in nanoseconds.

    Returns
    -------
    ndarray
        The number of bins in each span.

    Examples
    --------
    >>> bins_per_span([(0, 5), (10, 14)], 2).tolist()
    [3, 2]
    """
    return _count_bins(*_check_bins([], spans, bin_ns))


def bin_centres_ns(spans: Spans, bin_ns: int) -> Int64s:
    """Find the time of each word that `binary_words` makes from the same spans and bin.

    Parameters
    ----------
    spans
        The (start, stop) of each stretch of time, in nanoseconds.
    bin_ns
        The width of a bin, in nanoseconds.

    Returns
    -------
    ndarray
        The middle of each bin, in nanoseconds.

    Examples
    --------
    >>> bin_centres_ns([(0, 10), (20, 24)], 4).tolist()
    [2, 6, 9, 22]
    """
    spans_ns, bin_ns = _check_bins([], spans, bin_ns)
    check.not_empty("spans", spans_ns, "span")
    starts = np.concatenate([np.arange(start, stop, bin_ns) for start, stop in spans_ns.tolist()])
    stops = np.repeat(spans_ns[:, 1], _count_bins(spans_ns, bin_ns))
    return np.asarray(starts + np.minimum(stops - starts, bin_ns) // 2)


def binary_words(trains: Sequence[Int64s], spans: Spans, bin_ns: int) -> Words:
    """Turn spike trains into a word for each bin: which units fired in it at least once.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    spans
        The (start, stop) of each stretch, in nanoseconds. Each is binned from its own start.
    bin_ns
        The width of a bin, in nanoseconds.

    Returns
    -------
    ndarray
        (word, column) bits, for the bins of each span in turn. `as_raster` unpacks them.

    Raises
    ------
    NotEnoughData
        If the words would take more than 1 GB.

    Examples
    --------
    >>> binary_words([np.array([0, 1, 4]), np.array([1, 2])], [(0, 5)], 2).tolist()
    [[3], [2], [1]]
    """
    trains = check.trains(trains)
    spans_ns, bin_ns = _check_bins(trains, spans, bin_ns)
    first_bins = np.concatenate([[0], np.cumsum(_count_bins(spans_ns, bin_ns))])
    shape = int(first_bins[-1]), max(ceil(len(trains) / 64), 1)
    if 8 * shape[0] * shape[1] > _MOST_BYTES:
        raise NotEnoughData(
            f"{shape[0]:,} words of {len(trains)} units would take over 1 GB. "
            "Use a longer bin, fewer units or shorter epochs."
        )
    words = np.zeros(shape, np.uint64)
    for unit, train in enumerate(trains):
        bounds = np.searchsorted(train, spans_ns)
        _set_bits(words, unit, train, bounds, spans_ns, first_bins, bin_ns)
    return words


def active_units(words: Words) -> Int32s:
    """Count the units that fired in each word. Two or more make a co-activation.

    Parameters
    ----------
    words
        (word, column) bits, as from `binary_words`.

    Returns
    -------
    ndarray
        The number for each word.

    Examples
    --------
    >>> active_units(np.array([[0b000], [0b101]], np.uint64)).tolist()
    [0, 2]
    """
    words = check.words("words", words)
    total = np.zeros(len(words), np.int32)
    for column in words.T:
        total += np.bitwise_count(column)
    return total


def as_raster(words: Words, n_units: int) -> Bools:
    """Unpack words into a true or false for each unit.

    Parameters
    ----------
    words
        (word, column) bits, as from `binary_words`.
    n_units
        The number of trains that the words were made from.

    Returns
    -------
    ndarray
        (word, unit): whether the unit fired.

    Examples
    --------
    >>> as_raster(np.array([[0b110]], np.uint64), 3).tolist()
    [[False, True, True]]
    """
    words, n_units = check.words("words", words), check.whole_number("n_units", n_units)
    octets = np.ascontiguousarray(words, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=n_units, bitorder="little").astype(bool)


class Dictionary:
    """The distinct words of some epochs, and how often each came in each.

    Parameters
    ----------
    epochs
        Each epoch's words, from `binary_words` with the same trains.

    Attributes
    ----------
    words
        (word, column) bits of each distinct word. Word 0 is silence, whether or not it occurs.
    counts
        (epoch, word) counts.
    indices
        For each epoch, an array with the place in `words` of each bin's word.

    Examples
    --------
    >>> Dictionary([np.array([[0], [5], [5]], np.uint64), np.array([[2]], np.uint64)]).counts
    array([[1, 2, 0],
           [0, 0, 1]])
    """

    def __init__(self, epochs: Sequence[Words]) -> None:
        listed = check.items("epochs", epochs, "arrays of words")
        check.not_empty("epochs", listed, "epoch")
        epochs = [check.words(f"epochs[{n}]", words) for n, words in enumerate(listed)]
        check.same_length("column", {f"epochs[{n}]": words.T for n, words in enumerate(epochs)})

        # There is room for every word that is not silent to be new, with the table half empty.
        most = 1 + sum(min(int(np.count_nonzero(words)), len(words)) for words in epochs)
        known = np.zeros((most, epochs[0].shape[1]), np.uint64)
        n_known = 1  # silence
        self._slots = np.zeros(2 << int(most).bit_length(), np.int32)
        self.indices = [np.zeros(len(words), np.int32) for words in epochs]
        counts = np.zeros((len(epochs), most), np.int64)
        for words, indices, row in zip(epochs, self.indices, counts, strict=True):
            n_known = _enter(words, self._slots, known, n_known, indices, row)
        self.words: Words = known[:n_known].copy()
        self.counts: Int64s = counts[:, :n_known].copy()

    def tally(self, words: Words) -> Int64s:
        """Count how often each of the dictionary's words comes in other data of the same units.

        Parameters
        ----------
        words
            (word, column) bits, as from `raster_models`.

        Returns
        -------
        ndarray
            A count for each word of the dictionary. Words that it lacks are left out.

        Examples
        --------
        >>> dictionary = Dictionary([np.array([[4], [6]], np.uint64)])
        >>> dictionary.tally(np.array([[6], [0], [9], [6]], np.uint64)).tolist()
        [1, 0, 2]
        """
        words = check.words("words", words)
        if words.shape[1:] != self.words.shape[1:]:
            check.refuse("words", "are not of the dictionary's units", "Give the same trains.")
        return _tally(words, self._slots, self.words)


def unique_to_epoch(counts: Int64s) -> Int64s:
    """Count the words that occur in one epoch and in no other.

    Parameters
    ----------
    counts
        (epoch, word) counts, as in `Dictionary.counts`.

    Returns
    -------
    ndarray
        The number of such words in each epoch.

    Examples
    --------
    >>> unique_to_epoch(np.array([[9, 2, 1, 0], [7, 0, 0, 1]])).tolist()
    [2, 1]
    """
    counts = check.counts("counts", counts, "epoch, word")
    present = counts > 0
    return np.asarray((present & (present.sum(axis=0) == 1)).sum(axis=1))


def _check_bins(trains: Sequence[Int64s], spans: Spans, bin_ns: int) -> tuple[Int64s, int]:
    spans_ns, bin_ns = check.spans("spans", spans), check.duration("bin_ns", bin_ns)
    check.same_time_unit(trains, {"spans": spans_ns}, {"bin_ns": bin_ns})
    return np.array(spans_ns, order="C"), bin_ns


def _count_bins(spans_ns: Int64s, bin_ns: int) -> Int64s:
    return np.asarray((spans_ns[:, 1] - spans_ns[:, 0] + bin_ns - 1) // bin_ns)


@kernel
def _set_bits(
    words: Words,
    unit: int,
    train: Int64s,
    bounds: Int64s,
    spans_ns: Int64s,
    first_bins: Int64s,
    bin_ns: int,
) -> None:
    """Set a unit's bit in each word in which it fired.

    For each span, `bounds` has its slice of the train, and `first_bins` its first word.
    """
    column, bit = unit // 64, np.uint64(1) << np.uint64(unit % 64)
    for span in range(len(spans_ns)):
        start_ns, first_bin = spans_ns[span, 0], first_bins[span]
        for time_ns in train[bounds[span, 0] : bounds[span, 1]]:
            words[first_bin + (time_ns - start_ns) // bin_ns, column] |= bit


@kernel
def _enter(
    words: Words, slots: Int32s, known: Words, n_known: int, indices: Int32s, counts: Int64s
) -> int:
    """Add words to an open-addressed hash table, and return how many it then holds."""
    active_rows = _active_rows(words)
    counts[0] = len(words) - len(active_rows)
    for row in active_rows:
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
    counts = np.zeros(len(known), np.int64)
    active_rows = _active_rows(words)
    for row in active_rows:
        counts[slots[_find_slot(words, row, slots, known)]] += 1
    # An unknown word finds an empty slot, which holds 0, so it was counted as silence until now.
    counts[0] = len(words) - len(active_rows)
    return counts


@kernel
def _active_rows(words: Words) -> Int32s:
    """The rows in which any unit fired."""
    rows, n_rows = np.empty(len(words), np.int32), 0
    for row in range(len(words)):
        bits = words[row, 0]
        for column in range(1, words.shape[1]):
            bits |= words[row, column]
        # Every row is written, and a silent one is then written over. The compiler can do that
        # without a jump, which the processor would often mispredict.
        rows[n_rows] = row
        if bits:
            n_rows += 1
    return rows[:n_rows]


@kernel
def _find_slot(words: Words, row: int, slots: Int32s, known: Words) -> int:
    """The slot that holds this word, or else the empty one where it belongs."""
    # A multiplicative hash of the word's columns, and then linear probing.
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

"""Correlations between smoothed spike trains, over any choice of segments joined end to end.

Each segment is reduced once to its means and mean products. A resample is then a weighted sum of
those, and never goes back to the spikes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

SD_NS = 70 * NS_PER_MS
REACH_NS = 4 * SD_NS  # spikes this far outside a segment still count toward it
_BIN_NS = 10 * NS_PER_MS
_STEP_NS = 50 * NS_PER_MS  # between samples of the smoothed rate, which changes little in that time


class Moments(NamedTuple):
    """What correlations need of each segment: means over its time of the smoothed rates.

    Attributes
    ----------
    rates_hz
        (segment, unit) mean rates, in Hz.
    squares_hz2
        (segment, unit) means of the squared rate, in Hz².
    products_hz2
        (segment, pair) means of the product of two units' rates, in Hz². Pairs are in the order of
        `np.triu_indices(n_units, 1)`.
    n_segments
        The number of segments.
    """

    rates_hz: Float64s
    squares_hz2: Float64s
    products_hz2: Float64s

    @property
    def n_segments(self) -> int:
        """The number of segments."""
        return len(self.rates_hz)


def smoothed_moments(trains: Sequence[Int64s], starts_ns: ArrayLike, length_ns: int) -> Moments:
    """Smooth spike trains with a Gaussian of s.d. 70 ms, and reduce each segment to its moments.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    starts_ns
        The start of each segment, in nanoseconds. Segments may overlap.
    length_ns
        The length of every segment, in nanoseconds.

    Returns
    -------
    Moments
        For `correlations`, and the tests that are built on it.

    Examples
    --------
    >>> S = 10**9
    >>> at_20_hz = np.arange(0, 10 * S, S // 20)
    >>> smoothed_moments([at_20_hz], [S, 4 * S], 2 * S).rates_hz.round(1).tolist()
    [[20.0], [20.0]]
    """
    trains, starts = check.trains(trains), check.times("starts_ns", starts_ns, "segment")
    length_ns = check.duration("length_ns", length_ns)
    check.same_time_unit(trains, {"starts_ns": starts}, {"length_ns": length_ns}, REACH_NS)
    if length_ns <= _STEP_NS // 2:
        check.refuse("length_ns", f"is {length_ns:,}", "Give more than 25 ms, in nanoseconds.")

    samples_ns = np.arange(_STEP_NS // 2, length_ns, _STEP_NS)
    n_bins = (length_ns + 2 * REACH_NS) // _BIN_NS
    centres_ns = (np.arange(n_bins) + 0.5) * _BIN_NS - REACH_NS
    kernel_hz = np.exp(-0.5 * ((samples_ns[:, None] - centres_ns) / SD_NS) ** 2)
    kernel_hz *= NS_PER_S / (SD_NS * np.sqrt(2 * np.pi))

    n_units, pairs = len(trains), np.triu_indices(len(trains), 1)
    moments = Moments(*(np.empty((len(starts), n)) for n in (n_units, n_units, len(pairs[0]))))
    for row, start_ns in enumerate(starts.tolist()):
        stop_ns = start_ns + length_ns
        counts = unchecked.bin_counts(trains, start_ns - REACH_NS, stop_ns + REACH_NS, _BIN_NS)
        rates_hz = kernel_hz @ counts.astype(np.float64)
        products = rates_hz.T @ rates_hz / len(rates_hz)
        moments.rates_hz[row] = rates_hz.mean(axis=0)
        moments.squares_hz2[row] = products.diagonal()
        moments.products_hz2[row] = products[pairs]
    return moments


def correlations(moments: Moments, chosen: Bools | None = None) -> Float64s:
    """Find Pearson's r between the smoothed rates of each pair of units, over chosen segments.

    Parameters
    ----------
    moments
        From `smoothed_moments`.
    chosen
        A (choice, segment) mask: each row chooses the segments to join. The default is one choice,
        of every segment.

    Returns
    -------
    ndarray
        (choice, pair) correlations, with pairs in the order of `np.triu_indices(n_units, 1)`. A
        unit that is silent in the chosen segments has r = 0, so that every choice has all the
        pairs.

    Examples
    --------
    >>> S = 10**9
    >>> train = np.array([1, 2, 4]) * S
    >>> correlations(smoothed_moments([train, train], [0], 5 * S)).round(3).tolist()
    [[1.0]]
    """
    check.of_type("moments", moments, Moments, "smoothed_moments")
    mask = np.ones((1, moments.n_segments), bool)
    if chosen is not None:
        mask = check.counts("chosen", chosen, "choice, segment")
        check.same_length("segment", {"moments": moments.rates_hz, "chosen": mask.T})
    weights = (mask / mask.sum(axis=1, keepdims=True)).T
    means, squares, r = (moment.T @ weights for moment in moments)
    variances = squares - means**2
    scales = 1 / np.sqrt(np.where(variances > 1e-9, variances, np.inf))
    # One unit's pairs at a time, in place: they fit in the processor's cache.
    first = 0
    for unit in range(len(means) - 1):
        later = slice(unit + 1, None)
        n_later = len(means) - unit - 1
        pairs = r[first : first + n_later]
        first += n_later
        pairs -= means[unit] * means[later]
        pairs *= scales[unit] * scales[later]
    return np.asarray(r.T)

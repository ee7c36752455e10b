"""Correlations between smoothed spike trains, over any choice of segments joined end to end.

Each segment is reduced once to its means and mean products. A resample is then a weighted sum of
those, and never goes back to the spikes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmiloop.analysis.counts import bin_counts
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

SD_NS = 70 * NS_PER_MS
REACH_NS = 4 * SD_NS  # spikes this far outside a segment still count toward it
_BIN_NS = 10 * NS_PER_MS
_STEP_NS = 50 * NS_PER_MS  # so smooth a signal has nothing to add between these samples


class Moments(NamedTuple):
    """Means over each segment's time. Pairs are in the order of `np.triu_indices(n, 1)`."""

    rates_hz: Float64s  # (segment, unit)
    squares_hz2: Float64s  # (segment, unit)
    products_hz2: Float64s  # (segment, pair)

    @property
    def n_segments(self) -> int:
        return len(self.rates_hz)


def smoothed_moments(trains: Sequence[Int64s], starts_ns: ArrayLike, length_ns: int) -> Moments:
    """Smooth the trains with a Gaussian of s.d. 70 ms, and reduce each segment to its moments."""
    starts = np.asarray(starts_ns, np.int64)
    samples_ns = np.arange(_STEP_NS // 2, length_ns, _STEP_NS)
    n_bins = (length_ns + 2 * REACH_NS) // _BIN_NS
    centres_ns = (np.arange(n_bins) + 0.5) * _BIN_NS - REACH_NS
    kernel_hz = np.exp(-0.5 * ((samples_ns[:, None] - centres_ns) / SD_NS) ** 2)
    kernel_hz *= NS_PER_S / (SD_NS * np.sqrt(2 * np.pi))

    n_units, pairs = len(trains), np.triu_indices(len(trains), 1)
    moments = Moments(*(np.empty((len(starts), n)) for n in (n_units, n_units, len(pairs[0]))))
    for row, start_ns in enumerate(starts.tolist()):
        counts = bin_counts(trains, start_ns - REACH_NS, start_ns + length_ns + REACH_NS, _BIN_NS)
        rates_hz = kernel_hz @ counts.astype(np.float64)
        products = rates_hz.T @ rates_hz / len(rates_hz)
        moments.rates_hz[row] = rates_hz.mean(axis=0)
        moments.squares_hz2[row] = products.diagonal()
        moments.products_hz2[row] = products[pairs]
    return moments


def correlations(moments: Moments, chosen: Bools | None = None) -> Float64s:
    """(choice, pair) Pearson's r for each row of `chosen`, a (choice, segment) mask.

    The default is one choice, of every segment. A unit that is silent in the chosen segments has
    r = 0 with the rest, so that every choice has the same pairs.
    """
    mask = np.ones((1, moments.n_segments), bool) if chosen is None else chosen
    weights = (mask / mask.sum(axis=1, keepdims=True)).T
    means, squares, r = (moment.T @ weights for moment in moments)
    variances = squares - means**2
    scales = 1 / np.sqrt(np.where(variances > 1e-9, variances, np.inf))
    # One unit's pairs at a time, in place: they fit in the processor's cache.
    first = 0
    for unit in range(len(means) - 1):
        later = slice(unit + 1, None)
        pairs = r[first : (first := first + len(means) - unit - 1)]
        pairs -= means[unit] * means[later]
        pairs *= scales[unit] * scales[later]
    return np.asarray(r.T)

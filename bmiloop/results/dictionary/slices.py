"""The rests and the task as equal slices of time, each with a summary of its words."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.words import as_raster, bin_centres_ns
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.results.dictionary.epochs import TRIALS
from bmiloop.results.dictionary.study import Study
from bmiloop.results.lost import seem_lost

_SLICES_OF_A_REST = 10  # of the shorter one
_FEWEST_OF_A_REST, _FEWEST_OF_THE_TASK = 5, 6
_MOST_SLICES = 500
_FEWEST_BINS = 20  # in a slice
# A line through fewer units, or through units whose log rates have a smaller standard deviation,
# would take up a trace too. Then it gets no slope.
_FEWEST_FOR_A_SLOPE, _LEAST_SPREAD = 6, 0.5
_MOST_PAIRED_UNITS = 150  # the most active; the number of pairs grows as the square
_PRIOR_COINCIDENCES = 3  # in a part, so that the ratio of a pair that seldom fires stays small


@dataclass(frozen=True)
class Slices:
    """Slices of equal recorded length, in order of time. Each mask has a value for each slice."""

    length_s: float
    time_s: Float64s  # from the start of the earlier rest
    before: Bools
    task: Bools
    early: Bools  # the task's first third
    late: Bools  # its last
    after: Bools
    lost: list[str]  # units that are left out, as they fire in only one of the rests
    rates: Float64s  # (slice, unit): the log of its count, less what the units do in common
    excess: Float64s  # (slice, pair): its coincidences, less those that its two rates would give
    ratio: Float64s  # the same, as a share of those that its two rates would give


def cut_slices(study: Study, left_out: Collection[str] = ()) -> Slices:
    """Slice both rests and the whole task, and count who fires, and who with whom, in each."""
    before, task, after = study.roles()
    labels = before, TRIALS if TRIALS in study.epochs else task, after
    length = _slice_bins([len(study.indices(label)) for label in labels])
    origin_ns = study.epochs[before].spans[0][0]
    words, times_ns = [], []
    for label in labels:
        centres_ns = bin_centres_ns(study.epochs[label].spans, study.bin_ns) - origin_ns
        used = len(centres_ns) // length * length
        words.append(study.indices(label)[:used].reshape(-1, length))
        times_ns.append(centres_ns[:used].reshape(-1, length).mean(axis=1))
    n_before, n_task, n_after = map(len, words)
    third = round(n_task / 3)
    part = np.repeat(range(5), [n_before, third, n_task - 2 * third, third, n_after])

    raster = sparse.csr_array(as_raster(study.dictionary.words, len(study.units))).astype(float)
    counts = [np.unique(row, return_counts=True) for rows in words for row in rows]
    fired = np.array([n @ raster[seen] for seen, n in counts])
    length_s = length * study.bin_ns / NS_PER_S
    # A unit that is lost during the task would take the later rest along with it, as a trace does.
    is_lost = seem_lost(fired[part == 0] / length_s, fired[part == 4] / length_s, length_s)
    kept = np.flatnonzero(~is_lost & [unit not in left_out for unit in study.units])
    raster, fired = raster[:, kept], fired[:, kept]
    paired = np.sort(np.argsort(-fired.sum(axis=0), kind="stable")[:_MOST_PAIRED_UNITS])
    first, second = paired[np.array(np.triu_indices(len(paired), 1))]
    together = np.array([_coincidences(raster[seen], n)[first, second] for seen, n in counts])
    expected = fired[:, first] * fired[:, second] / length
    usual = np.array(
        [(expected[part == n].sum(axis=0) + _PRIOR_COINCIDENCES) / sum(part == n) for n in range(5)]
    )
    return Slices(
        length_s=length_s,
        time_s=np.concatenate(times_ns) / NS_PER_S,
        before=part == 0,
        task=np.isin(part, (1, 2, 3)),
        early=part == 1,
        late=part == 3,
        after=part == 4,
        lost=[study.units[n] for n in np.flatnonzero(is_lost)],
        rates=_relative_rates(fired, np.isin(part, (0, 4))),
        excess=together - expected,
        ratio=(together - expected) / usual[part],
    )


def _slice_bins(epoch_bins: list[int]) -> int:
    """Choose the number of bins in a slice, from those of the earlier rest, task and later rest."""
    before, task, after = epoch_bins
    length = min(min(before, after) // _SLICES_OF_A_REST, task // _FEWEST_OF_THE_TASK)
    length = max(length, sum(epoch_bins) // _MOST_SLICES, _FEWEST_BINS)
    if min(before, after) < _FEWEST_OF_A_REST * length or task < _FEWEST_OF_THE_TASK * length:
        raise NotEnoughData(
            "a rest or the task is too short to show how the units drift. Record rests of about "
            "equal length, each at least a third as long as the task."
        )
    return length


def _relative_rates(fired: Float64s, at_rest: Bools) -> Float64s:
    """Give the log counts of the units that fire at rest, less what they do in common.

    Real units tend to speed up over a session, and slow ones most. Any task that raises rates would
    then seem to leave a trace. So each slice's line through the units, against their usual level,
    is taken off. One unit alone has no others to be set against, and gives no column.
    """
    logs = np.log1p(fired[:, fired[at_rest].any(axis=0)])
    if (n_units := logs.shape[1]) < 2:
        return logs[:, :0]
    usual = logs[at_rest].mean(axis=0)
    has_slope = n_units >= _FEWEST_FOR_A_SLOPE and usual.std() >= _LEAST_SPREAD
    common = np.vander(usual, 2 if has_slope else 1)
    return np.asarray(logs - logs @ common @ np.linalg.pinv(common))


def _coincidences(raster: sparse.csr_array, counts: Int64s) -> Float64s:
    """Count the bins in which each two units fire, from some (word, unit) rows and their counts."""
    return np.asarray((raster.T @ (raster * counts[:, None])).toarray())

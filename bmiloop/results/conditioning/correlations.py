"""How the correlations changed, measured in equal lengths of time.

The paper takes the peak over 11 lags, which noise makes larger in a shorter block. Slow changes of
rate also add more to a correlation in a longer one. So blocks of unequal length always differ.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import change_index
from bmiloop.analysis.correlation import (
    STEP_NS,
    lagged_correlations,
    peak_correlations,
    sliding_counts,
)
from bmiloop.analysis.exposure import is_whole
from bmiloop.arrays import Bools, Float32s, Float64s, Int64s
from bmiloop.clock import NS_PER_MIN
from bmiloop.results.conditioning.step import FEWEST_BATCHES, MOST_BATCHES, measure_step
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import ALPHA
from bmiloop.results.significance import bonferroni_p
from bmiloop.results.tables import Block

_FEWEST_BINS = 200  # 10 s of them
_MOST_STRETCHES = 8


class Binned(NamedTuple):
    """One block's spikes, in the paper's bins."""

    counts: Float32s  # (bin, unit)
    starts_ns: Int64s


@dataclass(frozen=True)
class ChangeTest:
    """A change from the earlier block to BMI, in a session or a cohort."""

    difference: float  # above 0 for a rise
    difference_p: float  # that there is none
    drift_p: float  # that drift alone gave it
    p: float  # the larger of the two


@dataclass(frozen=True)
class OverallChange(ChangeTest):
    """The change in one measure of a group of pairs, at no lag and in batches of equal length."""

    before: float
    bmi: float
    batches: Detail[Float64s]


@dataclass(frozen=True)
class CorrelationTests:
    """Our tests of the correlations, with their control for drift."""

    # The "mean" of r, and the "strength", which is that of r². Each is of the pairs "with_target",
    # and of the "others" if there are any. So the keys are like "mean_others".
    overall: dict[str, OverallChange]
    clearest: str  # the key of the one with the least p
    overall_p: float  # that none changed, by Bonferroni's correction
    changed: Detail[bool | None]
    pairs_p: float  # that no single pair changed, by Simes's
    each_pair_p: Detail[Float64s]
    minutes: Detail[Float64s]  # the middle of each batch, from the start of the recording
    in_bmi: Detail[Bools]


def bin_block(data: Dataset, block: Block) -> Binned:
    """Count spikes, without the bins that touch a gap, where all units seem to pause together."""
    counts = sliding_counts(list(data.trains.values()), block.start_ns, block.stop_ns)
    starts_ns = block.start_ns + np.arange(len(counts)) * STEP_NS
    whole = is_whole(starts_ns, starts_ns + 2 * STEP_NS, data.missing)
    if whole.sum() < _FEWEST_BINS:
        raise NotEnoughData(f"block {block.label} has less than 10 s of unbroken recording.")
    return Binned(counts if whole.all() else counts[whole], starts_ns[whole])


def equal_length_index(before: Float32s, bmi: Float32s) -> Float64s:
    """Give each pair's change index, as the median over stretches as long as the shorter block."""
    size = min(len(before), len(bmi))
    upper = np.triu_indices(before.shape[1], 1)

    def peaks(counts: Float32s) -> Float64s:
        n = min(math.ceil(len(counts) / size), _MOST_STRETCHES)
        stretches = (counts[rows] for rows in _spread(len(counts), size, n))
        return np.array([peak_correlations(each, each).r[upper] for each in stretches])

    indices = change_index(*np.broadcast_arrays(peaks(before), peaks(bmi)))
    is_known = np.isfinite(indices).any(axis=0)
    medians = np.full(len(upper[0]), np.nan)
    medians[is_known] = np.nanmedian(indices[:, is_known], axis=0)
    return medians


def compare_correlations(
    before: Binned, bmi: Binned, has_target: Bools, start_ns: int
) -> CorrelationTests:
    """Follow every pair's correlation through batches of both blocks, and test it for a change."""
    size = min(len(before.counts), len(bmi.counts)) // FEWEST_BATCHES
    batches = [
        (block.counts[rows], (block.starts_ns[rows] - start_ns).mean() / NS_PER_MIN, block is bmi)
        for block in (before, bmi)
        for rows in _spread(len(block.counts), size, min(len(block.counts) // size, MOST_BATCHES))
    ]
    counts, middles, sides = zip(*batches, strict=True)
    minutes, in_bmi = np.array(middles), np.array(sides)
    r = np.array([_correlate(each) for each in counts])
    # Noise adds to the square of one r, but not to the product of two from different times.
    squares = np.array([_correlate(c[: size // 2]) * _correlate(c[size // 2 :]) for c in counts])

    # Sparse units seldom coincide, so their batches can agree too well. No variance is taken
    # to be less than that of independent units.
    each_pair_p = measure_step(r, minutes, in_bmi, 1 / size).p
    overall = {}
    for measure, values, variance in (("mean", r, 1 / size), ("strength", squares, 4 / size**2)):
        for pairs, chosen in (("with_target", has_target), ("others", ~has_target)):
            if n := int(chosen.sum()):
                mean = values[:, chosen].mean(axis=1)
                step = measure_step(mean[:, None], minutes, in_bmi, variance / n)
                difference, _, difference_p, drift_p, p = (float(each[0]) for each in step)
                old, new = mean[~in_bmi].mean(), mean[in_bmi].mean()
                overall[f"{measure}_{pairs}"] = OverallChange(
                    difference, difference_p, drift_p, p, old, new, mean
                )
    return CorrelationTests(
        overall,
        *judge_overall(overall),
        pairs_p=float(stats.false_discovery_control(each_pair_p).min()),
        each_pair_p=each_pair_p,
        minutes=minutes,
        in_bmi=in_bmi,
    )


def judge_overall(tests: Mapping[str, ChangeTest]) -> tuple[str, float, bool | None]:
    """Give the clearest test, its p corrected for their number, and whether there was a change.

    That is None if the blocks differ, but in a way that drift could give too.
    """
    clearest = min(tests, key=lambda key: tests[key].p)
    p = bonferroni_p(tests[clearest].p, len(tests))
    differs = bonferroni_p(min(test.difference_p for test in tests.values()), len(tests)) < ALPHA
    return clearest, p, True if p < ALPHA else None if differs else False


def _correlate(counts: Float32s) -> Float64s:
    """Each pair's r at no lag. A silent unit is correlated with none."""
    r = lagged_correlations(counts, counts, 0)[0]
    return np.asarray(np.nan_to_num(r[np.triu_indices(len(r), 1)]))


def _spread(length: int, size: int, n: int) -> list[slice]:
    """Spread `n` slices of one size evenly over a length."""
    return [slice(start, start + size) for start in np.linspace(0, length - size, n, dtype=int)]

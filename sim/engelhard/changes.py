"""What learning changed in the simulated network."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.change import change_index, fisher_p
from bmiloop.analysis.correlation import peak_correlations
from bmiloop.arrays import Bools, Float32s, Float64s

from .experiment import BIN_MS, LEAST_HZ, Experiment

SEGMENT_S = 5  # for the rank-sum tests: far longer than the network's memory
_PAIRED_CELLS = 150
_CELLS_AT_ONCE = 256


class Change(NamedTuple):
    """A measure of each cell or pair, in observation and in the BMI block."""

    before: Float64s
    after: Float64s
    significant: Bools

    @property
    def size(self) -> Float64s:
        """The paper's index of change."""
        return change_index(self.before, self.after)


class Changes(NamedTuple):
    """What Figure 3 shows. Its cells are those that fired in observation, without the target."""

    rates: Change  # of each cell, in Hz
    with_target: Change  # each cell's correlation with the target
    correlated: Bools  # whether that correlation was significant in observation
    among_others: Change  # the correlation of each pair in a sample of the cells
    target_hz: Float32s  # the target's rate in each segment of the session
    population_hz: Float32s  # the mean rate of all excitatory cells in each segment


def measure_changes(experiment: Experiment, seed: int) -> Changes:
    """Compare the two blocks. The seed chooses the sample of pairs."""
    blocks = experiment.observation_hz, experiment.bmi_hz
    before, after = map(_segments, blocks)
    cells = np.flatnonzero(before.mean(axis=0) > LEAST_HZ)
    cells = cells[cells != experiment.target]
    p_rates = stats.ranksums(before[:, cells], after[:, cells]).pvalue

    parts = np.array_split(cells, len(cells) // _CELLS_AT_ONCE + 1)
    with_target = [
        np.concatenate([_correlate(block, [experiment.target], part)[0] for part in parts])
        for block in blocks
    ]
    sample = np.random.default_rng(seed).permutation(cells)[:_PAIRED_CELLS]
    pairs = np.triu_indices(len(sample), 1)
    among_others = [_correlate(block, sample, sample)[pairs] for block in blocks]

    def of_correlations(old: Float64s, new: Float64s) -> Change:
        return Change(old, new, fisher_p(old, len(blocks[0]), new, len(blocks[1])) < 0.05)

    session_hz = np.concatenate([before, after])
    return Changes(
        rates=Change(before.mean(axis=0)[cells], after.mean(axis=0)[cells], p_rates < 0.05),
        with_target=of_correlations(*with_target),
        correlated=fisher_p(with_target[0], len(blocks[0])) < 0.05,
        among_others=of_correlations(*among_others),
        target_hz=session_hz[:, experiment.target],
        population_hz=session_hz.mean(axis=1),
    )


def _segments(rates_hz: np.ndarray[Any, Any]) -> Float32s:
    """(segment, cell) mean rates, from (bin, cell) ones."""
    bins = SEGMENT_S * 1000 // BIN_MS
    whole = rates_hz[: len(rates_hz) // bins * bins].reshape(-1, bins, rates_hz.shape[1])
    return np.asarray(whole.mean(axis=1, dtype=np.float32))


def _correlate(rates_hz: np.ndarray[Any, Any], first: Any, second: Any) -> Float64s:
    """The peak correlations of two sets of cells, in bins of 100 ms taken every 50 ms."""
    a, b = (rates_hz[:, cells].astype(np.float32) for cells in (first, second))
    return peak_correlations(a[1:] + a[:-1], b[1:] + b[:-1]).r

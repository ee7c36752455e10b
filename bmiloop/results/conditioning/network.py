"""What the other units did: Figure 3A-D."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import Mean, change_index, finite_median, fisher_p, mean_by_sign
from bmiloop.analysis.correlation import STEP_NS, batch_tests, peak_correlations, sliding_counts
from bmiloop.analysis.exposure import is_whole
from bmiloop.analysis.learning import compare_rates
from bmiloop.arrays import Bools, Float32s, Float64s
from bmiloop.messages import BlockKind
from bmiloop.results.conditioning.blocks import conditioning_block, require_unit, segment_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import ALPHA
from bmiloop.results.tables import Block

_MOST_UNITS = 600
_FEWEST_BINS = 200  # 10 s of them


class UnitColumns(NamedTuple):
    """The table of units. Each field has a value for every unit, the target included."""

    before_hz: Float64s
    bmi_hz: Float64s
    delta_fr: Float64s  # the change index in the paper's 800 ms segments
    rank_sum_p: Float64s
    delta_fr_whole_block: Float64s
    whole_block_p: Float64s
    cc_with_target: Float64s  # the correlation before conditioning
    cc_fisher_p: Float64s  # that it is not 0, by the paper's test
    cc_batch_p: Float64s  # and by ours


class PairColumns(NamedTuple):
    """The table of pairs of units, in the order of `itertools.combinations`."""

    cc_before: Float64s
    cc_bmi: Float64s
    delta_cc: Float64s  # the change index of the correlation
    fisher_p: Float64s  # that it changed, by the paper's test
    batch_p: Float64s  # and by ours


@dataclass(frozen=True)
class RateChanges:
    """The units' change indices of rate, from one block to the BMI block."""

    target: float
    others: Float64s
    p: Float64s  # of each of the others
    correlated: Mean  # of the others that were correlated with the target
    anticorrelated: Mean
    by_group: Detail[dict[str, dict[str, Mean]]]  # the same two means for some groups of the others


@dataclass(frozen=True)
class CorrelationChanges:
    """The pairs' change indices of correlation."""

    with_target: float  # the median of the pairs that have the target in them
    others: float
    share_changed_fisher: float  # of all pairs, by the paper's test
    share_changed_batch: float  # and by ours


@dataclass(frozen=True)
class Network:
    """How every unit and every pair changed from one block to the BMI block."""

    delta_fr: RateChanges  # in the paper's 800 ms segments
    delta_fr_whole_block: RateChanges
    delta_cc: CorrelationChanges
    before: Detail[Block]
    names: Detail[list[str]]
    units: Detail[UnitColumns]
    pairs: Detail[PairColumns]
    has_target: Detail[Bools]  # for each pair


def compare_network(data: Dataset, kind: BlockKind) -> Network:
    """Compare the BMI block with the first block of this kind."""
    before = data.blocks_of(kind)[0]
    names = list(data.trains)
    target = names.index(require_unit(data))
    if not 2 <= len(names) <= _MOST_UNITS:
        raise NotEnoughData(f"it takes 2 to {_MOST_UNITS} units, not {len(names)}. See --units.")
    units, pairs = _measure(data, target, before, conditioning_block(data))
    others = np.arange(len(names)) != target
    first, second = np.triu_indices(len(names), 1)
    has_target = (first == target) | (second == target)

    def rate_changes(index: Float64s, p: Float64s, cc_p: Float64s) -> RateChanges:
        groups = {
            "all": others,
            "rate changed": others & (p < ALPHA),
            "correlation not significant": others & ~(cc_p < ALPHA),
        }
        means = {
            name: mean_by_sign(index[chosen], units.cc_with_target[chosen])
            for name, chosen in groups.items()
        }
        return RateChanges(index[target], index[others], p[others], **means["all"], by_group=means)

    return Network(
        delta_fr=rate_changes(units.delta_fr, units.rank_sum_p, units.cc_fisher_p),
        delta_fr_whole_block=rate_changes(
            units.delta_fr_whole_block, units.whole_block_p, units.cc_batch_p
        ),
        delta_cc=CorrelationChanges(
            with_target=finite_median(pairs.delta_cc[has_target]),
            others=finite_median(pairs.delta_cc[~has_target]),
            share_changed_fisher=float(np.mean(pairs.fisher_p < ALPHA)),
            share_changed_batch=float(np.mean(pairs.batch_p < ALPHA)),
        ),
        before=before,
        names=names,
        units=units,
        pairs=pairs,
        has_target=has_target,
    )


def _measure(
    data: Dataset, target: int, before: Block, bmi: Block
) -> tuple[UnitColumns, PairColumns]:
    trains = list(data.trains.values())
    old_hz, new_hz = segment_rates(data, before), segment_rates(data, bmi)
    whole = compare_rates(trains, before.span_ns, bmi.span_ns, data.missing)
    old, new = (_recorded_counts(data, block) for block in (before, bmi))
    old_cc, new_cc = (peak_correlations(counts, counts).r for counts in (old, new))
    correlated_p, changed_p = batch_tests(old, new)
    units = UnitColumns(
        whole.before_hz,
        whole.after_hz,
        change_index(old_hz.mean(axis=0), new_hz.mean(axis=0)),
        stats.ranksums(old_hz, new_hz).pvalue,
        change_index(whole.before_hz, whole.after_hz),
        whole.p,
        old_cc[target],
        fisher_p(old_cc[target], len(old)),
        correlated_p[target],
    )
    upper = np.triu_indices(len(trains), 1)
    a, b = old_cc[upper], new_cc[upper]
    return units, PairColumns(
        a, b, change_index(a, b), fisher_p(a, len(old), b, len(new)), changed_p[upper]
    )


def _recorded_counts(data: Dataset, block: Block) -> Float32s:
    """Count spikes, without the bins that touch a gap, where all units seem to pause together."""
    counts = sliding_counts(list(data.trains.values()), block.start_ns, block.stop_ns)
    starts_ns = block.start_ns + np.arange(len(counts)) * STEP_NS
    whole = is_whole(starts_ns, starts_ns + 2 * STEP_NS, data.missing)
    if whole.sum() < _FEWEST_BINS:
        raise NotEnoughData(f"block {block.label} has less than 10 s of unbroken recording.")
    return counts if whole.all() else counts[whole]

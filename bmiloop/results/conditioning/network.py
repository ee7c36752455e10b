"""What the other units did: Figure 3A-D."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import Mean, change_index, finite_median, fisher_p, mean_by_sign
from bmiloop.analysis.correlation import batch_tests, peak_correlations
from bmiloop.analysis.learning import RateChange, compare_rates, placebo_test
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.messages import BlockKind
from bmiloop.results.conditioning.blocks import (
    conditioning_block,
    rewarded_direction,
    segment_rates,
)
from bmiloop.results.conditioning.correlations import (
    CorrelationTests,
    bin_block,
    compare_correlations,
    equal_length_index,
)
from bmiloop.results.conditioning.followers import Followers, compare_followers
from bmiloop.results.conditioning.shift import find_lost
from bmiloop.results.conditioning.target import require_unit
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Claims, Detail
from bmiloop.results.options import ALPHA
from bmiloop.results.tables import Block

INDEX_EDGES = np.linspace(-1, 1, 41)  # of every histogram of change indices
CLAIMS = "correlations_changed", "pairs_changed", "correlated_units_followed"
_MOST_UNITS = 600


class UnitColumns(NamedTuple):
    """The table of units. Each field has a value for every unit, the target included."""

    before_hz: Float64s
    bmi_hz: Float64s
    delta_fr: Float64s  # the change index in the paper's 800 ms segments
    rank_sum_p: Float64s
    delta_fr_whole_block: Float64s
    whole_block_p: Float64s  # with the control for drift
    cc_with_target: Float64s  # the correlation before conditioning
    cc_fisher_p: Float64s  # that it is not 0, by the paper's test
    cc_batch_p: Float64s  # and by ours
    whole_block_p_ignoring_drift: Float64s


class PairColumns(NamedTuple):
    """The table of pairs of units, in the order of `itertools.combinations`."""

    cc_before: Float64s  # in the whole block, as in the paper
    cc_bmi: Float64s
    delta_cc: Float64s  # the change index of the correlation, in equal lengths of time
    fisher_p: Float64s  # that it changed, by the paper's test
    batch_p: Float64s  # by ours, without a control for drift
    beyond_drift_p: Float64s  # and with one
    delta_cc_paper: Float64s  # the change index from whole blocks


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
    """The pairs' change indices of correlation, in equal lengths of time."""

    with_target: float  # the median of the pairs that have the target in them
    others: float
    share_changed_fisher: float  # of all pairs, by each test of `PairColumns`
    share_changed_batch: float
    share_changed_beyond_drift: float


@dataclass(frozen=True)
class PaperCorrelationChanges:
    """The paper's indices, from whole blocks. The longer block seems the less correlated."""

    with_target: float  # the median
    others: float
    histograms: dict[str, Int64s]  # `count_indices` of both groups, by the paper's test


@dataclass(frozen=True)
class Network:
    """How every unit and every pair changed from one block to the BMI block."""

    delta_fr: RateChanges  # in the paper's 800 ms segments
    delta_fr_whole_block: RateChanges
    delta_cc: CorrelationChanges
    delta_cc_paper: PaperCorrelationChanges
    correlations: CorrelationTests
    followers: Followers | None  # None if the data cannot tell
    rewarded_direction: int  # 1 for a rise, -1 for a fall, and 0 for neither
    cc_with_target: Float64s  # of each of the others, before conditioning
    cc_with_target_p: Float64s  # by the paper's test
    before: Detail[Block]
    names: Detail[list[str]]
    target: Detail[str]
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
    bmi = conditioning_block(data)
    others = np.arange(len(names)) != target
    upper = np.triu_indices(len(names), 1)
    has_target = (upper[0] == target) | (upper[1] == target)

    old_hz, new_hz = segment_rates(data, before), segment_rates(data, bmi)
    whole = compare_rates(list(data.trains.values()), before.span_ns, bmi.span_ns, data.missing)
    old, new = bin_block(data, before), bin_block(data, bmi)
    old_cc, new_cc = (peak_correlations(each.counts, each.counts).r for each in (old, new))
    correlated_p, changed_p = batch_tests(old.counts, new.counts)
    # A unit that is lost takes its correlations with it. So it counts as silent in both blocks.
    is_held = ~find_lost(data, before, bmi)
    old_held, new_held = (each._replace(counts=each.counts * is_held) for each in (old, new))
    tests = compare_correlations(old_held, new_held, has_target, data.start_ns)
    units = UnitColumns(
        before_hz=whole.before_hz,
        bmi_hz=whole.after_hz,
        delta_fr=change_index(old_hz.mean(axis=0), new_hz.mean(axis=0)),
        rank_sum_p=above_zero(stats.ranksums(old_hz, new_hz).pvalue),
        delta_fr_whole_block=change_index(whole.before_hz, whole.after_hz),
        whole_block_p=beyond_drift_p(whole, target),
        cc_with_target=old_cc[target],
        cc_fisher_p=fisher_p(old_cc[target], len(old.counts)),
        cc_batch_p=correlated_p[target],
        whole_block_p_ignoring_drift=whole.p,
    )
    pairs = PairColumns(
        cc_before=old_cc[upper],
        cc_bmi=new_cc[upper],
        delta_cc=equal_length_index(old.counts, new.counts),
        fisher_p=fisher_p(old_cc[upper], len(old.counts), new_cc[upper], len(new.counts)),
        batch_p=changed_p[upper],
        beyond_drift_p=tests.each_pair_p,
        delta_cc_paper=change_index(old_cc[upper], new_cc[upper]),
    )
    direction = rewarded_direction(data, bmi)
    return Network(
        delta_fr=_rate_changes(units.delta_fr, units.rank_sum_p, units.cc_fisher_p, units, target),
        delta_fr_whole_block=_rate_changes(
            units.delta_fr_whole_block, units.whole_block_p, units.cc_batch_p, units, target
        ),
        delta_cc=CorrelationChanges(
            with_target=finite_median(pairs.delta_cc[has_target]),
            others=finite_median(pairs.delta_cc[~has_target]),
            share_changed_fisher=float(np.mean(pairs.fisher_p < ALPHA)),
            share_changed_batch=float(np.mean(pairs.batch_p < ALPHA)),
            share_changed_beyond_drift=float(np.mean(pairs.beyond_drift_p < ALPHA)),
        ),
        delta_cc_paper=_paper_changes(pairs, has_target),
        correlations=tests,
        followers=compare_followers(units.delta_fr_whole_block, old_cc, target, direction),
        rewarded_direction=direction,
        cc_with_target=units.cc_with_target[others],
        cc_with_target_p=units.cc_fisher_p[others],
        before=before,
        names=names,
        target=names[target],
        units=units,
        pairs=pairs,
        has_target=has_target,
    )


def network_claims(network: Network | None) -> Claims:
    """Give the claims on one comparison: that with observation, or failing that with movement."""
    if network is None:
        return dict.fromkeys(CLAIMS)
    followers = network.followers
    return {
        "correlations_changed": network.correlations.changed,
        "pairs_changed": bool(network.correlations.pairs_p < ALPHA),
        "correlated_units_followed": bool(followers.p < ALPHA) if followers else None,
    }


def beyond_drift_p(change: RateChange, target: int) -> Float64s:
    """Test each unit's change of rate, in either direction, against the other units' drift.

    The target is no placebo, since it was meant to change. A unit has NaN if its rate changed, but
    there are too few placebos to tell that from drift.
    """
    p = change.p.copy()
    for unit, rose in enumerate(change.after_hz >= change.before_hz):
        signs = np.zeros(len(p))
        signs[target] = np.nan
        signs[unit] = 1 if rose else -1
        drift_p = np.minimum(2 * placebo_test(change, signs).p, 1)
        if np.isfinite(drift_p) or p[unit] < ALPHA:
            p[unit] = np.maximum(p[unit], drift_p)
    return p


def means_by_group(
    index: Float64s, p: Float64s, cc: Float64s, cc_p: Float64s
) -> dict[str, dict[str, Mean]]:
    """Average the units' indices by the sign of their correlation, in Figure 3B's three groups."""
    groups = {
        "all": np.ones(len(index), bool),
        "rate changed": p < ALPHA,
        "correlation not significant": ~(cc_p < ALPHA),
    }
    return {name: mean_by_sign(index[chosen], cc[chosen]) for name, chosen in groups.items()}


def count_indices(index: Float64s, significant: Bools) -> Int64s:
    """Count change indices between the `INDEX_EDGES`: the others, and then the significant ones."""
    return np.array([np.histogram(index[c], INDEX_EDGES)[0] for c in (~significant, significant)])


def _rate_changes(
    index: Float64s, p: Float64s, cc_p: Float64s, units: UnitColumns, target: int
) -> RateChanges:
    others = np.arange(len(index)) != target
    means = means_by_group(index[others], p[others], units.cc_with_target[others], cc_p[others])
    return RateChanges(index[target], index[others], p[others], **means["all"], by_group=means)


def _paper_changes(pairs: PairColumns, has_target: Bools) -> PaperCorrelationChanges:
    index, changed = pairs.delta_cc_paper, pairs.fisher_p < ALPHA
    histograms = {
        name: count_indices(index[chosen], changed[chosen])
        for name, chosen in (("with_target", has_target), ("others", ~has_target))
    }
    medians = finite_median(index[has_target]), finite_median(index[~has_target])
    return PaperCorrelationChanges(*medians, histograms)

"""What the other units did: Figure 3A-D."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import change_index, finite_median, fisher_p, mean_by_sign
from bmiloop.analysis.correlation import STEP_NS, batch_tests, peak_correlations, sliding_counts
from bmiloop.analysis.exposure import is_whole
from bmiloop.analysis.learning import compare_rates
from bmiloop.arrays import Float32s, Float64s
from bmiloop.report.change_panels import draw_indices, draw_means_by_sign, mark_target
from bmiloop.report.conditioning.blocks import conditioned, require_unit, segment_rates
from bmiloop.report.dataset import Dataset
from bmiloop.report.page import Report
from bmiloop.report.tables import Block

_MOST_UNITS = 600
_ALPHA = 0.05


class _Units(NamedTuple):
    """A row of the table for each unit."""

    before_hz: Float64s
    bmi_hz: Float64s
    delta_fr: Float64s
    rank_sum_p: Float64s
    delta_fr_whole_block: Float64s
    whole_block_p: Float64s
    cc_with_target: Float64s
    cc_fisher_p: Float64s
    cc_batch_p: Float64s


class _Pairs(NamedTuple):
    cc_before: Float64s
    cc_bmi: Float64s
    delta_cc: Float64s
    fisher_p: Float64s
    batch_p: Float64s


def against_observation(data: Dataset, report: Report) -> None:
    _compare(data, report, data.blocks_of("observation")[0])


def against_movement(data: Dataset, report: Report) -> None:
    _compare(data, report, data.blocks_of("movement")[0])


def _compare(data: Dataset, report: Report, before: Block) -> None:
    names = list(data.trains)
    target = names.index(require_unit(data))
    if not 2 <= len(names) <= _MOST_UNITS:
        raise NotEnoughData(f"it takes 2 to {_MOST_UNITS} units, not {len(names)}. See --units.")
    units, pairs = _measure(data, target, before, conditioned(data))
    others = np.arange(len(names)) != target
    first, second = np.triu_indices(len(names), 1)
    with_target = (first == target) | (second == target)

    figure, found = Figure((9, 8)), {}
    grid = figure.subplots(3, 2)
    for column, (key, title, index, p, p_cc) in enumerate(
        (
            (
                "delta_fr",
                "800 ms segments, as in the paper",
                units.delta_fr,
                units.rank_sum_p,
                units.cc_fisher_p,
            ),
            (
                "delta_fr_whole_block",
                "Whole blocks",
                units.delta_fr_whole_block,
                units.whole_block_p,
                units.cc_batch_p,
            ),
        )
    ):
        draw_indices(grid[0, column], index[others], p[others] < _ALPHA, "rate", "Units")
        mark_target(grid[0, column], index[target])
        grid[0, column].set_title(title)
        groups = {"all": others, "rate changed": others & (p < _ALPHA)}
        groups["correlation not significant"] = others & ~(p_cc < _ALPHA)
        means = {
            name: mean_by_sign(index[n], units.cc_with_target[n]) for name, n in groups.items()
        }
        draw_means_by_sign(grid[1, column], means)
        found[key] = {
            "target": index[target],
            "others": index[others],
            "p": p[others],
            **means["all"],
        }
    for axes, title, chosen in zip(
        grid[2], ("Pairs with the target", "Other pairs"), (with_target, ~with_target), strict=True
    ):
        draw_indices(
            axes, pairs.delta_cc[chosen], pairs.batch_p[chosen] < _ALPHA, "correlation", "Pairs"
        )
        axes.set_title(title)
    report.figure(
        f"network_{before.kind}",
        figure,
        f"Block {before.label} against BMI. Rank-sum tests on the left, tests over batches "
        "elsewhere; correlations are the peak within 250 ms, in bins of 100 ms taken every 50 ms.",
    )
    shares = {
        name: float(np.mean(getattr(pairs, name) < _ALPHA)) for name in ("fisher_p", "batch_p")
    }
    report.say(
        f"The correlation changed in {shares['fisher_p']:.0%} of pairs by the paper's Fisher "
        "z-test, which takes overlapping bins for independent, and in "
        f"{shares['batch_p']:.0%} by ours."
    )
    report.table(
        f"units_{before.kind}",
        ["unit", *units._fields],
        zip(names, *units, strict=True),
        show=False,
    )
    labels = np.array(names)
    rows = zip(labels[first], labels[second], *pairs, strict=True)
    report.table(f"pairs_{before.kind}", ["unit", "other", *pairs._fields], rows, show=False)
    found["delta_cc"] = {
        "with_target": finite_median(pairs.delta_cc[with_target]),
        "others": finite_median(pairs.delta_cc[~with_target]),
        "share_changed_fisher": shares["fisher_p"],
        "share_changed_batch": shares["batch_p"],
    }
    report.results.setdefault("network", {})[before.kind] = found


def _measure(data: Dataset, target: int, before: Block, bmi: Block) -> tuple[_Units, _Pairs]:
    trains = list(data.trains.values())
    old_hz, new_hz = segment_rates(data, before), segment_rates(data, bmi)
    whole = compare_rates(trains, before.span_ns, bmi.span_ns, data.missing)
    old, new = (_recorded_counts(data, block) for block in (before, bmi))
    old_cc, new_cc = (peak_correlations(counts, counts).r for counts in (old, new))
    correlated_p, changed_p = batch_tests(old, new)
    units = _Units(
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
    return units, _Pairs(
        a, b, change_index(a, b), fisher_p(a, len(old), b, len(new)), changed_p[upper]
    )


def _recorded_counts(data: Dataset, block: Block) -> Float32s:
    """Without the bins that touch a gap: all units fall silent there, as if correlated."""
    counts = sliding_counts(list(data.trains.values()), block.start_ns, block.stop_ns)
    starts_ns = block.start_ns + np.arange(len(counts)) * STEP_NS
    whole = is_whole(starts_ns, starts_ns + 2 * STEP_NS, data.missing)
    if whole.sum() < 200:
        raise NotEnoughData(f"block {block.label} has less than 10 s of unbroken recording.")
    return counts if whole.all() else counts[whole]

"""Rates and correlations in each block (Figure 2B), and the tests between every pair of blocks."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import (
    MIN_TRIALS,
    Difference,
    correlation_difference,
    rate_difference,
)
from bmiloop.analysis.smoothed import correlations
from bmiloop.arrays import Float64s, Int64s
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.states import segments
from bmiloop.report.states.colours import block_colour
from bmiloop.report.style import INK
from bmiloop.report.tables import Block, Trial

_Measure = TypeVar("_Measure")

_RATES = segments.before_reward(1500)
_CORRELATIONS = segments.before_reward(5000)


def add_rate_differences(
    data: Dataset, options: Options, report: Report, rng: np.random.Generator
) -> None:
    trains, trials = segments.population(data), _choose_trials(data, _RATES, report)
    rates_hz = {block: _RATES.rates_hz(trains, own) for block, own in trials.items()}
    means_hz = {block: rates.mean(axis=0) for block, rates in rates_hz.items()}
    report.figure(
        "rates",
        _draw_rates(means_hz),
        "Each point is a unit other than the target: its mean rate in the 1.5 s before rewards. "
        "The axes are linear below 1 Hz and logarithmic above.",
    )
    columns = ["unit", *(f"{block.label}_hz" for block in trials)]
    report.table("rates", columns, zip(data.others, *means_hz.values(), strict=True), show=False)
    tests = _test_pairs(rate_difference, rates_hz, _RATES, trials, options.resamples, rng)
    report.say(
        "The difference is the root mean square over units, less what noise contributes. Rely on "
        "p, which shuffles stretches of consecutive trials between the blocks. The paper's "
        "Kolmogorov-Smirnov test takes every distance between two trials as independent, so its "
        "p is often small when nothing differs. Neither is corrected for the number of pairs."
    )
    _add_tests(report, "rate_differences", "difference_hz", tests)
    if any(block.kind == "bmi" for block in trials):
        report.say(
            "A difference need not be learning. In a BMI block the target's high rate triggers the "
            "reward, so units that follow the target are sampled at their peaks."
        )


def add_correlation_differences(
    data: Dataset, options: Options, report: Report, rng: np.random.Generator
) -> None:
    trains, trials = segments.population(data), _choose_trials(data, _CORRELATIONS, report)
    moments = {block: _CORRELATIONS.moments(trains, own) for block, own in trials.items()}
    r = {block: correlations(own)[0] for block, own in moments.items()}
    report.figure(
        "correlation_matrices",
        _draw_matrices(r),
        "Pearson's r between trains smoothed with a Gaussian (s.d. 70 ms), over the 5 s before "
        f"each reward. Units are in one order throughout, clustered on {next(iter(r)).label}.",
    )
    report.table(
        "correlations",
        ["unit_a", "unit_b", *(f"{block.label}_r" for block in r)],
        (
            (*pair, *values)
            for pair, *values in zip(combinations(data.others, 2), *r.values(), strict=True)
        ),
        show=False,
    )
    tests = _test_pairs(
        correlation_difference, moments, _CORRELATIONS, trials, options.resamples, rng
    )
    report.say(
        "The difference is the root mean square over pairs of units, less what noise contributes. "
        "Rely on p, which shuffles stretches of trials. The paper's test sets whole blocks against "
        "halves, which are noisier, so its p is often small when nothing differs."
    )
    _add_tests(report, "correlation_differences", "difference_r", tests)


def _choose_trials(
    data: Dataset, segment: segments.Segment, report: Report
) -> dict[Block, list[Trial]]:
    trials = segments.trials_by_block(data, segment)
    need = f"{MIN_TRIALS} rewards with the {-segment.from_ms / 1000:g} s before them in the block"
    if len(trials) < 2:
        raise NotEnoughData(f"it takes two blocks that each have {need}.")
    counts = ", ".join(f"{len(own)} of {block.label}" for block, own in trials.items())
    few = ", ".join(block.label for block in segments.task_blocks(data) if block not in trials)
    report.say(f"Trials: {counts}." + (f" Left out, for want of {need}: {few}." if few else ""))
    return trials


def _test_pairs(
    test: Callable[
        [tuple[_Measure, _Measure], tuple[Int64s, Int64s], int, np.random.Generator], Difference
    ],
    measures: Mapping[Block, _Measure],
    segment: segments.Segment,
    trials: Mapping[Block, list[Trial]],
    resamples: int,
    rng: np.random.Generator,
) -> dict[tuple[Block, Block], Difference]:
    spans_ns = {block: segment.spans_ns(own) for block, own in trials.items()}
    return {
        (a, b): test((measures[a], measures[b]), (spans_ns[a], spans_ns[b]), resamples, rng)
        for a, b in combinations(trials, 2)
    }


def _add_tests(
    report: Report, name: str, size_column: str, tests: Mapping[tuple[Block, Block], Difference]
) -> None:
    columns = ["first", "second", size_column, *Difference._fields[1:]]
    rows = [(a.label, b.label, *test) for (a, b), test in tests.items()]
    report.table(name, columns, rows)
    report.results[name] = [dict(zip(columns, row, strict=True)) for row in rows]


def _draw_rates(means_hz: Mapping[Block, Float64s]) -> Figure:
    blocks = list(means_hz)
    base = segments.first_of(blocks, "bmi") or blocks[0]
    others = [block for block in blocks if block != base]
    n_rows = -(-len(others) // 3)
    figure = Figure((9, 3 * n_rows))
    top_hz = 1.3 * max(1.0, *(rates.max() for rates in means_hz.values()))
    for place, block in enumerate(others, 1):
        axes = figure.add_subplot(n_rows, min(len(others), 3), place)
        axes.plot([0, top_hz], [0, top_hz], color=INK, linewidth=0.6)
        colour = block_colour(block, blocks)
        axes.scatter(means_hz[block], means_hz[base], 10, colour, linewidths=0, clip_on=False)
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(0, top_hz), ylim=(0, top_hz), box_aspect=1)
        axes.set(xlabel=f"Rate in {block.label} (Hz)", ylabel=f"Rate in {base.label} (Hz)")
    return figure


def _draw_matrices(r: Mapping[Block, Float64s]) -> Figure:
    n_rows = -(-len(r) // 4)
    figure = Figure((9, 2.4 * n_rows))
    order = leaves_list(linkage(np.maximum(1 - next(iter(r.values())), 0), "average"))
    limit = max(float(np.quantile(np.abs(list(r.values())), 0.98)), 0.01)
    for place, (block, pairs) in enumerate(r.items()):
        axes = figure.add_subplot(n_rows, min(len(r), 4), place + 1)
        matrix = squareform(pairs)[np.ix_(order, order)]
        np.fill_diagonal(matrix, np.nan)
        image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
        axes.set_title(block.label, color=block_colour(block, list(r)))
        axes.locator_params(integer=True, nbins=4)
        axes.set(xlabel="Unit", ylabel="" if place % 4 else "Unit")
    figure.colorbar(image, ax=figure.axes, label="Correlation (r)", extend="both", shrink=0.8)
    return figure

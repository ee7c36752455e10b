"""Rates and correlations in each block (Figure 2B), and the tests between every pair of blocks."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import squareform

from bmiloop.arrays import Float64s, Int64s
from bmiloop.report.page import Report
from bmiloop.report.states.colours import block_colour
from bmiloop.report.style import INK
from bmiloop.results.states import segments
from bmiloop.results.states.differences import CorrelationDifferences, Differences, requirement
from bmiloop.results.tables import Block

_NOT_A_FINDING = (
    "Shuffling stretches of trials avoids that, but drift alone makes blocks differ by either "
    "test, so a small p does not show that the states differ. Neither is corrected for the number "
    "of pairs."
)
_HEADINGS = {
    "first": "First block",
    "second": "Second block",
    "difference_hz": "Difference (Hz)",
    "difference_r": "Difference (r)",
    "p": "p by shuffling",
    "paper_ks": "The paper's K-S statistic",
    "paper_p": "The paper's p",
    "trials_per_stretch": "Trials in a stretch",
}


def show_rates(report: Report, found: Differences) -> None:
    """Draw each block's rates against the BMI block's, and list the tests between blocks."""
    _count_trials(report, found)
    means_hz = found.means
    report.figure(
        "rates",
        _draw_rates(means_hz),
        "Each point is a unit other than the target: its mean rate in the 1.5 s before rewards. "
        "The axes are linear below 1 Hz and logarithmic above.",
    )
    columns = ["unit", *(f"{block.label}_hz" for block in means_hz)]
    report.table("rates", columns, zip(found.units, *means_hz.values(), strict=True), show=False)
    report.say(
        "The difference is the root mean square over units, less what noise contributes. The "
        "paper's Kolmogorov-Smirnov test takes every distance between two trials as independent, "
        f"so its p is often small when nothing differs. {_NOT_A_FINDING}"
    )
    _list_tests(report, "rate_differences", found)
    if any(block.kind == "bmi" for block in means_hz):
        report.say(
            "A difference need not be learning. In a BMI block the target's high rate triggers the "
            "reward, so units that follow the target are sampled at their peaks."
        )


def show_correlations(report: Report, found: CorrelationDifferences) -> None:
    """Draw each block's correlation matrix, and list the tests between blocks."""
    _count_trials(report, found)
    r = found.means
    report.figure(
        "correlation_matrices",
        _draw_matrices(r, found.clustered),
        "Pearson's r between trains smoothed with a Gaussian (s.d. 70 ms), over the 5 s before "
        f"each reward. Units are in one order throughout, clustered on {next(iter(r)).label}.",
    )
    report.table(
        "correlations",
        ["unit_a", "unit_b", *(f"{block.label}_r" for block in r)],
        (
            (*pair, *values)
            for pair, *values in zip(combinations(found.units, 2), *r.values(), strict=True)
        ),
        show=False,
    )
    report.say(
        "The difference is the root mean square over pairs of units, less what noise contributes. "
        "The paper's test sets whole blocks against halves, which are noisier, so its p is often "
        f"small when nothing differs. {_NOT_A_FINDING}"
    )
    _list_tests(report, "correlation_differences", found)


def _count_trials(report: Report, found: Differences) -> None:
    counts = ", ".join(f"{n} of {block.label}" for block, n in found.n_trials.items())
    text = f"Trials: {counts}."
    if few := ", ".join(block.label for block in found.left_out):
        text += f" Left out, for want of {requirement(found.segment)}: {few}."
    report.say(text)


def _list_tests(report: Report, name: str, found: Differences) -> None:
    rows = found.rows()
    report.table(
        name, {key: _HEADINGS[key] for key in rows[0]}, (list(row.values()) for row in rows)
    )


def _draw_rates(means_hz: Mapping[Block, Float64s]) -> Figure:
    blocks = list(means_hz)
    base = segments.first_of(blocks, "bmi") or blocks[0]
    others = [block for block in blocks if block != base]
    n_rows = math.ceil(len(others) / 3)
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


def _draw_matrices(r: Mapping[Block, Float64s], order: Int64s) -> Figure:
    n_rows = math.ceil(len(r) / 4)
    figure = Figure((9, 2.4 * n_rows))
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

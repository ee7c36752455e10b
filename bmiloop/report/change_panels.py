"""The panels of Figure 3 of Engelhard et al. (2019), for the experiment and the model alike."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bmiloop.analysis.change import Mean
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.report.style import BLUE, GREY, INK, ORANGE, RED
from bmiloop.results.conditioning.network import INDEX_EDGES, count_indices


def draw_indices(axes: Axes, index: Float64s, significant: Bools, what: str, of: str) -> None:
    """A histogram of change indices, stacked by significance."""
    draw_counts(axes, count_indices(index, significant), what, of)


def draw_counts(axes: Axes, counts: Int64s, what: str, of: str) -> None:
    """The same histogram, from `count_indices`."""
    rest, total = np.cumsum(counts, axis=0)
    axes.stairs(rest, INDEX_EDGES, fill=True, color=GREY, label="not significant")
    axes.stairs(total, INDEX_EDGES, baseline=rest, fill=True, color=ORANGE, label="p < 0.05")
    axes.set_ylim(0, 1.05 * max(total.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axes.set(xlabel=f"Change in {what} (index)", ylabel=of, xlim=(-1, 1))


def mark_target(axes: Axes, index: float) -> None:
    """Mark the target's index on a histogram of the other units' indices."""
    axes.axvline(index, color=RED, label="target")
    axes.legend(loc="upper left")


def draw_means_by_sign(axes: Axes, groups: Mapping[str, Mapping[str, Mean]]) -> None:
    """Bars of `mean_by_sign`, one colour for each group of units."""
    width = 0.8 / len(groups)
    for place, ((label, sides), colour) in enumerate(
        zip(groups.items(), (BLUE, ORANGE, INK), strict=False)
    ):
        means, sems, counts = zip(*sides.values(), strict=True)
        centres = np.arange(2) + (place - (len(groups) - 1) / 2) * width
        label += f" ({counts[0]}, {counts[1]})"
        axes.bar(centres, means, 0.9 * width, yerr=sems, color=colour, ecolor="#777", label=label)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_xticks([0, 1], ["correlated", "anticorrelated"])
    axes.set(xlabel="With the target", ylabel="Rate index (mean ± s.e.m.)", xlim=(-0.5, 1.5))
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.45 * (high - low))  # room for the legend
    axes.legend(fontsize=8, loc="upper right")


def draw_sessions(axes: Axes, columns: dict[str, Float64s], colours: list[str]) -> None:
    """A point for each session in each column, joined across the columns."""
    places = np.arange(len(columns)) + np.linspace(-0.08, 0.08, len(colours))[:, None]
    values = np.column_stack(list(columns.values()))
    for x, y, colour in zip(places, values, colours, strict=True):
        axes.plot(x, y, "o-", color=colour, markersize=4, linewidth=0.5, alpha=0.7)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_xticks(range(len(columns)), list(columns))
    axes.set_xlim(-0.5, len(columns) - 0.5)

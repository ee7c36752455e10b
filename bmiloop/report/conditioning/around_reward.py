"""The firing of the target around its rewards."""

import math
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.clock import NS_PER_S
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, GREY, INK, ORANGE
from bmiloop.results.conditioning.around_reward import AroundReward, RewardHistogram

_MOST_COLUMNS = 6


def show_around_reward(report: Report, found: AroundReward) -> None:
    """Draw each histogram above its raster."""
    drawn = [each for each in found.histograms if each.is_drawn]
    n_bands = math.ceil(len(drawn) / _MOST_COLUMNS)
    n_columns = math.ceil(len(drawn) / n_bands)
    figure = Figure((9, 1 + 3.6 * n_bands))
    grid = figure.add_gridspec(2 * n_bands, n_columns, height_ratios=[1, 2] * n_bands)
    top_hz = 1.05 * np.nanmax([each.rate_hz for each in drawn], initial=1)
    for place, each in enumerate(drawn):
        band, column = divmod(place, n_columns)
        above = figure.add_subplot(grid[2 * band, column])
        below = figure.add_subplot(grid[2 * band + 1, column], sharex=above)
        colour = BLOCK_COLOURS.get(each.kind, GREY)
        above.stairs(each.rate_hz, found.edges_s, fill=True, color=colour)
        name = f"{each.unit} down" if each.is_subtracted else each.unit
        title = f"{name}\n{fill(each.group, 100 // n_columns)}"
        above.set(title=title, ylim=(0, top_hz))
        above.tick_params(labelbottom=False)
        _draw_raster(below, each)
        below.set(xlim=found.edges_s[[0, -1]])
        below.locator_params("y", integer=True)
        for axes, label in ((above, "Rate (Hz)"), (below, "Reward")):
            axes.axvline(0, color=ORANGE)
            axes.set_ylabel(label if column == 0 else "")
    figure.supxlabel("Time from reward (s)", size="medium")
    report.figure(
        "around_reward",
        figure,
        "Each histogram has bins of 50 ms, over the time that was recorded; a bin that mostly was "
        "not is blank. The raster below it shows the last 400 of its rewards at most.",
    )
    report.table(
        "around_reward",
        ["from_ns", *(f"{name} Hz" for name in found.rates_hz)],
        zip(found.offsets_ns[:-1].tolist(), *found.rates_hz.values(), strict=True),
        show=False,
    )


def _draw_raster(axes: Axes, histogram: RewardHistogram) -> None:
    rows = histogram.raster_ns
    first = histogram.n_rewards - len(rows) + 1
    numbers = np.repeat(first + np.arange(len(rows)), list(map(len, rows)))
    times_s = np.concatenate(rows) / NS_PER_S
    axes.vlines(times_s, numbers - 0.45, numbers + 0.45, INK, linewidth=0.5, rasterized=True)

"""The target through the session, and around its rewards."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, GREY, INK, ORANGE, RED
from bmiloop.results.conditioning.course import AroundReward, Course, RewardHistogram


def show_course(report: Report, course: Course) -> None:
    """Draw the rates, the threshold if it is known, and the rewards through the session."""
    start_ns = course.edges_ns[0]
    minutes = (course.edges_ns - start_ns) / NS_PER_MIN
    heights = [2, 1, 1] if course.thresholds else [2, 1]
    figure = Figure((9, 5))
    top, *lower = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    name = course.target[:60]
    top.stairs(course.target_hz, minutes, baseline=None, color=RED, linewidth=1.5, label=name)
    if course.others_hz is not None:
        top.stairs(course.others_hz, minutes, baseline=None, color=INK, label="mean of the others")
    top.set(ylabel="Rate (Hz)", xlim=(0, minutes[-1]))
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    reward_minutes = (course.reward_edges_ns - start_ns) / NS_PER_MIN
    lower[-1].stairs(course.rewards_per_min, reward_minutes, color=BLUE, baseline=None)
    lower[-1].set(xlabel="Time (min)", ylabel="Rewards\na minute", ylim=(0, None))
    if course.thresholds:
        times_ns, thresholds_hz = course.thresholds
        lower[0].plot((times_ns - start_ns) / NS_PER_MIN, thresholds_hz, color=INK, linewidth=1)
        lower[0].set(ylabel="Threshold (Hz)")
    for axes in (top, *lower):
        axes.set_ylim(min(axes.dataLim.y0 * 1.1, 0), None)
        _shade_blocks(axes, course, labelled=axes is top)
    report.figure("course", figure, f"Rates in bins of {course.bin_s} s.")
    rows = zip(course.edges_ns[:-1].tolist(), course.target_hz, strict=True)
    report.table("course", ["start_ns", "target_hz"], rows, show=False)


def show_around_reward(report: Report, found: AroundReward) -> None:
    """Draw each histogram above its raster."""
    figure = Figure((9, 4.6))
    n_columns = len(found.histograms)
    grid = figure.subplots(2, n_columns, sharex=True, squeeze=False, height_ratios=[1, 2])
    top_hz = 1.05 * np.nanmax(list(found.rates_hz.values()), initial=1)
    for each, (above, below) in zip(found.histograms, grid.T, strict=True):
        colour = BLOCK_COLOURS.get(each.kind, GREY)
        above.stairs(each.rate_hz, found.edges_s, fill=True, color=colour)
        name = f"{each.unit} down" if each.is_subtracted else each.unit
        above.set(title=f"{name}, {each.kind} ({each.n_rewards})", ylim=(0, top_hz))
        _draw_raster(below, each)
        below.set(xlabel="Time from reward (s)", xlim=found.edges_s[[0, -1]])
        below.yaxis.get_major_locator().set_params(integer=True)
        for axes in (above, below):
            axes.axvline(0, color=ORANGE)
    grid[0, 0].set_ylabel("Rate (Hz)")
    grid[1, 0].set_ylabel("Reward")
    method = "Bins of 50 ms, over the time that was recorded; a bin that mostly was not is blank."
    report.figure("around_reward", figure, method + " The rasters show the last 400 at most.")
    report.table(
        "around_reward",
        ["from_ns", *(f"{name} Hz" for name in found.rates_hz)],
        zip(found.offsets_ns[:-1].tolist(), *found.rates_hz.values(), strict=True),
        show=False,
    )


def _shade_blocks(axes: Axes, course: Course, labelled: bool) -> None:
    for block in course.blocks:
        start, stop = ((time_ns - course.edges_ns[0]) / NS_PER_MIN for time_ns in block.span_ns)
        axes.axvspan(start, stop, color=BLOCK_COLOURS[block.kind], alpha=0.08, linewidth=0)
        if labelled:
            place = axes.get_xaxis_transform()
            axes.text((start + stop) / 2, 1.02, block.label[:20], ha="center", transform=place)


def _draw_raster(axes: Axes, histogram: RewardHistogram) -> None:
    rows = histogram.raster_ns
    first = histogram.n_rewards - len(rows) + 1
    numbers = np.repeat(first + np.arange(len(rows)), list(map(len, rows)))
    times_s = np.concatenate(rows) / NS_PER_S
    axes.vlines(times_s, numbers - 0.45, numbers + 0.45, INK, linewidth=0.5, rasterized=True)

"""The target through the session, and around its rewards."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, GREY, INK, ORANGE, RED
from bmiloop.results.conditioning.course import AroundReward, Course, RewardHistogram

_CHARACTERS_ACROSS = 110  # about how many fit above the session's figure
_MOST_COLUMNS = 6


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
    handles, _ = top.get_legend_handles_labels()
    if not (labelled := _labels_fit(course)):
        kinds = dict.fromkeys(block.kind for block in course.blocks)
        handles += [Patch(color=BLOCK_COLOURS[kind], alpha=0.15, label=kind) for kind in kinds]
    figure.legend(handles=handles, loc="outside upper right", ncols=len(handles))
    reward_minutes = (course.reward_edges_ns - start_ns) / NS_PER_MIN
    lower[-1].stairs(course.rewards_per_min, reward_minutes, color=BLUE, baseline=None)
    lower[-1].set(xlabel="Time (min)", ylabel="Rewards\na minute", ylim=(0, None))
    if course.thresholds:
        times_ns, thresholds_hz = course.thresholds
        lower[0].plot((times_ns - start_ns) / NS_PER_MIN, thresholds_hz, color=INK, linewidth=1)
        lower[0].set(ylabel="Threshold (Hz)")
    for axes in (top, *lower):
        axes.set_ylim(min(axes.dataLim.y0 * 1.1, 0), None)
        _shade_blocks(axes, course, labelled=labelled and axes is top)
    others = "B: the threshold. C" if course.thresholds else "B"
    method = f"A: rates in bins of {course.bin_s} s. {others}: the rate of rewards."
    report.figure("course", figure, method)
    rows = zip(course.edges_ns[:-1].tolist(), course.target_hz, strict=True)
    report.table("course", ["start_ns", "target_hz"], rows, show=False)


def show_around_reward(report: Report, found: AroundReward) -> None:
    """Draw each histogram above its raster."""
    drawn = [each for each in found.histograms if each.is_drawn]
    n_bands = -(-len(drawn) // _MOST_COLUMNS)
    n_columns = -(-len(drawn) // n_bands)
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


def _labels_fit(course: Course) -> bool:
    """Whether each block's label can stand above it without touching the next."""
    middles_ns = [(block.start_ns + block.stop_ns) / 2 for block in course.blocks]
    room = np.diff(middles_ns) / np.ptp(course.edges_ns) * _CHARACTERS_ACROSS
    widths = np.array([len(block.label[:20]) + 1 for block in course.blocks])
    return bool(np.all(room >= (widths[1:] + widths[:-1]) / 2))


def _shade_blocks(axes: Axes, course: Course, labelled: bool) -> None:
    if not course.blocks:
        return
    spans = (np.array([block.span_ns for block in course.blocks]) - course.edges_ns[0]) / NS_PER_MIN
    place = axes.get_xaxis_transform()
    # All in one collection, since a session may have thousands of blocks.
    corners = [[(start, 0), (stop, 0), (stop, 1), (start, 1)] for start, stop in spans]
    colours = [BLOCK_COLOURS[block.kind] for block in course.blocks]
    shades = PolyCollection(
        corners, color=colours, alpha=0.15, linewidth=0, zorder=0, transform=place
    )
    axes.add_collection(shades, autolim=False)
    # Without these lines, neighbours of one kind would look like a single block.
    if len(spans) <= _CHARACTERS_ACROSS:
        edges = LineCollection(
            [[(start, 0), (start, 1)] for start in spans[:, 0]],
            color="white",
            linewidth=1.5,
            zorder=0.5,
            transform=place,
        )
        axes.add_collection(edges, autolim=False)
    if labelled:
        for block, middle in zip(course.blocks, spans.mean(axis=1), strict=True):
            axes.text(middle, 1.02, block.label[:20], ha="center", transform=place)


def _draw_raster(axes: Axes, histogram: RewardHistogram) -> None:
    rows = histogram.raster_ns
    first = histogram.n_rewards - len(rows) + 1
    numbers = np.repeat(first + np.arange(len(rows)), list(map(len, rows)))
    times_s = np.concatenate(rows) / NS_PER_S
    axes.vlines(times_s, numbers - 0.45, numbers + 0.45, INK, linewidth=0.5, rasterized=True)

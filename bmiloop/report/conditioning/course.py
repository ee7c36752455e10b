"""The rates, the threshold and the rewards through the session."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bmiloop.clock import NS_PER_MIN
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, INK, RED
from bmiloop.results.conditioning.course import Course

_CHARACTERS_ACROSS = 110  # about how many fit above the session's figure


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

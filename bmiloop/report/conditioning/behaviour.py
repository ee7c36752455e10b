"""What the cursor and the hand did, and how quick the rig was."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.geometry import DIRECTIONS
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, GREY, INK, ORANGE, label_log_axis
from bmiloop.results.conditioning.behaviour import CursorPaths, Jerk, Latency

_MOST_STEPS = 5000  # of the latency's cumulative curve, to keep the file small


def show_cursor(report: Report, found: CursorPaths) -> None:
    """Draw each block's paths among the targets, in three dimensions."""
    distance_mm = found.distance_mm
    figure = Figure((9, 2.9))
    for place, (block, paths_mm) in enumerate(found.paths_mm.items(), 1):
        axes = figure.add_subplot(1, len(found.paths_mm), place, projection="3d")
        for path_mm in paths_mm:
            x, y, z = path_mm.T
            axes.plot(x, -z, y, color=BLOCK_COLOURS[block.kind], linewidth=0.7, alpha=0.7)
        x, y, z = np.transpose(DIRECTIONS) * distance_mm
        axes.scatter(x, -z, y, color=GREY, s=40)
        ticks = [-25, 25]
        limits = -0.7 * distance_mm, 0.7 * distance_mm
        axes.set(
            title=block.label,
            xlim=limits,
            ylim=limits,
            zlim=limits,
            xticks=ticks,
            yticks=ticks,
            zticks=ticks,
        )
        axes.set(xlabel="right (mm)", ylabel="away (mm)", zlabel="up (mm)")
        axes.tick_params(pad=-2, labelsize=7)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = -8
            axis.label.set_size(7)
        axes.set_box_aspect((1, 1, 1), zoom=0.88)
    report.figure(
        "cursor", figure, "The cursor in rewarded trials, from the go signal to the reward."
    )


def show_jerk(report: Report, found: dict[str, Jerk]) -> None:
    """Draw how much the hand moved around the rewards of each kind of block."""
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    for kind, jerk in found.items():
        colour = BLOCK_COLOURS[kind]
        mean, sem = jerk.mean_g_per_s, jerk.sem_g_per_s
        axes.plot(jerk.times_s, mean, color=colour, label=f"{kind} ({jerk.n_rewards})")
        axes.fill_between(
            jerk.times_s, mean - sem, mean + sem, color=colour, alpha=0.2, linewidth=0
        )
    axes.axvline(0, color=ORANGE)
    axes.set(xlabel="Time from reward (s)", ylabel="Jerk (g/s)", ylim=(0, None))
    figure.legend(loc="outside right upper")
    report.figure(
        "jerk", figure, "The size of the accelerometer's derivative, mean ± s.e.m. over rewards."
    )


def show_latency(report: Report, found: Latency) -> None:
    """Draw each tick's latency, and their distribution."""
    figure = Figure((9, 2.6))
    course, spread = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    course.plot(found.minutes, found.each_us, ".", color=BLUE, markersize=2, rasterized=True)
    course.set(xlabel="Time (min)", ylabel="Latency (µs)", yscale="log")
    label_log_axis(course.yaxis)
    sample_us = found.each_us[:: len(found.each_us) // _MOST_STEPS + 1]
    spread.ecdf(sample_us, orientation="horizontal", color=INK)
    spread.set(xlabel="Share of ticks")
    report.figure(
        "latency",
        figure,
        "From the source having a window's last data to the tick being acted on: median "
        f"{found.median:.0f} µs, 99th percentile {found.p99:.0f} µs. The guard and the device's "
        "own delay come on top.",
    )

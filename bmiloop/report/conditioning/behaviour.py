"""What the cursor and the hand did, and how quick the rig was."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from bmiloop.geometry import DIRECTIONS
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, GREY, INK, ORANGE, label_log_axis
from bmiloop.results.conditioning.behaviour import CursorPaths, Jerk, Latency

_MOST_STEPS = 5000  # of the latency's cumulative curve, to keep the file small
_DASHES = "-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 2))  # for blocks of one kind


def show_cursor(report: Report, found: CursorPaths) -> None:
    """Draw each block's paths among the targets, in three dimensions."""
    distance_mm = found.distance_mm
    n_rows = -(-len(found.paths_mm) // 4)
    n_columns = -(-len(found.paths_mm) // n_rows)
    # Matplotlib's own layout does not see the labels of 3-D axes, so their room is set by hand.
    figure = Figure((9, 2.8 * n_rows), layout="none")  # type: ignore[arg-type]
    figure.subplots_adjust(0.03, 0.16 / n_rows, 0.95, 1 - 0.12 / n_rows, wspace=0.25, hspace=0.4)
    for place, (name, paths_mm) in enumerate(found.paths_mm.items(), 1):
        axes = figure.add_subplot(n_rows, n_columns, place, projection="3d")
        colour = BLOCK_COLOURS.get(found.kinds[name], GREY)
        for path_mm in paths_mm:
            x, y, z = path_mm.T
            axes.plot(x, -z, y, color=colour, linewidth=0.7, alpha=0.7)
        x, y, z = np.transpose(DIRECTIONS) * distance_mm
        axes.scatter(x, -z, y, color=GREY, s=40)
        ticks = np.array([-1, 0, 1]) * float(f"{distance_mm / 2.5:.1g}")
        limits = -0.7 * distance_mm, 0.7 * distance_mm
        axes.set(
            title=name,
            xlim=limits,
            ylim=limits,
            zlim=limits,
            xticks=ticks,
            yticks=ticks,
            zticks=ticks,
        )
        axes.set(xlabel="Right (mm)", ylabel="Away (mm)", zlabel="Up (mm)")
        axes.tick_params(pad=-2, labelsize=7)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = -4
            axis.label.set_size(7)
        axes.set_box_aspect((1, 1, 1), zoom=0.95)
    report.figure(
        "cursor", figure, "The cursor in rewarded trials, from the go signal to the reward."
    )


def show_jerk(report: Report, found: dict[str, Jerk]) -> None:
    """Draw how much the hand moved around the rewards of each block."""
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    n_drawn: Counter[str] = Counter()
    for name, jerk in found.items():
        if not jerk.is_drawn:
            continue
        colour, dashes = BLOCK_COLOURS.get(jerk.kind, GREY), _DASHES[n_drawn[jerk.kind]]
        n_drawn[jerk.kind] += 1
        mean, sem = jerk.mean_g_per_s, jerk.sem_g_per_s
        label = f"{name} ({jerk.n_rewards})"
        axes.plot(jerk.times_s, mean, color=colour, linestyle=dashes, linewidth=1, label=label)
        axes.fill_between(
            jerk.times_s, mean - sem, mean + sem, color=colour, alpha=0.2, linewidth=0
        )
    axes.axvline(0, color=ORANGE)
    axes.set(xlabel="Time from reward (s)", ylabel="Jerk (g/s)", ylim=(0, None))
    figure.legend(loc="outside right upper")
    report.figure(
        "jerk",
        figure,
        "The size of the accelerometer's derivative, mean ± s.e.m. over rewards. In brackets, the "
        "number of rewards.",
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
        "A: from the source having a window's last data to the tick being acted on. B: its "
        f"distribution, with median {found.median:.0f} µs and 99th percentile {found.p99:.0f} µs. "
        "The guard and the device's own delay come on top.",
    )

"""The cursor's paths in rewarded trials."""

import math

import numpy as np
from matplotlib.figure import Figure

from bmiloop.geometry import DIRECTIONS
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, GREY
from bmiloop.results.conditioning.cursor import CursorPaths


def show_cursor(report: Report, found: CursorPaths) -> None:
    """Draw each block's paths among the targets, in three dimensions."""
    distance_mm = found.distance_mm
    n_rows = math.ceil(len(found.paths_mm) / 4)
    n_columns = math.ceil(len(found.paths_mm) / n_rows)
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

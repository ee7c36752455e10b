"""What several of the dictionary's figures share."""

import numpy as np
from matplotlib.axes import Axes

from bmiloop.arrays import Float64s
from bmiloop.report.style import BLUE, GREEN, GREY, RED
from bmiloop.results.dictionary.study import BIN_SIZES_MS

ROLE_COLOURS = BLUE, RED, GREEN  # before, task, after


def draw_against_null(axes: Axes, value: float, null: Float64s, what: str) -> None:
    """Mark a value on the histogram of its null distribution. `what` names the things counted."""
    finite = null[np.isfinite(null)]
    if len(finite) and np.ptp(finite) > 1e-9:
        axes.hist(finite, 25, color=GREY, label="chance")
    else:  # values that differ only by rounding cannot be divided into bins
        axes.hist(finite.round(6), 1, color=GREY, label="chance")
    axes.axvline(value, color=RED, label="data")
    axes.set_ylabel(what)
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", useOffset=False)


def label_bin_sizes(axes: Axes) -> None:
    """Make the x axis one of the paper's bin sizes."""
    axes.set(xscale="log", xlabel="Bin (ms)")
    axes.set_xticks(BIN_SIZES_MS, [str(size) for size in BIN_SIZES_MS])

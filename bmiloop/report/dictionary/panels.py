"""What several of the dictionary's figures share."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bmiloop.arrays import Float64s
from bmiloop.report.page import format_count
from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, label_log_axis
from bmiloop.results.dictionary.behaviour import Group
from bmiloop.results.dictionary.cohort import mean_and_margin
from bmiloop.results.dictionary.study import BIN_SIZES_MS


class Look(NamedTuple):
    """How a group of sessions is shown."""

    name: str
    colour: str


ROLE_COLOURS = BLUE, RED, GREEN  # before, task, after
GROUPS: dict[Group, Look] = {
    "learning": Look("Learning sessions", ORANGE),
    "stable": Look("Stable sessions", SKY),
    "neither": Look("Sessions of neither kind", PURPLE),
}
# The fields of `Towards` and of `BySteps`, in words.
MEASURES = {"rates": "Rates", "coactivation": "Co-activation"}
STEPS = {"into_task": "into the task", "during_task": "during the task"}


def count_sessions(n: int, group: str) -> str:
    """Write a number of sessions of one group, or of "all"."""
    return format_count(n, "session" if group == "all" else f"{group} session")


def draw_strip(
    axes: Axes, x: float, width: float, values: Float64s, group: Group, labelled: bool = False
) -> None:
    """Draw a dot for each session of a group, and beside them the mean and its 95% interval."""
    name, colour = GROUPS[group]
    places = x + width * np.linspace(-0.35, 0.1, len(values))
    axes.plot(places, values, "o", color=colour, markersize=3, label=name if labelled else None)
    mean, margin = mean_and_margin(values)
    axes.errorbar(x + 0.3 * width, mean, margin, fmt="_", color=INK, linewidth=1, markersize=5)


def draw_word_sizes(axes: Axes, shares: Float64s, colour: str, linewidth: float = 1.5) -> None:
    """Draw the share of an epoch's bins in which 0, 1, 2 and more units fire."""
    axes.plot(100 * np.where(shares > 0, shares, np.nan), color=colour, linewidth=linewidth)
    axes.set(xlabel="Active units in a bin", ylabel="Bins (%)", yscale="log")
    axes.locator_params(axis="x", integer=True)
    label_log_axis(axes.yaxis)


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

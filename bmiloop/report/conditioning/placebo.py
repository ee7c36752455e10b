"""The target beside its controls for drift: the other units, and the rests between BMI blocks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, GREY, INK, RED, label_log_axis
from bmiloop.results.conditioning.alternation import Alternation
from bmiloop.results.conditioning.shift import Shift

# Why a change cannot be judged, and what design could judge it.
DOUBTS = {
    "few_units": "Real neurons drift as much as this, and it takes five other units to show how "
    "much these did. Record more units, alternate conditioning with rest (the protocol "
    "alternating), or reward a rise in some sessions and a fall in others.",
    "suspect_unit": "A unit of the target did not look like a neuron, or was all but silent, for "
    "part of the time compared. So the change may be the electrode's or the sorter's. It takes a "
    "session in which the unit is held throughout.",
    "not_a_sum": "Its units' rates changed no more than the others', and those are no control for "
    "how they fire together. Alternating conditioning with rest (the protocol alternating) is one.",
}
_LEAST_SHOWN_HZ = 0.1


def describe_placebos(shift: Shift) -> str:
    """Say how far the other units' drift could take the target, and how far it went."""
    placebo = shift.placebo
    # A single unit's factors are late over baseline, like the interval in the sentence before.
    power = shift.sign if shift.is_ratio else 1
    bound, factor = shift.drift_bound**power, np.exp(placebo.change) ** power
    reach = (
        f"it {'up' if shift.sign > 0 else 'down'} to {bound:.2f} times its rate; it is at"
        if shift.is_ratio
        else f"its units' rates the rewarded way by a factor of {bound:.2f}; their factor is"
    )
    return (
        f"Judged by {placebo.n_units} other units, drift could take {reach} {factor:.2f} "
        f"({format_p(placebo.p)})."
    )


def show_evidence(report: Report, late: Shift, alternation: Alternation | None) -> None:
    """Draw every unit's change, and in an alternating design the target's cycles too."""
    figure = Figure((9, 3.4))
    method = (
        "Each unit's rate late in conditioning, over its rate in the baseline; the target's with "
        "its 95% interval. The target must move as rewarded, and further than drift would take "
        "a unit like it. Rates under 0.1 Hz are drawn at that."
    )
    if alternation:
        cycles, units = figure.subplots(1, 2)
        _draw_cycles(cycles, alternation)
        method = f"A: the target in each BMI block, and in the rest on each side of it. B: {method}"
    else:
        units = figure.subplots()
    _draw_units(units, late)
    handles = [handle for axes in figure.axes for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    report.figure("placebo", figure, method)


def _draw_units(axes: Axes, shift: Shift) -> None:
    units, signs = shift.units, np.array(shift.signs)
    before_hz = np.maximum(units.before_hz, _LEAST_SHOWN_HZ)
    ratios = np.sqrt(units.low * units.high)
    if (others := signs == 0).any():
        axes.plot(before_hz[others], ratios[others], "o", color=GREY, ms=4, label="other units")
    for sign, colour, label in ((1, RED, "target"), (-1, BLUE, "subtracted from it")):
        if (own := signs == sign).any():
            errors = [(ratios - units.low)[own], (units.high - ratios)[own]]
            axes.errorbar(before_hz[own], ratios[own], errors, fmt="o", color=colour, label=label)
    axes.axhline(1, color=INK, linewidth=0.8)
    if shift.is_ratio and shift.sign and np.isfinite(shift.placebo.p):
        limit = shift.drift_bound**shift.sign
        axes.axhline(limit, color=RED, linewidth=0.8, linestyle="--", label="limit of drift")
    axes.set(xscale="log", yscale="log", xlabel="Baseline (Hz)", ylabel="Late rate / baseline")
    label_log_axis(axes.xaxis)
    label_log_axis(axes.yaxis)


def _draw_cycles(axes: Axes, found: Alternation) -> None:
    cycles = np.arange(1, found.cycles + 1)
    places = cycles[:, None] + np.array([-0.3, 0, 0.3])
    axes.plot(places.T, found.rates_hz.T, color=GREY, linewidth=0.8)
    rests = places[:, ::2].ravel(), found.rates_hz[:, ::2].ravel()
    axes.plot(*rests, "s", color=INK, markersize=3, label="rest")
    axes.plot(cycles, found.rates_hz[:, 1], "s", color=RED, markersize=5, label="BMI")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Cycle", ylabel="Target's rate (Hz)")

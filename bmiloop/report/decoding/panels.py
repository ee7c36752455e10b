"""The panels of a population's decoding: the paper's Figures 5 to 8."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bmiloop.analysis.decoding.dropping import Band
from bmiloop.arrays import Float64s
from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, SKY
from bmiloop.results.decoding.population import Population, Variable

CONTRIBUTIONS = (
    "the contributions of all units and, if there are trials, of those whose phasic tuning curves "
    "were classed and of the negative-onset class."
)
_HISTOGRAM_BINS = 20


def draw_confusion(variable: Variable, matrix: Float64s, medians: Float64s, axes: Axes) -> None:
    """Draw a (true bin, decoded bin) matrix, with the bins named by their medians."""
    image = axes.imshow(matrix.T, origin="lower", cmap="Blues", vmin=0, aspect="auto")
    axes.figure.colorbar(image, label="Probability", location="top", ticks=MaxNLocator(3))
    axes.set_xticks(*bin_ticks(medians))
    axes.set_yticks(*bin_ticks(medians))
    label = variable.feature if variable.term == "position" else f"{variable.feature} per s"
    axes.set(xlabel=f"True {label}", ylabel=f"Decoded {label}")


def draw_single_accuracies(axes: Axes, found: Population) -> None:
    """Draw how well the units decode alone."""
    axes.hist(found.single_accuracy, _HISTOGRAM_BINS, color=GREY)
    axes.axvline(1 / found.n_bins, color=INK, linestyle="--", linewidth=0.8)
    _label_histogram(axes, "Accuracy of one unit")


def draw_dropping_curves(axes: Axes, found: Population) -> None:
    """Draw how accuracy grows as units join in each order."""
    draw_band(axes, found.random, INK, "random")
    for curve, colour, label in (
        (found.best_first, BLUE, "best first"),
        (found.worst_first, ORANGE, "worst first"),
        (found.adjusted.mean, GREEN, "adjusted"),
    ):
        axes.plot(np.arange(len(curve)) + 1, curve, color=colour, label=label)
    axes.axhline(found.chance.mean, color=GREY, linestyle="--", label="chance")
    _legend_above(axes)


def draw_best_against_rest(axes: Axes, found: Population) -> None:
    """Draw the accuracy of the best units, and that of all the others, as shares of the whole."""
    n_units, whole = len(found.units), found.best_first[-1]
    percent = 100 * np.arange(1, n_units + 1) / n_units
    axes.plot(percent, 100 * found.best_first / whole, color=BLUE, label="the best")
    rest = found.worst_first[:-1][::-1]
    axes.plot(percent[:-1], 100 * rest / whole, color=ORANGE, label="all the others")
    axes.set(xlabel="Best units (% of all)", ylabel="Accuracy (% of all units')", xlim=(0, 100))
    _legend_above(axes)


def draw_contribution_by_quality(axes: Axes, found: Population) -> None:
    """Draw each unit's contribution against its Q."""
    axes.scatter(found.quality, found.contribution, s=9, color=BLUE, linewidths=0)
    axes.set(xlabel="Quality, Q", ylabel="Contribution")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if found.contribution_quality_r is not None:
        axes.set_title(f"r = {found.contribution_quality_r:z.2f}")


def draw_contributions(
    axes: Axes,
    contribution: Float64s,
    units: Sequence[str],
    class_of: Mapping[str, str],
    limits: tuple[float, float] | None = None,
) -> None:
    """Draw the distribution of contributions, and where the negative-onset units lie in it."""
    edges = np.histogram_bin_edges(contribution, _HISTOGRAM_BINS, limits).tolist()
    axes.hist(contribution, edges, color=GREY, alpha=0.6, label=f"all ({len(units)})")
    classes = np.array([class_of.get(unit, "") for unit in units])
    if len(classed := contribution[classes != ""]):
        onset = contribution[classes == "negative onset"]
        axes.hist(classed, edges, histtype="step", color=INK, label=f"classed ({len(classed)})")
        axes.hist(onset, edges, color=SKY, label=f"negative onset ({len(onset)})")
        _legend_above(axes)
    _label_histogram(axes, "Contribution")


def draw_band(axes: Axes, band: Band, colour: str, label: str) -> None:
    """Draw a dropping curve with its quartiles."""
    sizes = np.arange(len(band.mean)) + 1
    axes.plot(sizes, band.mean, color=colour, label=label, marker="o" if len(sizes) == 1 else "")
    axes.fill_between(sizes, band.low, band.high, color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel="Units in the ensemble", ylabel="Accuracy")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def bin_ticks(medians: Float64s) -> tuple[list[int], list[str]]:
    """Give ticks and labels for the first, middle and last bins, named by their medians."""
    places = sorted({0, len(medians) // 2, len(medians) - 1})
    decimals = max(2 - int(np.log10(np.ptp(medians) or 1) // 1), 0)
    return places, [f"{medians[place]:z.{decimals}f}" for place in places]


def _label_histogram(axes: Axes, label: str) -> None:
    axes.set(xlabel=label, ylabel="Units")
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _legend_above(axes: Axes) -> None:
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        fontsize=8,
        handlelength=1.2,
        columnspacing=0.8,
        borderaxespad=0,
        labelspacing=0.2,
    )

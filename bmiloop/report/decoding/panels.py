"""The figures of a population's decoding, for a session or a pool."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmiloop.analysis.decoding.dropping import Band
from bmiloop.arrays import Float64s
from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, SKY
from bmiloop.results.decoding.population import Population, Variable


def draw_population(found: Population, confusion: tuple[Float64s, Float64s] | None) -> Figure:
    """Draw a variable's decoding. Only a session has `confusion`: the matrix and bins' medians."""
    variable = found.variable
    figure = Figure((9, 2.9))
    widths = [1, 1.5, 0.9, 0.9] if confusion else [1.5, 0.9, 0.9]
    *first, curves, spread, against = figure.subplots(1, len(widths), width_ratios=widths)
    if confusion:
        _draw_confusion(first[0], variable, *confusion)
    draw_band(curves, found.random, INK, "random")
    for curve, colour, label in (
        (found.best_first, BLUE, "best first"),
        (found.worst_first, ORANGE, "worst first"),
        (found.adjusted.mean, GREEN, "adjusted"),
    ):
        curves.plot(np.arange(len(curve)) + 1, curve, color=colour, label=label)
    curves.axhline(found.chance.mean, color=GREY, linestyle="--", label="chance")
    curves.set_title(f"{variable.name}: {found.accuracy:.3f}")
    figure.legend(loc="outside lower center", ncols=5)
    spread.hist(found.contribution, 20, color=SKY)
    spread.set(xlabel="Contribution", ylabel="Units")
    spread.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    against.scatter(found.quality, found.contribution, s=9, color=BLUE, linewidths=0)
    against.set(xlabel="Quality, Q", ylabel="Contribution")
    for axes in (spread, against):
        axes.xaxis.set_major_locator(MaxNLocator(3))
    return figure


def draw_band(axes: Axes, band: Band, colour: str, label: str) -> None:
    """Draw a dropping curve with its quartiles."""
    sizes = np.arange(len(band.mean)) + 1
    axes.plot(sizes, band.mean, color=colour, label=label, marker="o" if len(sizes) == 1 else "")
    axes.fill_between(sizes, band.low, band.high, color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel="Units in the ensemble", ylabel="Accuracy")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def bin_ticks(medians: Float64s) -> tuple[list[int], list[str]]:
    """Give ticks and labels for the first, middle and last bins, named by their medians."""
    places = sorted({0, len(medians) // 2, len(medians) - 1})
    decimals = max(2 - int(np.log10(np.ptp(medians) or 1) // 1), 0)
    return places, [f"{medians[place]:z.{decimals}f}" for place in places]


def _draw_confusion(axes: Axes, variable: Variable, matrix: Float64s, medians: Float64s) -> None:
    image = axes.imshow(matrix.T, origin="lower", cmap="Blues", vmin=0, aspect="auto")
    axes.figure.colorbar(image, label="Probability", location="top", ticks=MaxNLocator(3))
    axes.set_xticks(*bin_ticks(medians))
    axes.set_yticks(*bin_ticks(medians))
    label = variable.feature if variable.term == "position" else f"{variable.feature} per s"
    axes.set(xlabel=f"True {label}", ylabel=f"Decoded {label}")

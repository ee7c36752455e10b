"""Modulation by the trial, and the shapes of phasic tuning curves: the paper's Figure 1."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis.decoding import shapes
from bmiloop.analysis.decoding.modulation import PHASES, Modulation
from bmiloop.arrays import Float64s
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.tuning import draw_sorted
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from bmiloop.results.decoding.features import Scope
from bmiloop.results.decoding.trials import ShapeClasses, TrialTuning
from bmiloop.results.parts import Skipped

_COLOURS = dict(zip(shapes.CLASSES, (RED, ORANGE, BLUE, SKY, PURPLE, GREEN, GREY), strict=True))
_PHASE = "Phase of the trial"


def show_trials(report: Report, found: TrialTuning) -> None:
    """Show which units the trials modulate, and the shapes of those that fire more."""
    if found.modulation is None:
        report.say("Too little was recorded between trials to compare, so all units are classed.")
    else:
        _show_modulation(report, found.modulation, found.scope, found.n_compared)
    if not isinstance(found.shapes, Skipped):
        show_shapes(report, found.shapes, found.scope.name)


def show_shapes(report: Report, found: ShapeClasses, name: str) -> None:
    """Draw the phasic tuning curves, their principal components, and their classes."""
    fitted, classes, silhouette = found.fitted, found.classes, found.silhouette
    figure = Figure((9, 3.1))
    curves, leading, plane = figure.subplots(1, 3)
    draw_sorted(curves, fitted.curves, (0, 1))
    figure.colorbar(curves.images[0], label="Rate (scaled)", ticks=[0, 1], location="top")
    curves.set_xlabel(_PHASE)
    for n, (component, share) in enumerate(
        zip(found.components, found.explained_variance, strict=True)
    ):
        if share > 1e-9:  # with very few units, the second component is empty
            leading.plot(PHASES, component, label=f"PC{n + 1}, {share:.0%}")
            leading.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, handlelength=1)
    leading.set(xlabel=_PHASE, ylabel="Weight")
    for kind in filter(classes.get, shapes.CLASSES):
        own = np.array(fitted.classes) == kind
        x, y = fitted.linear[own], fitted.quadratic[own]
        label = f"{kind} ({classes[kind]})"
        plane.scatter(x, y, s=14, color=_COLOURS[kind], linewidths=0, label=label)
    plane.set(xlabel="Linear coefficient", ylabel="Quadratic coefficient")
    plane.set_title("" if np.isnan(silhouette) else f"Silhouette {silhouette:.2f}")
    plane.legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    report.figure(
        f"shapes_{plain_name(name)}",
        figure,
        "A: phasic tuning curves. B: their principal components. C: the paper's classes, by a "
        "parabola's fit. Chance alone puts about a tenth of the units in one. A silhouette near 0 "
        "means that the classes divide a continuum.",
    )


def _show_modulation(report: Report, found: Modulation, scope: Scope, n_trials: int) -> None:
    report.say(
        f"Of {len(found.sign)} units, {np.sum(found.sign > 0)} fire more in {n_trials} trials than "
        f"between them, and {np.sum(found.sign < 0)} less; chance gives up to 5% in all. A unit "
        "counts if it leaves our band, and its modulation repeats over time. The paper's laxer "
        f"test gives {np.sum(found.paper_sign > 0)} and {np.sum(found.paper_sign < 0)}. Every "
        "unit that rises above our band has its shape classed."
    )
    figure = Figure((9, 2.6))
    more, less = figure.subplots(1, 2)
    # Show the two units that go farthest beyond their bands.
    reach: Float64s = found.difference_hz / np.maximum(found.band_hz, 1e-9)
    _draw_unit(more, found, int(reach.max(axis=0).argmax()), scope.units, "Most raised")
    _draw_unit(less, found, int(reach.min(axis=0).argmin()), scope.units, "Most lowered")
    figure.legend(*more.get_legend_handles_labels(), loc="outside right upper")
    report.figure(
        f"modulation_{plain_name(scope.name)}",
        figure,
        "The mean rate in trials minus that in the reversed intervals after them, with bands from "
        "swapping the two at random. A: the unit that goes farthest up, for its band. B: the one "
        "that goes farthest down.",
    )


def _draw_unit(axes: Axes, found: Modulation, unit: int, names: list[str], title: str) -> None:
    band_hz = found.band_hz[:, unit]
    axes.fill_between(PHASES, -band_hz, band_hz, color=GREY, alpha=0.4, lw=0, label="our band")
    axes.hlines(found.paper_band_hz[:, unit], 0, 1, ORANGE, "--", label="the paper's", lw=1)
    axes.plot(PHASES, found.difference_hz[:, unit], color=INK, label="difference")
    axes.set(title=f"{title}: unit {names[unit]}", xlabel=_PHASE, ylabel="Trial - interval (Hz)")

"""A feature's tuning curves and quality scores: the paper's Figures 3C and 4."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis.decoding.tuning import SENSITIVE
from bmiloop.arrays import Float64s
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.panels import bin_ticks
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, GREY, INK
from bmiloop.results.decoding.features import Feature
from bmiloop.results.decoding.tuning import Tuning

_TERM_LABELS = {
    "position": "position",
    "speed": "speed",
    "acceleration": "accel.",
    "joint": "pos. and\nspeed",
}


def show_tuning(report: Report, feature: Feature, found: Tuning) -> None:
    """Draw every unit's tuning curves and quality scores, and save the curves as a table."""
    curves_hz, medians, scores = found.curves_hz, found.bin_medians, found.quality
    figure = Figure((9, 3))
    *maps, spread, against = figure.subplots(1, 4, width_ratios=[1, 1, 1.5, 1])
    for axes, term, suffix in zip(maps, ("position", "speed"), ("", " per s"), strict=True):
        draw_sorted(axes, curves_hz[term].T)
        axes.set_xticks(*bin_ticks(medians[term]))
        axes.set_xlabel(feature.name + suffix)
    figure.colorbar(
        maps[0].images[0], ax=maps, label="Rate (scaled)", ticks=[0, 1], location="top", shrink=0.5
    )
    for place, (term, values) in enumerate(scores.items()):
        places = place + np.linspace(-0.2, 0.2, len(values))
        spread.scatter(places, values, s=7, color=BLUE, alpha=0.6, linewidths=0)
        spread.hlines(found.median_quality[term], place - 0.3, place + 0.3, color=INK)
    spread.set_xticks(range(len(_TERM_LABELS)), list(_TERM_LABELS.values()))
    spread.set_ylabel("Quality, Q")
    against.scatter(scores["position"], scores["speed"], s=9, color=BLUE, linewidths=0)
    against.set(xlabel="Q for position", ylabel="Q for speed")
    for line in (spread.axhline, against.axhline, against.axvline):
        line(SENSITIVE, color=GREY, linestyle="--", linewidth=0.8)
    report.say(
        f"By the paper's criterion (Q > {SENSITIVE}), which drift can pass, "
        f"{found.count_sensitive('position')} of {len(feature.scope.units)} units are sensitive to "
        f"position, {found.count_sensitive('speed')} to speed, and "
        f"{found.count_sensitive('position', 'speed')} to both."
    )
    report.figure(
        f"tuning_{plain_name(feature.name)}",
        figure,
        "A and B: mean rates in equally occupied bins of the feature and of its speed, each unit "
        "scaled from its least to its most. C: each unit's Q, the share of held-out variance that "
        "its curve predicts, with the medians. D: Q for speed against Q for position. Dashed, the "
        f"paper's criterion of {SENSITIVE}.",
    )
    report.table(
        f"tuning_{plain_name(feature.name)}",
        ["unit", "term", "bin_median", "rate_hz"],
        (
            [unit, term, median, rate_hz]
            for term, curves in curves_hz.items()
            for unit, curve in zip(feature.scope.units, curves.T, strict=True)
            for median, rate_hz in zip(medians[term], curve, strict=True)
        ),
        show=False,
    )


def draw_sorted(axes: Axes, curves: Float64s, span: tuple[float, float] | None = None) -> None:
    """Draw (unit, bin) curves as an image, each scaled from 0 to 1, in order of their peaks."""
    lifted = curves - curves.min(axis=1, keepdims=True)
    scaled = lifted / np.maximum(lifted.max(axis=1, keepdims=True), 1e-12)
    left, right = span or (-0.5, curves.shape[1] - 0.5)
    axes.imshow(
        scaled[np.argsort(scaled.argmax(axis=1), kind="stable")],
        cmap="Blues",
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="none",
        extent=(left, right, len(curves) + 0.5, 0.5),
    )
    axes.set(ylabel="Units, by peak", yticks=sorted({1, len(curves)}))

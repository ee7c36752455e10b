"""Modulation by the trial, and the shapes of phasic tuning curves: the paper's Figure 1."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.decoding import shapes
from bmiloop.analysis.decoding.modulation import PHASES, Modulation, modulation, phase_rates
from bmiloop.analysis.exposure import is_whole
from bmiloop.arrays import Float64s
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.dataset import Dataset
from bmiloop.report.decoding.features import Scope, window_ns
from bmiloop.report.decoding.tuning import draw_sorted
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from bmiloop.report.tables import GIVE_TRIALS

_COLOURS = dict(zip(shapes.CLASSES, (RED, ORANGE, BLUE, SKY, PURPLE, GREEN, GREY), strict=True))
_FEWEST_TRIALS = 6  # with five, the most extreme of all swaps has p = 0.06
_PHASE = "Phase of the trial"

Span = tuple[int, int]


def report_trials(data: Dataset, scope: Scope, options: Options, report: Report) -> None:
    trains = [data.trains[name] for name in scope.units]
    trials, intervals = _find_trials(data, scope, window_ns(options))
    if not data.trials:
        raise data.lacks("there are no trials.", GIVE_TRIALS)
    if len(trials) < _FEWEST_TRIALS:
        raise NotEnoughData(f"{_FEWEST_TRIALS} whole trials are needed, not {len(trials)}.")
    if not trains:
        raise NotEnoughData("there is no unit to analyse.")
    trial_hz = phase_rates(trains, trials, window_ns(options))
    between_hz = phase_rates(trains, list(intervals.values()), window_ns(options))
    results: dict[str, Any] = {"n_trials": len(trials)}
    report.results.setdefault("trials", {})[scope.name] = results
    # Some rigs keep no spikes between trials, which would make every unit look modulated.
    if np.sum(between_hz.any(axis=(1, 2))) < max(_FEWEST_TRIALS, len(intervals) / 10):
        report.say("Too little was recorded between trials to compare, so all units are classed.")
        chosen = np.ones(len(trains), bool)
    else:
        rng, n = np.random.default_rng(options.seed), max(options.resamples // 2, 20)
        found = modulation(trial_hz[list(intervals)], between_hz, n, rng)
        results |= {"units": scope.units, "sign": found.sign, "paper_sign": found.paper_sign}
        _report_modulation(found, scope, len(intervals), report)
        chosen = found.sign > 0
    if not chosen.any():
        raise NotEnoughData("no unit fires more in trials, so there are no shapes to class.")
    fitted = shapes.fit_shapes(trial_hz[:, :, chosen])
    results["shapes"] = fitted._replace(curves=fitted.curves.round(4))
    results["classed_units"] = np.array(scope.units)[chosen]
    results |= report_shapes(fitted, scope.name, report)


def report_shapes(fitted: shapes.Shapes, name: str, report: Report) -> dict[str, Any]:
    components, explained = shapes.principal_components(fitted.curves)
    silhouette, classes = shapes.silhouette(fitted), Counter(fitted.classes)
    figure = Figure((9, 3.1))
    curves, leading, plane = figure.subplots(1, 3)
    draw_sorted(curves, fitted.curves, (0, 1))
    figure.colorbar(curves.images[0], label="Rate (scaled)", ticks=[0, 1], location="top")
    curves.set_xlabel(_PHASE)
    for n, (component, share) in enumerate(zip(components, explained, strict=True)):
        if share > 1e-9:  # so few units may not have two
            leading.plot(PHASES, component, label=f"PC{n + 1}, {share:.0%}")
            leading.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, handlelength=1)
    leading.set(xlabel=_PHASE, ylabel="Weight")
    for kind in filter(classes.get, shapes.CLASSES):
        own = np.array(fitted.classes) == kind
        x, y, label = fitted.linear[own], fitted.quadratic[own], f"{kind} ({classes[kind]})"
        plane.scatter(x, y, s=14, color=_COLOURS[kind], linewidths=0, label=label)
    plane.set(xlabel="Linear coefficient", ylabel="Quadratic coefficient")
    plane.set_title("" if np.isnan(silhouette) else f"Silhouette {silhouette:.2f}")
    plane.legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    report.figure(
        f"shapes_{plain_name(name)}",
        figure,
        "Phasic tuning curves, their principal components, and classes by a parabola's fit. A "
        "silhouette near 0 means that the classes divide a continuum.",
    )
    counts = {kind: classes[kind] for kind in shapes.CLASSES}
    return {"classes": counts, "silhouette": silhouette, "explained_variance": explained}


def _find_trials(data: Dataset, scope: Scope, bin_ns: int) -> tuple[list[Span], dict[int, Span]]:
    """The wholly recorded trials, and for those that have one, the interval until the next."""

    def usable(start_ns: int, stop_ns: int) -> bool:
        return stop_ns - start_ns >= bin_ns and bool(is_whole(start_ns, stop_ns, data.missing))

    trials: list[Span] = []
    intervals = {}
    everything = [(trial.start_ns, trial.stop_ns) for trial in data.trials]
    for (start_ns, stop_ns), (next_ns, _) in pairwise([*everything, (data.start_ns, 0)]):
        ends_ns = [b for a, b in scope.spans if a <= start_ns and stop_ns <= b]
        if ends_ns and usable(start_ns, stop_ns):
            if usable(stop_ns, next_ns) and (scope.name == "trials" or next_ns <= max(ends_ns)):
                intervals[len(trials)] = stop_ns, next_ns
            trials.append((start_ns, stop_ns))
    return trials, intervals


def _report_modulation(found: Modulation, scope: Scope, n_trials: int, report: Report) -> None:
    report.say(
        f"Of {len(found.sign)} units, {np.sum(found.sign > 0)} fire more in {n_trials} trials than "
        f"between them, and {np.sum(found.sign < 0)} less; chance gives 5% in all. The paper's "
        f"laxer test gives {np.sum(found.paper_sign > 0)} and {np.sum(found.paper_sign < 0)}."
    )
    figure = Figure((9, 2.6))
    more, less = figure.subplots(1, 2)
    reach: Float64s = found.difference_hz / np.maximum(found.band_hz, 1e-9)
    _draw_unit(more, found, int(reach.max(axis=0).argmax()), scope.units, "Most raised")
    _draw_unit(less, found, int(reach.min(axis=0).argmin()), scope.units, "Most lowered")
    figure.legend(*more.get_legend_handles_labels(), loc="outside right upper")
    report.figure(
        f"modulation_{plain_name(scope.name)}",
        figure,
        "The mean rate in trials minus that in the reversed intervals after them, with bands from "
        "swapping the two at random.",
    )


def _draw_unit(axes: Axes, found: Modulation, unit: int, names: list[str], title: str) -> None:
    band_hz = found.band_hz[:, unit]
    axes.fill_between(PHASES, -band_hz, band_hz, color=GREY, alpha=0.4, lw=0, label="our band")
    axes.hlines(found.paper_band_hz[:, unit], 0, 1, ORANGE, "--", label="the paper's", lw=1)
    axes.plot(PHASES, found.difference_hz[:, unit], color=INK, label="difference")
    axes.set(title=f"{title}: unit {names[unit]}", xlabel=_PHASE, ylabel="Trial - interval (Hz)")

"""Rates over the time of a trial, and those that the tuning predicts: the paper's Figure 3A-B."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmiloop.readers.table.layout import plain_name
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, GREEN, GREY, INK, RED
from bmiloop.results.decoding.features import Feature
from bmiloop.results.decoding.time_course import TimeCourses
from bmiloop.results.decoding.tuning import Tuning

_COLOURS = {"position": RED, "speed": GREEN, "acceleration": BLUE}
_TIME = "Time in the trial (s)"


def show_time_courses(report: Report, feature: Feature, found: TimeCourses, tuning: Tuning) -> None:
    """Draw one unit trial by trial, and the best-tuned units beside what their tuning predicts."""
    names = [feature.scope.units[unit] for unit in found.units]
    n_columns = (len(names) + 1) // 2
    figure = Figure((9, 4.8))
    grid = figure.add_gridspec(2, 1 + n_columns)
    _draw_trials(figure.add_subplot(grid[:, 0]), found, names[0])
    for example, unit in enumerate(found.units):
        row, column = divmod(example, n_columns)
        axes = figure.add_subplot(grid[row, 1 + column])
        _draw_curves(axes, found, example)
        scores = ", ".join(f"{tuning.quality[term][unit]:z.2f}" for term in _COLOURS)
        axes.set_title(f"Unit {names[example]}\nQ: {scores}", fontsize=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    name = f"time_course_{plain_name(feature.name)}"
    report.figure(
        name,
        figure,
        "A: the rate of the unit with the highest Q, trial by trial. B onward: the units with the "
        "highest Q. Black is the mean rate over trials, shaded by its s.d. The colours are the "
        f"rates predicted from {feature.name}, its speed and its acceleration, by the tuning "
        "curves of other trials. Q is given in that order. Times that fewer than half the trials "
        "reach are left out.",
    )
    curves_hz = {"rate_hz": found.mean_hz, "sd_hz": found.sd_hz}
    curves_hz |= {f"from_{term}_hz": each for term, each in found.predicted_hz.items()}
    report.table(
        name,
        ["unit", "time_s", *curves_hz],
        (
            [unit, time_s, *(each[step, example] for each in curves_hz.values())]
            for example, unit in enumerate(names)
            for step, time_s in enumerate(found.time_s)
        ),
        show=False,
    )


def _draw_trials(axes: Axes, found: TimeCourses, name: str) -> None:
    rates_hz = found.first_by_trial_hz
    extent = 0, found.time_s[-1] + found.time_s[0], len(rates_hz) + 0.5, 0.5
    image = axes.imshow(
        rates_hz, cmap="Blues", vmin=0, aspect="auto", interpolation="none", extent=extent
    )
    axes.figure.colorbar(image, label="Rate (Hz)", aspect=40)
    axes.set(xlabel=_TIME, ylabel="Trial")
    axes.set_title(f"Unit {name}", fontsize=9)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_curves(axes: Axes, found: TimeCourses, example: int) -> None:
    mean_hz, sd_hz = found.mean_hz[:, example], found.sd_hz[:, example]
    low_hz = np.maximum(mean_hz - sd_hz, 0)
    axes.fill_between(found.time_s, low_hz, mean_hz + sd_hz, color=GREY, alpha=0.4, linewidth=0)
    axes.plot(found.time_s, mean_hz, color=INK, label="measured")
    for term, colour in _COLOURS.items():
        predicted_hz = found.predicted_hz[term][:, example]
        axes.plot(found.time_s, predicted_hz, color=colour, linewidth=1, label=f"from {term}")
    axes.set(xlabel=_TIME, ylabel="Rate (Hz)")

"""The verdict on one session's trace, in words, and the scores behind it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import MEASURES, ROLE_COLOURS, STEPS
from bmiloop.report.page import Report
from bmiloop.report.style import INK
from bmiloop.results.dictionary.drift import BOUND, BeyondDrift, Course
from bmiloop.results.numbers import Claims

METHOD = (
    "Drift carries activity from one rest to the other, and the task lies on the way. A trace "
    "needs more: a step into the task, or from its first third to its last, must go further along "
    "that way than its share of the time would take it, and the rests must differ in that step's "
    "direction. A score is the smaller of these two, in standard deviations (SD) of the drift "
    "within the session's own rests."
)
BLIND_SPOT = (
    "A change that all units share, or one that grows evenly through the task, looks like drift "
    "and can be missed."
)
STATE_CAVEAT = (
    "A change of state between the rests, such as of arousal, can look like a trace. So can an "
    "electrode that shifts during the task."
)


def describe_trace(claims: Claims, found: BeyondDrift) -> list[str]:
    """Write the headline, the score behind it, and what the test cannot show."""
    before, _, after = found.roles
    subject = "Rest activity" if found.both_are_rest else f"From {before} to {after}, activity"
    best = np.max(found.towards)
    if claims["trace"]:
        headline = f"{subject} moved towards that of the task."
        limits = [describe_kind(claims), STATE_CAVEAT]
    elif claims["moved_away"]:
        headline = f"{subject} moved away from that of the task."
        best, limits = max(found.away), ["The task need not be the cause."]
    else:
        headline = f"{subject} shows no clear trace of the task beyond drift."
        limits = [BLIND_SPOT]
    if not found.both_are_rest:
        limits.append("These epochs are not both rest, so their own tasks shape them.")
    if found.lost_units:
        limits.append(
            "Left out, since a unit that is all but silent in one rest may have been lost or "
            f"gained: {', '.join(found.lost_units)}."
        )
    score = (
        f"Its best score is {best:z.2f} standard deviations of the session's own drift, and the "
        f"bound is {BOUND:.2f}."
    )
    return [headline, score, *limits]


def describe_kind(claims: Claims) -> str:
    """Say whether a trace is more than one of rates."""
    if claims["trace_beyond_rates"]:
        return "The trace is in which units fire together, beyond what their rates explain."
    return "The trace is not shown to be more than a change of rates."


def show_drift(report: Report, found: BeyondDrift) -> None:
    """Draw the session's course towards the task, and list its scores."""
    report.say(f"{METHOD} It must pass {BOUND:.2f}.")
    figure = Figure((9, 3.2))
    panels = figure.subplots(1, len(found.courses))
    for axes, (measure, course) in zip(panels, found.courses.items(), strict=True):
        _draw_course(axes, found, course)
        axes.set_title(f"{MEASURES[measure]}: score {max(getattr(found.towards, measure)):z.2f}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    method = (
        f"A dot for each {found.slices.length_s:.3g} s, along the direction in which the step with "
        "the higher score departs from drift. Lines are means: of the whole task, or of its first "
        "and last thirds. The direction is fitted to the step, so the step always stands out. A "
        "trace keeps the later rest up too."
    )
    report.figure("beyond_drift", figure, method)
    away = found.away._asdict()
    report.table(
        "beyond_drift",
        {
            "measure": "Measure",
            **{key: f"Step {name} (SD)" for key, name in STEPS.items()},
            "away": "Away from the task (SD)",
        },
        ([MEASURES[key], *row, away[key]] for key, row in found.towards._asdict().items()),
    )


def _draw_course(axes: Axes, found: BeyondDrift, course: Course) -> None:
    slices = found.slices
    minutes = slices.time_s / 60
    axes.set(xlabel="Time (min)", ylabel="Towards the task (SD at rest)")
    labels = found.roles.before, "Task", found.roles.after
    parts = slices.before, slices.task, slices.after
    for label, part, colour in zip(labels, parts, ROLE_COLOURS, strict=True):
        axes.plot(minutes[part], course.values[part], ".", color=colour, markersize=4, label=label)
    for part in (slices.before, course.step.start, course.step.end, slices.after):
        axes.plot(minutes[part][[0, -1]], [course.values[part].mean()] * 2, color=INK, linewidth=1)
    end = minutes[course.step.end][[0, -1]]
    axes.plot(end, [course.by_drift] * 2, "--", color=INK, linewidth=1, label="By drift alone")

"""The verdict on a trace over sessions, in words, and the scores behind it."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.dictionary.drift import BLIND_SPOT, METHOD, STATE_CAVEAT, describe_kind
from bmiloop.report.dictionary.panels import GROUPS, MEASURES, STEPS, count_sessions, draw_strip
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import INK
from bmiloop.results.dictionary.cohort_trace import FEWEST_SESSIONS, MARGIN, CohortTrace
from bmiloop.results.dictionary.drift import BOUND
from bmiloop.results.numbers import Claims


def describe_cohort(claims: Claims, found: CohortTrace) -> list[str]:
    """Write the headline, the test behind it, and what the test cannot show."""
    if claims["trace"] is None:
        lines = [
            "Too few sessions to tell whether the task leaves a trace.",
            f"We cannot tell from {format_count(len(found.sessions), 'session')}: the test needs "
            f"{FEWEST_SESSIONS}.",
        ]
    else:
        lines = _describe_tests(claims, found)
    if found.left_out:
        lines.append(
            f"Not counted, as they cannot tell it from drift: {', '.join(found.left_out)}."
        )
    return lines


def _describe_tests(claims: Claims, found: CohortTrace) -> list[str]:
    ps = {g: t.away_p if claims["moved_away"] else t.trace_p for g, t in found.tests.items()}
    group = min(ps, key=ps.__getitem__) if claims["trace"] or claims["moved_away"] else "all"
    sessions = count_sessions(found.tests[group].sessions, group)
    if claims["trace"]:
        headline = f"Over {sessions}, activity after the task moved towards that of the task."
        limits = [describe_kind(claims), STATE_CAVEAT]
    elif claims["moved_away"]:
        headline = f"Over {sessions}, activity after the task moved away from that of the task."
        limits = ["The task need not be the cause."]
    else:
        headline = f"Over {sessions}, there is no clear trace of the task beyond drift."
        limits = [BLIND_SPOT]
    lines = [headline, f"Against each session's own drift, {format_p(ps[group])} (sign-flip test)."]
    if claims["trace"] and claims["more_in_learning"] is not None:
        verb = "is" if claims["more_in_learning"] else "is not shown to be"
        p = format_p(found.more_in_learning_p)
        lines.append(f"The trace {verb} larger in learning sessions than in the others ({p}).")
    return lines + limits


def show_cohort_trace(report: Report, found: CohortTrace) -> None:
    """Draw every session's scores, and list the tests."""
    report.say(
        f"{METHOD} The test asks whether any mean score is above {MARGIN}, by changing the signs "
        "of whole sessions at random. It allows for the number of scores and groups that it tries."
    )
    groups = np.array(found.groups)
    present = [group for group in GROUPS if group in groups]
    figure = Figure((9, 3.3))
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for axes, title, scores in zip(
        panels, MEASURES.values(), found.towards.T.swapaxes(0, 1), strict=True
    ):
        for x, values in enumerate(scores):
            for n, group in enumerate(present):
                width = 0.8 / len(present)
                place = x - 0.4 + (n + 0.5) * width
                draw_strip(axes, place, width, values[groups == group], group, labelled=not x)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.axhline(BOUND, color=INK, linewidth=0.8, linestyle=":")
        axes.set_xticks(range(len(STEPS)), [name.capitalize() for name in STEPS.values()])
        axes.set(title=title, xlim=(-0.55, len(STEPS) - 0.45))
    panels[0].set_ylabel("Score (SD of drift)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    method = (
        "A dot for each session, with the mean and its 95% t-interval. Dotted: the bound for a "
        "single session. Drift is given the benefit of the doubt, so alone it scores below 0."
    )
    report.figure("beyond_drift", figure, method)
    if found.tests:
        columns = {"group": "Group", "sessions": "Sessions", "trace_p": "Towards the task (p)"}
        columns |= {"beyond_rates_p": "In co-activation (p)", "away_p": "Away from the task (p)"}
        report.table("beyond_drift", columns, ([g, *test] for g, test in found.tests.items()))
    columns = {"session": "Session", "group": "Group", "trace": "A trace by itself"}
    columns |= {
        f"{measure}_{task}": f"{title}, {name} (SD)"
        for measure, title in MEASURES.items()
        for task, name in STEPS.items()
    }
    rows = zip(found.sessions, found.groups, found.towards, strict=True)
    report.table(
        "scores",
        columns,
        ([name, group, name in found.with_trace, *scores.ravel()] for name, group, scores in rows),
    )

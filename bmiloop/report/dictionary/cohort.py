"""The report on a cohort: its sections in order, and its answer."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.dictionary.coding import show_outcome, show_position
from bmiloop.report.dictionary.cohort_trace import describe_cohort, show_cohort_trace
from bmiloop.report.dictionary.overview import show_changes, show_distances, show_rates, show_words
from bmiloop.report.dictionary.panels import count_sessions, draw_strip
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import INK
from bmiloop.results.dictionary.cohort import CohortConvergence, DictionaryCohort, Pooled
from bmiloop.results.parts import Skipped

T = TypeVar("T")

_SCORES = {
    "above_chance": "Hellinger, less its chance value",
    "hellinger": "Hellinger",
    "kl": "KL divergence",
}


def show(report: Report, results: DictionaryCohort) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.beyond_drift, show_cohort_trace)
    report.section(results.words, show_words)
    report.section(results.changes, show_changes)
    report.section(results.convergence, _show_convergence)
    report.section(results.distances, show_distances)
    report.section(results.rates, show_rates)
    report.section(results.outcome, partial(_show_pooled, show_outcome))
    report.section(results.position, partial(_show_pooled, show_position))
    report.answer = answer(results)


def answer(results: DictionaryCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    if found := results.beyond_drift.found:
        return describe_cohort(results.claims(), found)
    return [
        "These sessions cannot tell whether the task leaves a trace.",
        "That needs a rest just before the task and another just after it, each at least a third "
        "as long as the task. Each session's report says what it lacks.",
    ]


def _show_pooled(show_test: Callable[[Report, T], None], report: Report, found: Pooled[T]) -> None:
    group = "learning" if found.only_learning else "all"
    report.say(f"Pooled over {count_sessions(found.n_sessions, group)}.")
    if not isinstance(found.test, Skipped):
        show_test(report, found.test)


def _show_convergence(report: Report, found: CohortConvergence) -> None:
    others = found.learning_against_others_p
    report.say(
        "The paper's convergence, and its tests against 0. Drift passes them, so they are no "
        "evidence of a trace."
        + (
            f" Learning sessions against the others: {format_p(others)}, rank-sum."
            if others
            else ""
        )
    )
    groups, present = np.array(found.groups), list(found.tests)
    figure = Figure((9, 3.2))
    panels = figure.subplots(1, len(_SCORES))
    for axes, (key, title) in zip(panels, _SCORES.items(), strict=True):
        for x, group in enumerate(present):
            draw_strip(axes, x, 0.6, found.scores[key][groups == group], group)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set_xticks(range(len(present)), [group.capitalize() for group in present])
        axes.set(title=title, xlabel="Sessions", ylabel="Convergence (%)")
        axes.set_xlim(-0.6, len(present) - 0.4)
    method = (
        "A dot for each session, with the mean and its 95% t-interval. Above 0: towards the task."
    )
    report.figure("convergence", figure, method)
    report.table(
        "convergence",
        {
            "group": "Group",
            "measure": "Measure",
            "sessions": "Sessions",
            "mean (%)": "Mean (%)",
            "low": "95% interval from (%)",
            "high": "To (%)",
            "sign p": "Sign test (p)",
            "signed-rank p": "Signed-rank test (p)",
        },
        ([g, _SCORES[key], *test] for g in present for key, test in found.tests[g].items()),
    )
    report.table(
        "sessions",
        {
            "session": "Session",
            "group": "Group",
            "Hellinger (%)": "By Hellinger distance (%)",
            "chance (%)": "Its chance value (%)",
            "KL (%)": "By KL divergence (%)",
            "above chance (%)": "Hellinger, less chance (%)",
        },
        zip(found.sessions, found.groups, *found.scores.values(), strict=True),
    )

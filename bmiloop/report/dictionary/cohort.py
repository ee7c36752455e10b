"""Dictionaries across a cohort: Figure 6, and Figures 4 and 5 pooled."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.dictionary.coding import show_outcome, show_position
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import BLUE, GREY, INK, RED
from bmiloop.results.dictionary.cohort import (
    FEWEST_SESSIONS,
    CohortConvergence,
    DictionaryCohort,
    Pooled,
)
from bmiloop.results.options import ALPHA
from bmiloop.results.parts import Skipped

T = TypeVar("T")

_GROUPS = {"learning": RED, "stable": BLUE, "neither": GREY}
_SCORES = {
    "above_chance": "Hellinger, less its chance value",
    "hellinger": "Hellinger",
    "kl": "KL divergence",
}


def show(report: Report, results: DictionaryCohort) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.convergence, _show_convergence)
    report.section(results.outcome, partial(_show_pooled, show_outcome))
    report.section(results.position, partial(_show_pooled, show_position))
    report.answer = answer(results)


def answer(results: DictionaryCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    if (found := results.convergence.found) is None:
        return []
    tests = {group: by_score["above_chance"] for group, by_score in found.tests.items()}
    leading = tests[found.leading_group]
    sessions = _count(leading.sessions, found.leading_group)
    if leading.sessions < FEWEST_SESSIONS:
        lines = [f"Too few sessions to tell: the test needs {FEWEST_SESSIONS} of a kind."]
    elif leading.signed_rank_p < ALPHA:
        way = "towards" if leading.mean > 0 else "away from"
        lines = [f"Over {sessions}, activity after the task moved {way} that of the task."]
    else:
        lines = [f"Over {sessions}, the task left no clear trace."]
    lines += [
        f"In {_count(test.sessions, group)}, convergence less its chance value averages "
        f"{test.mean:z.1f}% ({format_p(test.signed_rank_p)}, signed-rank test)."
        for group, test in tests.items()
    ]
    if (p := found.learning_against_others_p) is not None:
        lines.append(f"Learning sessions against the others: {format_p(p)}, rank-sum test.")
    return lines


def _show_pooled(show_test: Callable[[Report, T], None], report: Report, found: Pooled[T]) -> None:
    group = "learning" if found.only_learning else ""
    report.say(f"Pooled over {_count(found.n_sessions, group)}.")
    if not isinstance(found.test, Skipped):
        show_test(report, found.test)


def _show_convergence(report: Report, found: CohortConvergence) -> None:
    groups, present = np.array(found.groups), list(found.tests)
    figure = Figure((9, 3.2))
    panels = figure.subplots(1, len(_SCORES))
    for axes, (key, title) in zip(panels, _SCORES.items(), strict=True):
        for x, group in enumerate(present):
            values = found.scores[key][groups == group]
            test = found.tests[group][key]
            places = x + np.linspace(-0.2, 0, len(values))
            axes.plot(places, values, "o", color=_GROUPS[group], markersize=4)
            axes.errorbar(x + 0.15, test.mean, test.high - test.mean, fmt="_", color=INK)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set_xticks(range(len(present)), present)
        axes.set(title=title, xlabel="Sessions", ylabel="Convergence (%)")
        axes.set_xlim(-0.6, len(present) - 0.4)
    method = (
        "A dot for each session, with the mean and its 95% t-interval. Above 0: towards the task."
    )
    report.figure("convergence", figure, method)
    report.table(
        "convergence",
        ["group", "measure", "sessions", "mean (%)", "low", "high", "sign p", "signed-rank p"],
        ([g, _SCORES[key], *test] for g in present for key, test in found.tests[g].items()),
    )
    report.table(
        "sessions",
        ["session", "group", "Hellinger (%)", "chance (%)", "KL (%)", "above chance (%)"],
        zip(found.sessions, found.groups, *found.scores.values(), strict=True),
    )


def _count(n: int, group: str) -> str:
    if group == "neither":
        return f"{format_count(n, 'session')} of neither kind"
    return format_count(n, f"{group} session".lstrip())

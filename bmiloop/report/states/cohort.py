"""Many sessions together: our test, and Figure 2C, D and F with theirs."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.arrays import Float64s
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.states import verdict
from bmiloop.report.states.matched import list_tests
from bmiloop.report.style import BLUE, GREEN, INK
from bmiloop.results.parts import Skipped
from bmiloop.results.states.cohort import (
    Z_MARGIN,
    AlignmentTest,
    MatchedTest,
    SimilarityTest,
    StatesCohort,
)

_HEADINGS = {
    "session": "Session",
    "rate_index": "Index of rates",
    "rate_chance": "Its chance",
    "correlation_index": "Index of correlations",
    "correlation_chance": "Its chance",
    "alignment_matched": "Difference in alignment, equal trials",
    "alignment_paper": "Difference in alignment, all trials",
    "rates_z": "z of rates",
    "correlations_z": "z of correlations",
    "subspace_z": "z of subspace",
}


def show(report: Report, results: StatesCohort) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.matched, _show_matched)
    report.section(results.rate_similarity, partial(_show_similarity, "rate"))
    report.section(results.correlation_similarity, partial(_show_similarity, "correlation"))
    report.section(results.alignment, _show_alignment)
    report.heading("Each session's indices")
    rows = zip(results.sessions, *results.indices.values(), strict=True)
    report.table("sessions", {key: _HEADINGS[key] for key in ["session", *results.indices]}, rows)
    report.answer = answer(results)


def answer(results: StatesCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    found = results.matched.result
    scores = (
        found
        if isinstance(found, Skipped)
        else f"in {found.n} of {len(results.sessions)} sessions, "
        f"the mean z is {verdict.list_scores(found.tests)}"
    )
    return verdict.answer(results, "this cohort", scores, _paper_statistics(results))


def _paper_statistics(results: StatesCohort) -> list[str]:
    parts = {"rates": results.rate_similarity, "correlations": results.correlation_similarity}
    statistics = [
        f"median similarity index of {what}, {test.median:.2f} (chance {test.chance:.2f}, "
        f"{format_count(test.n, 'session')}, {format_p(test.paper_p)})"
        for what, part in parts.items()
        if (test := part.found)
    ]
    if alignment := results.alignment.found:
        statistics.append(
            f"median difference in alignment, {alignment.paper_median:+.3f} "
            f"({format_count(alignment.n, 'session')}, {format_p(alignment.paper_p)})"
        )
    return statistics


def _show_matched(report: Report, found: MatchedTest) -> None:
    figure = Figure((9, 2.8))
    limit = 1.1 * max(np.abs(list(found.scores.values())).max(), 3)
    panels = figure.subplots(1, len(found.tests), sharey=True)
    for axes, (measure, test) in zip(panels, found.tests.items(), strict=True):
        _draw_sessions(axes, found.scores[measure], np.zeros(1), np.linspace(-limit, limit, 21))
        axes.set(title=f"{measure.capitalize()}: {format_p(test.p)}", xlabel="z")
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    report.figure(
        "matched",
        figure,
        "Each session's z, from comparing its blocks at matched distances in time. A: rates. "
        f"B: correlations. C: subspace. p is from a t-test that the mean lies beyond ±{Z_MARGIN}, "
        "a margin for what is left of drift, and is corrected for the three measures.",
    )
    list_tests(report, found.tests, "Mean z")


def _show_similarity(what: str, report: Report, test: SimilarityTest) -> None:
    report.say(verdict.NO_CONTROL)
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    _draw_sessions(axes, test.indices, test.chances, np.linspace(0, 1, 21))
    axes.set(xlabel=f"Similarity index of {what}s (0, movement; 1, observation)")
    axes.set_title(f"The paper's test: {format_p(test.paper_p)}")
    figure.legend(loc="outside right upper")
    report.figure(
        f"{what}_similarity",
        figure,
        "Each session's index against its own chance. The paper's signed-rank test takes the index "
        "to be symmetric about chance, and it is not. Hoeffding's bound for the mean allows for "
        f"that, but not for drift: {format_p(test.p)}.",
    )


def _show_alignment(report: Report, test: AlignmentTest) -> None:
    report.say(verdict.NO_CONTROL)
    figure = Figure((9, 2.6))
    limit = 1.1 * max(np.abs([test.matched, test.paper]).max(), 0.01)
    for axes, title, values, p in zip(
        figure.subplots(1, 2, sharey=True),
        ("Equally many trials", "All trials, as in the paper"),
        (test.matched, test.paper),
        (test.p, test.paper_p),
        strict=True,
    ):
        _draw_sessions(axes, values, np.zeros(len(values)), np.linspace(-limit, limit, 21))
        axes.set(title=f"{title}: {format_p(p)}", xlabel="Alignment: observation less movement")
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    report.figure(
        "alignment",
        figure,
        "Each session's alignment of the BMI block with observation, less that with the first "
        "movement block; two-sided Wilcoxon signed-rank test against zero. A: from equally many "
        "trials of the two. B: from all trials.",
    )


def _draw_sessions(axes: Axes, values: Float64s, chances: Float64s, edges: Float64s) -> None:
    sides = [values[values <= chances], values[values > chances]]
    labels = ["towards movement", "towards observation"]
    axes.hist(sides, edges.tolist(), stacked=True, color=[BLUE, GREEN], label=labels, rwidth=0.92)
    for place, chance in enumerate(np.unique(chances)):
        axes.axvline(chance, color=INK, ls="--", linewidth=1, label=None if place else "chance")
    axes.locator_params(axis="y", integer=True)
    axes.set(ylabel="Sessions")

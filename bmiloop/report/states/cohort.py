"""Many sessions together: Figure 2C, D and F, with their tests."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.arrays import Float64s
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import BLUE, GREEN, INK
from bmiloop.results.states.cohort import AlignmentTest, SimilarityTest, StatesCohort
from bmiloop.results.states.similarity import State


def show(report: Report, results: StatesCohort) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.rate_similarity, partial(_show_similarity, "rate"))
    report.section(results.correlation_similarity, partial(_show_similarity, "correlation"))
    report.section(results.alignment, _show_alignment)
    report.heading("Each session's indices")
    rows = zip(results.sessions, *results.indices.values(), strict=True)
    report.table("sessions", ["session", *results.indices], rows)
    report.answer = answer(results)


def answer(results: StatesCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    closer_to: dict[str, State | None] = {}
    lines = []
    parts = {"rates": results.rate_similarity, "correlations": results.correlation_similarity}
    for what, part in parts.items():
        if test := part.found:
            closer_to[what] = test.closer_to
            lines.append(
                f"For {what} the similarity index averages {test.mean:.2f} over "
                f"{format_count(test.n, 'session')}, against a chance of {test.chance:.2f} "
                f"({format_p(test.p)}; by the paper's signed-rank test, {format_p(test.paper_p)})."
            )
    if alignment := results.alignment.found:
        closer_to["subspace"] = alignment.closer_to
        lines.append(
            "Alignment with observation, less that with movement, has a median of "
            f"{alignment.median:+.3f} over {format_count(alignment.n, 'session')} "
            f"(signed-rank {format_p(alignment.p)})."
        )
    return [_headline(closer_to), *lines] if lines else []


def _show_similarity(what: str, report: Report, test: SimilarityTest) -> None:
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    _draw_sessions(axes, test.indices, test.chances, np.linspace(0, 1, 21))
    axes.set(xlabel=f"Similarity index of {what}s (0, movement; 1, observation)")
    axes.set_title(f"{format_p(test.p)}; signed-rank {format_p(test.paper_p)}")
    figure.legend(loc="outside right upper")
    report.figure(
        f"{what}_similarity",
        figure,
        "Each session's index against its own chance. p is Hoeffding's bound for the mean; the "
        "paper's signed-rank test takes the index to be symmetric about chance, and it is not.",
    )


def _show_alignment(report: Report, test: AlignmentTest) -> None:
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
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    report.figure(
        "alignment",
        figure,
        "Each session's alignment of the BMI block with observation, less that with the first "
        "movement block; two-sided Wilcoxon signed-rank test against zero.",
    )


def _draw_sessions(axes: Axes, values: Float64s, chances: Float64s, edges: Float64s) -> None:
    sides = [values[values <= chances], values[values > chances]]
    labels = ["toward movement", "toward observation"]
    axes.hist(sides, edges.tolist(), stacked=True, color=[BLUE, GREEN], label=labels, rwidth=0.92)
    for place, chance in enumerate(np.unique(chances)):
        axes.axvline(chance, color=INK, ls="--", linewidth=1, label=None if place else "chance")
    axes.locator_params(axis="y", integer=True)
    axes.set(ylabel="Sessions")


def _headline(closer_to: dict[str, State | None]) -> str:
    clauses = []
    for state in ("observation", "movement"):
        if measures := [measure for measure, found in closer_to.items() if found == state]:
            clauses.append(f"closer to {state} in its {_listed(measures)}")
    if not clauses:
        return (
            "These sessions do not show the BMI block to be closer to observation or to movement."
        )
    return f"Across sessions, the BMI block is {', and '.join(clauses)}."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))

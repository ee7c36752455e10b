"""Many sessions together: Figure 2C, D and F, with their tests."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.analysis.similarity import mean_share_p
from bmiloop.arrays import Float64s
from bmiloop.report.jobs import Sessions
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import BLUE, GREEN, INK

_COLUMNS = {
    "rate_index": ("rate_similarity", "index"),
    "rate_chance": ("rate_similarity", "chance"),
    "correlation_index": ("correlation_similarity", "index"),
    "correlation_chance": ("correlation_similarity", "chance"),
    "alignment_matched": ("alignment", "difference"),
    "alignment_paper": ("alignment", "paper_difference"),
}


def summarize(sessions: Sessions, options: Options, report: Report) -> None:
    """`sessions` maps each name to its results.json. Each test takes those that have its part."""
    columns = {
        column: np.array([found.get(part, {}).get(key) for found in sessions.values()], float)
        for column, (part, key) in _COLUMNS.items()
    }
    leanings: dict[str, list[str]] = {}
    lines = []

    def conclude(measure: str, test: dict[str, float], effect: float, line: str) -> None:
        side = "" if test["p"] >= 0.05 else "observation" if effect > 0 else "movement"
        leanings.setdefault(side, []).append(measure)
        lines.append(line)

    for what in ("rate", "correlation"):
        with report.section(f"Which state are the BMI block's {what}s like?"):
            test = _add_similarity(
                report, what, columns[f"{what}_index"], columns[f"{what}_chance"]
            )
            line = (
                f"For {what}s the similarity index averages {test['mean']:.2f} over "
                f"{format_count(test['n'], 'session')}, against a chance of {test['chance']:.2f} "
                f"({format_p(test['p'])}; by the paper's signed-rank test, "
                f"{format_p(test['paper_p'])})."
            )
            conclude(f"{what}s", test, test["mean"] - test["chance"], line)
    with report.section("Subspace alignment"):
        test = _add_alignment(report, columns["alignment_matched"], columns["alignment_paper"])
        line = (
            "Alignment with observation, less that with movement, has a median of "
            f"{test['median']:+.3f} over {format_count(test['n'], 'session')} "
            f"(signed-rank {format_p(test['p'])})."
        )
        conclude("subspace", test, test["median"], line)
    with report.section("Each session's indices"):
        report.table(
            "sessions", ["session", *columns], zip(sessions, *columns.values(), strict=True)
        )
    report.answer = [_headline(leanings), *lines] if lines else []


def _add_similarity(
    report: Report, what: str, indices: Float64s, chances: Float64s
) -> dict[str, float]:
    indices, chances = _present(indices), _present(chances)
    test = report.results[f"{what}_similarity"] = {
        "n": len(indices),
        "mean": float(indices.mean()),
        "median": float(np.median(indices)),
        "chance": float(chances.mean()),
        "p": mean_share_p(indices, chances),
        "paper_p": signed_rank_p(indices - chances),
    }
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    _draw_sessions(axes, indices, chances, np.linspace(0, 1, 21))
    axes.set(xlabel=f"Similarity index of {what}s (0, movement; 1, observation)")
    axes.set_title(f"{format_p(test['p'])}; signed-rank {format_p(test['paper_p'])}")
    figure.legend(loc="outside right upper")
    report.figure(
        f"{what}_similarity",
        figure,
        "Each session's index against its own chance. p is Hoeffding's bound for the mean; the "
        "paper's signed-rank test takes the index to be symmetric about chance, and it is not.",
    )
    return test


def _add_alignment(report: Report, matched: Float64s, paper: Float64s) -> dict[str, float]:
    matched, paper = _present(matched), _present(paper)
    test = report.results["alignment"] = {
        "n": len(matched),
        "median": float(np.median(matched)),
        "p": signed_rank_p(matched),
        "paper_median": float(np.median(paper)),
        "paper_p": signed_rank_p(paper),
    }
    figure = Figure((9, 2.6))
    limit = 1.1 * max(np.abs([matched, paper]).max(), 0.01)
    for axes, title, values, p in zip(
        figure.subplots(1, 2, sharey=True),
        ("Equally many trials", "All trials, as in the paper"),
        (matched, paper),
        (test["p"], test["paper_p"]),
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
    return test


def _present(values: Float64s) -> Float64s:
    if np.isnan(values).all():
        raise NotEnoughData("no session supports it; their own reports say why.")
    return values[~np.isnan(values)]


def _draw_sessions(axes: Axes, values: Float64s, chances: Float64s, edges: Float64s) -> None:
    sides = [values[values <= chances], values[values > chances]]
    labels = ["toward movement", "toward observation"]
    axes.hist(sides, edges.tolist(), stacked=True, color=[BLUE, GREEN], label=labels, rwidth=0.92)
    for place, chance in enumerate(np.unique(chances)):
        axes.axvline(chance, color=INK, ls="--", linewidth=1, label=None if place else "chance")
    axes.locator_params(axis="y", integer=True)
    axes.set(ylabel="Sessions")


def _headline(leanings: dict[str, list[str]]) -> str:
    """`leanings` has the measures that lean to each state, and under "" those that do not."""
    clauses = [
        f"closer to {side} in its {_listed(leanings[side])}"
        for side in ("observation", "movement")
        if side in leanings
    ]
    if not clauses:
        return (
            "These sessions do not show the BMI block to be closer to observation or to movement."
        )
    return f"Across sessions, the BMI block is {', and '.join(clauses)}."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))

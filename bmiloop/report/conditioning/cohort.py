"""Conditioning across a cohort. Each session counts once in every test."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.arrays import Float64s
from bmiloop.report.change_panels import draw_indices
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREY, INK, RED
from bmiloop.results.conditioning.cohort import CohortNetwork, ConditioningCohort, Targets
from bmiloop.results.conditioning.paper_index import CRITERION
from bmiloop.results.options import ALPHA

_INDICES = {
    "delta_fr": "the paper's",
    "delta_fr_by_selection": "selection\nalone",
    "delta_fr_whole_block": "whole\nblock",
    "delta_fr_last_third": "last\nthird",
}


def show(report: Report, results: ConditioningCohort) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.targets, _show_targets)
    for network in results.networks:
        report.section(network, _show_network)
    report.answer = answer(results)


def answer(results: ConditioningCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    if (found := results.targets.found) is None:
        return []
    lines = [f"The target learned in {found.learned} of {found.judged} sessions."]
    if not np.isnan(found.median_last_third):  # a target of several units has no index
        p = found.indices["delta_fr_last_third"].signed_rank_p
        lines.append(
            f"Its median index in the last third is {found.median_last_third:z.2f} ({format_p(p)}, "
            f"signed-rank test). The paper's criterion is met in {found.meet_criterion}."
        )
    if unjudged := [name for name, target in found.sessions.items() if target.learned is None]:
        lines.append(f"Not counted, for want of a verdict: {', '.join(unjudged)}.")
    return lines


def _show_targets(report: Report, found: Targets) -> None:
    judged = [target for target in found.sessions.values() if target.learned is not None]
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    colours = [RED if target.learned else GREY for target in judged]
    rates_hz = np.array([[target.baseline_hz, target.last_third_hz] for target in judged])
    left.scatter(*rates_hz.T, c=colours)
    left.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    left.set(xlabel="Baseline (Hz)", ylabel="Last third of the BMI block (Hz)")
    indices = {label: found.indices[key].values for key, label in _INDICES.items()}
    _draw_sessions(right, indices, colours)
    right.axhline(CRITERION, color=GREY, linestyle="--", linewidth=0.8)
    right.set_ylabel("Target's change in rate (index)")
    report.figure(
        "targets",
        figure,
        "A point for each session, red if it learned. Dashed: the paper's criterion.",
    )
    columns = ["name", "learned", *_INDICES]
    rows = ([name, *(getattr(t, key) for key in columns)] for name, t in found.sessions.items())
    report.table("targets", ["session", *columns], rows)


def _show_network(report: Report, found: CohortNetwork) -> None:
    figure = Figure((9, 8))
    grid = figure.subplots(3, 2)
    colours = [INK] * found.sessions
    titles = {"delta_fr": "800 ms segments", "delta_fr_whole_block": "Whole blocks"}
    for (above, below), (key, title) in zip(grid[:2].T, titles.items(), strict=True):
        rates = found.rates[key]
        draw_indices(above, rates.others, rates.others_p < ALPHA, "rate", "Units")
        floor = np.zeros(found.sessions)
        above.plot(rates.targets, floor, "^", color=RED, clip_on=False, label="targets")
        above.set_title(title)
        sides = {"correlated": rates.correlated, "anticorrelated": rates.anticorrelated}
        _draw_sessions(below, sides, colours)
        p = found.signed_rank_p[key]
        below.set(title=format_p(p), xlabel="With the target", ylabel="Mean index of rate")
    grid[0, 0].legend()
    titles = {"with_target": "Pairs with the target", "others": "Other pairs"}
    for axes, (key, title) in zip(grid[2], titles.items(), strict=True):
        _draw_sessions(axes, {"": found.delta_cc[key]}, colours)
        p = found.signed_rank_p[f"delta_cc_{key}"]
        axes.set(title=f"{title}: {format_p(p)}", ylabel="Median index of correlation")
    method = (
        f"From {found.kind} to BMI in {found.sessions} sessions; signed-rank tests over sessions."
    )
    report.figure(f"network_{found.kind}", figure, method)


def _draw_sessions(axes: Axes, columns: dict[str, Float64s], colours: list[str]) -> None:
    places = np.arange(len(columns)) + np.linspace(-0.08, 0.08, len(colours))[:, None]
    values = np.column_stack(list(columns.values()))
    for x, y, colour in zip(places, values, colours, strict=True):
        axes.plot(x, y, "o-", color=colour, markersize=4, linewidth=0.5, alpha=0.7)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_xticks(range(len(columns)), list(columns))
    axes.set_xlim(-0.5, len(columns) - 0.5)

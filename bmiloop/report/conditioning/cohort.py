"""Conditioning across a cohort. Each session counts once in every test."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_sessions
from bmiloop.report.conditioning.cohort_network import show_cohort_network
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREY, INK, RED
from bmiloop.results.conditioning.cohort import ConditioningCohort, Targets
from bmiloop.results.conditioning.paper_index import CRITERION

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
        report.section(network, show_cohort_network)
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
    draw_sessions(right, indices, colours)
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

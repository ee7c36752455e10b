"""Conditioning across a cohort. Each session counts once in every test."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import finite_median, signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.report.change_panels import draw_indices
from bmiloop.report.conditioning.verdict import CRITERION
from bmiloop.report.jobs import Sessions
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREY, INK, RED

_INDICES = {
    "delta_fr": "the paper's",
    "delta_fr_by_selection": "selection\nalone",
    "delta_fr_whole_block": "whole\nblock",
    "delta_fr_last_third": "last\nthird",
}


def summarize(sessions: Sessions, options: Options, report: Report) -> None:
    with report.section("The targets"):
        _targets({name: results["target"] for name, results in sessions.items()}, report)
    for kind in ("observation", "movement"):
        with report.section(f"The network, against {kind}"):
            found = (results.get("network", {}).get(kind) for results in sessions.values())
            _network(kind, list(filter(None, found)), report)


def _targets(targets: dict[str, dict[str, Any]], report: Report) -> None:
    judged = [target for target in targets.values() if target["learned"] is not None]
    if not judged:
        raise NotEnoughData("no session's target could be judged. Each one's own report says why.")
    indices = {key: np.array([target[key] for target in judged], float) for key in _INDICES}
    tests = {key: signed_rank_p(values) for key, values in indices.items()}
    learned, met = (
        sum(bool(target[key]) for target in judged) for key in ("learned", "meets_criterion")
    )
    report.results["target"] = {"judged": len(judged), "learned": learned, "meet_criterion": met}
    report.results["target"] |= {
        key: {"values": indices[key], "signed_rank_p": tests[key]} for key in tests
    }
    median = finite_median(indices["delta_fr_last_third"])
    report.answer = [
        f"The target learned in {learned} of {len(judged)} sessions.",
        f"Its median index in the last third is {median:z.2f} "
        f"({format_p(tests['delta_fr_last_third'])}, signed-rank test). The paper's criterion "
        f"is met in {met}.",
    ]
    if np.isnan(median):  # a target of several units has no index
        del report.answer[1:]
    if unjudged := [name for name, target in targets.items() if target["learned"] is None]:
        report.answer.append(f"Not counted, for want of a verdict: {', '.join(unjudged)}.")
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    colours = [RED if target["learned"] else GREY for target in judged]
    rates_hz = np.array([[target["baseline_hz"], target["last_third_hz"]] for target in judged])
    left.scatter(*rates_hz.T, c=colours)
    left.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    left.set(xlabel="Baseline (Hz)", ylabel="Last third of the BMI block (Hz)")
    _draw_sessions(right, dict(zip(_INDICES.values(), indices.values(), strict=True)), colours)
    right.axhline(CRITERION, color=GREY, linestyle="--", linewidth=0.8)
    right.set_ylabel("Target's change in rate (index)")
    report.figure(
        "targets",
        figure,
        "A point for each session, red if it learned. Dashed: the paper's criterion.",
    )
    columns = ["name", "learned", *_INDICES]
    report.table(
        "targets", ["session", *columns], ([n, *map(t.get, columns)] for n, t in targets.items())
    )


def _network(kind: str, found: list[dict[str, Any]], report: Report) -> None:
    if not found:
        raise NotEnoughData(f"no session could be compared with its {kind} block.")
    figure, tests = Figure((9, 8)), {}
    grid = figure.subplots(3, 2)
    for column, (key, title) in enumerate(
        (("delta_fr", "800 ms segments"), ("delta_fr_whole_block", "Whole blocks"))
    ):
        parts = [session[key] for session in found]
        index, p = (
            np.array([v for part in parts for v in part[name]], float) for name in ("others", "p")
        )
        draw_indices(grid[0, column], index, p < 0.05, "rate", "Units")
        targets = np.array([part["target"] for part in parts], float)
        grid[0, column].plot(
            targets, np.zeros(len(targets)), "^", color=RED, clip_on=False, label="targets"
        )
        grid[0, column].set_title(title)
        sides = {
            side: np.array([part[side]["mean"] for part in parts], float)
            for side in ("correlated", "anticorrelated")
        }
        tests[key] = signed_rank_p(sides["correlated"] - sides["anticorrelated"])
        _draw_sessions(grid[1, column], sides, [INK] * len(parts))
        grid[1, column].set(
            title=format_p(tests[key]),
            xlabel="With the target",
            ylabel="Mean index of rate",
        )
    grid[0, 0].legend()
    for axes, key, title in zip(
        grid[2], ("with_target", "others"), ("Pairs with the target", "Other pairs"), strict=True
    ):
        medians = np.array([session["delta_cc"][key] for session in found], float)
        tests[f"delta_cc_{key}"] = p_value = signed_rank_p(medians)
        _draw_sessions(axes, {"": medians}, [INK] * len(medians))
        axes.set(title=f"{title}: {format_p(p_value)}", ylabel="Median index of correlation")
    method = f"From {kind} to BMI in {len(found)} sessions; signed-rank tests over sessions."
    report.figure(f"network_{kind}", figure, method)
    report.results.setdefault("network", {})[kind] = {
        "sessions": len(found),
        "signed_rank_p": tests,
    }


def _draw_sessions(axes: Axes, columns: dict[str, Float64s], colours: list[str]) -> None:
    places = np.arange(len(columns)) + np.linspace(-0.08, 0.08, len(colours))[:, None]
    values = np.column_stack(list(columns.values()))
    for x, y, colour in zip(places, values, colours, strict=True):
        axes.plot(x, y, "o-", color=colour, markersize=4, linewidth=0.5, alpha=0.7)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_xticks(range(len(columns)), list(columns))
    axes.set_xlim(-0.5, len(columns) - 0.5)

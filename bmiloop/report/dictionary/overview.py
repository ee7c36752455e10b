"""The paper's figures across sessions: Figures 2, 3, 6, 7 and 8."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bmiloop.report.dictionary.panels import (
    GROUPS,
    ROLE_COLOURS,
    draw_strip,
    draw_word_sizes,
    label_bin_sizes,
)
from bmiloop.report.page import Report
from bmiloop.report.style import GREY, INK, label_log_axis
from bmiloop.results.dictionary.overview import ByGroup, Distances, Rates, RestChange, Words
from bmiloop.results.dictionary.robustness import MOST_UNITS
from bmiloop.results.dictionary.study import BIN_SIZES_MS
from bmiloop.results.options import ALPHA
from bmiloop.results.significance import sign_p

T = TypeVar("T")

_ROLES = "Earlier rest", "Task", "Later rest"
_FEW = f"{MOST_UNITS} units at most"
_TAIL = 0.9  # the share of the words below the tail of their changes


def show_words(report: Report, found: ByGroup[Words]) -> None:
    """Draw Figure 2B-F: co-activation beside its shuffles, and the words that one epoch has."""
    figure = Figure((9, 0.3 + 2.6 * len(found)))
    grid = figure.subplots(len(found), 3, squeeze=False)
    for (pooled, by_epoch, unique), (group, sessions) in zip(grid, found.items(), strict=True):
        bins = np.array([each.bins for each in sessions])[..., None]
        data, shuffled = (
            100 * (bins * shares).sum(axis=0)
            for shares in ([s.coactive for s in sessions], [s.shuffled for s in sessions])
        )
        _draw_shares(pooled, data.sum(axis=0) / bins.sum(), shuffled.sum(axis=0) / bins.sum(), INK)
        for n, (role, colour) in enumerate(zip(_ROLES, ROLE_COLOURS, strict=True)):
            total = bins[:, n].sum()
            _draw_shares(by_epoch, data[n] / total, shuffled[n] / total, colour, role)
            shares = [100 * each.unique[n] for each in sessions]
            unique.plot(n + np.linspace(-0.25, 0, len(shares)), shares, ".", color=colour)
            low, median, high = np.percentile(shares, (25, 50, 75))
            unique.errorbar(n + 0.15, median, [[median - low], [high - median]], fmt="_", color=INK)
        pooled.set_title(f"{GROUPS[group].name} (n = {len(sessions)})")
        unique.set_xticks(range(len(_ROLES)), _ROLES)
        unique.set(ylabel="Words in this epoch alone (%)", xlim=(-0.6, 2.5))
    grid[0, 1].legend(loc="lower right")
    method = (
        "A row for each group of sessions. First, co-activations in all epochs together, and then "
        "in each; dashed, with each unit's intervals shuffled. Last, the share of a session's "
        "distinct words that come in one epoch alone, with the median and quartiles."
    )
    report.figure("words", figure, method)


def show_changes(report: Report, found: ByGroup[RestChange]) -> None:
    """Draw Figure 3B-E: the change from rest to rest, of each session and of each word."""
    changes = {g: np.sort(np.concatenate([s.changes for s in rows])) for g, rows in found.items()}
    changes = {group: values for group, values in changes.items() if len(values)}
    figure = Figure((9, 3.2) if changes else (4.5, 3.6))
    sessions, *panels = figure.subplots(1, 3 if changes else 1, squeeze=False)[0]
    for group, rows in found.items():
        low, high = np.array([each.baseline[1:] for each in rows]).T
        sessions.hlines([each.kl_bits_per_s for each in rows], low, high, GROUPS[group].colour)
    _draw_pairs(sessions, found, lambda each: (each.baseline[0], each.kl_bits_per_s), square=False)
    sessions.set(xlabel="Bootstrap of the earlier rest (bits/s)", ylabel="Rest to rest (bits/s)")
    method = (
        "Each session's KL divergence from rest to rest, against the mean and 95% range of the "
        "paper's baseline. The line is equality. Drift alone puts sessions above it."
    )
    if changes:
        for axes, least in zip(panels, (0, _TAIL), strict=True):
            for group, values in changes.items():
                shares = np.arange(1, len(values) + 1) / len(values)
                shown = (shares >= least) & (values > 0)
                colour = GROUPS[group].colour
                axes.step(values[shown], 100 * shares[shown], where="post", color=colour)
            axes.set(xlabel="Change (share of the largest)", ylabel="Words, cumulative (%)")
        if any(values.any() for values in changes.values()):
            panels[0].set_xscale("log")
            label_log_axis(panels[0].xaxis)
        method = f"A: {method} B: the change of every co-activation word. C: the tail of B."
    _save(report, "changes", figure, sessions, method)


def show_distances(report: Report, found: ByGroup[Distances]) -> None:
    """Draw Figure 6C-F, the distances from the task to each rest, and then Figure 7."""
    measures = {
        "kl_bits_per_s": "KL divergence (bits/s)",
        "hellinger": "Hellinger distance",
        "few_kl_bits_per_s": f"KL divergence (bits/s), {_FEW}",
        "few_hellinger": f"Hellinger distance, {_FEW}",
    }
    figure = Figure((9, 6.4))
    rows = []
    for axes, (key, title) in zip(figure.subplots(2, 2).flat, measures.items(), strict=True):
        pairs = {group: np.array([getattr(s, key) for s in each]) for group, each in found.items()}
        _draw_pairs(axes, {group: list(each) for group, each in pairs.items()}, lambda pair: pair)
        axes.set(title=title, xlabel="Earlier rest to task", ylabel="Later rest to task")
        for group, each in pairs.items():
            gains = each[:, 0] - each[:, 1]
            rows.append([group, title, len(gains), np.sum(gains > 0), sign_p(gains)])
    method = (
        "A dot for each session. Below the line, the later rest is nearer to the task. Drift puts "
        "sessions there too, whenever the task is nearer to that rest in time."
    )
    _save(report, "distances", figure, figure.axes[0], method)
    columns = {"group": "Group", "measure": "Measure", "sessions": "Sessions"}
    columns |= {"later_nearer": "Later rest is nearer", "sign_p": "The paper's sign test (p)"}
    report.table("distances", columns, rows)
    _show_robustness(report, found)


def _show_robustness(report: Report, found: ByGroup[Distances]) -> None:
    figure = Figure((9, 6.2))
    (whole, few), (repeats, prior) = figure.subplots(2, 2)
    width, first = 0.8 / len(found), 1
    for n, (group, sessions) in enumerate(found.items()):
        for axes, key in ((whole, "by_bin"), (few, "few_by_bin")):
            for x, values in enumerate(np.transpose([getattr(each, key) for each in sessions])):
                draw_strip(axes, x - 0.4 + (n + 0.5) * width, width, values, group)
        means, sds = np.transpose([(each.kl_mean, each.kl_sd) for each in sessions])
        places, first = first + np.arange(len(sessions)), first + len(sessions)
        repeats.errorbar(places, means, 2 * sds, fmt="o", markersize=3, color=GROUPS[group].colour)
    for axes, title in ((whole, "All tested units"), (few, _FEW)):
        axes.set_xticks(range(len(BIN_SIZES_MS)), map(str, BIN_SIZES_MS))
        axes.set(title=title, xlabel="Bin (ms)", ylabel="Convergence, Hellinger (%)")
    for axes in (whole, few, repeats):
        axes.axhline(0, color=INK, linewidth=0.8)
    repeats.set(title="Repeated estimates", xlabel="Session", ylabel="Convergence, KL (%)")
    repeats.locator_params(axis="x", integer=True)
    _draw_pairs(prior, found, lambda each: (each.few_kl, each.few_kl_full_prior))
    prior.set(title=f"Convergence, KL (%), {_FEW}", xlabel="Prior for the words seen")
    prior.set_ylabel("Prior for every possible word")
    method = (
        "The paper's convergence, with a dot for each session. A, B: at each bin size, with the "
        "mean and its 95% t-interval. C: the mean and two standard deviations of repeats of the "
        "estimate. D: with two priors; the line is equality."
    )
    _save(report, "robustness", figure, prior, method)


def show_rates(report: Report, found: ByGroup[Rates]) -> None:
    """Draw Figure 8B-F: the rates, the sizes of the words, and the later rest's raster models."""
    figure = Figure((9, 6))
    grid = figure.add_gridspec(2, 6)
    medians, sizes = (figure.add_subplot(grid[0, n : n + 3]) for n in (0, 3))
    words, coactive, task = (figure.add_subplot(grid[1, n : n + 2]) for n in (0, 2, 4))
    _draw_pairs(medians, found, lambda each: each.median_hz)
    medians.set(title="Median rate (Hz)", xlabel="Earlier rest", ylabel="Later rest")
    for each in (each for sessions in found.values() for each in sessions):
        if each.rests_p < ALPHA:
            medians.plot(*each.median_hz, "o", markerfacecolor="none", color=INK, markersize=8)
        for shares, colour in zip(each.share_by_active_units, ROLE_COLOURS, strict=True):
            draw_word_sizes(sizes, shares, colour, linewidth=0.5)
    sizes.legend(sizes.lines[: len(_ROLES)], _ROLES, loc="upper right")
    _draw_pairs(words, found, lambda each: each.all_words)
    _draw_pairs(coactive, found, lambda each: each.coactive)
    for axes, title in ((words, "All words"), (coactive, "Co-activations")):
        axes.set(title=title, xlabel="To its resamples", ylabel="To its raster models")
    _draw_pairs(task, found, lambda each: each.to_task)
    task.set(title="To the task", xlabel="From the later rest", ylabel="From its raster models")
    method = (
        "A dot or line for each session; grey lines are equality. A: ringed where the rests differ "
        "by the paper's signed-rank test over units. B: the sizes of the words. C to E: Hellinger "
        "distances of the later rest. Above the line in E, it shares more than rates with the "
        "task, which it may have done before the task too."
    )
    _save(report, "rates", figure, medians, method)


def _draw_shares(
    axes: Axes, data: ArrayLike, shuffled: ArrayLike, colour: str, label: str = ""
) -> None:
    axes.plot(BIN_SIZES_MS, data, "o-", color=colour, markersize=3, label=label)
    axes.plot(BIN_SIZES_MS, shuffled, "--", color=colour, linewidth=0.8)
    axes.set_ylabel("Co-activations (% of bins)")
    label_bin_sizes(axes)
    if np.any(data):
        axes.set_yscale("log", nonpositive="mask")
        label_log_axis(axes.yaxis)


def _draw_pairs(
    axes: Axes, found: ByGroup[T], pair: Callable[[T], ArrayLike], square: bool = True
) -> None:
    """Draw a dot for each session, and the line on which its two values would be equal."""
    for group, sessions in found.items():
        name, colour = GROUPS[group]
        x, y = np.array([pair(each) for each in sessions], float).T
        axes.plot(x, y, "o", color=colour, markersize=4, label=name)
    limits = axes.get_xlim(), axes.get_ylim()
    low, high = np.min(limits), np.max(limits)
    low -= 0.03 * (high - low)  # the narrower axis's margin would be too thin for a dot
    axes.plot((low, high), (low, high), color=GREY, linewidth=0.8, zorder=0)
    axes.set(xlim=(low, high) if square else limits[0], ylim=(low, high))
    axes.locator_params(nbins=5)


def _save(report: Report, name: str, figure: Figure, labelled: Axes, method: str) -> None:
    """Add a figure, with the groups of one panel as its legend."""
    figure.legend(*labelled.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    report.figure(name, figure, method)

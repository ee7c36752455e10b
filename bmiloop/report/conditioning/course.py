"""The target through the session, and around its rewards."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import align, count_between
from bmiloop.analysis.exposure import mean_rates
from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.report.conditioning.blocks import require_target
from bmiloop.report.conditioning.several import target_rates
from bmiloop.report.dataset import Dataset
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, GREY, INK, ORANGE, RED
from bmiloop.report.tables import GIVE_TRIALS

_OFFSETS_NS = np.arange(-2000, 1001, 50) * NS_PER_MS
_MOST_ROWS = 400
_MOST_UNITS = 4


def draw_course(data: Dataset, report: Report) -> None:
    name = require_target(data)
    bin_s = max((data.stop_ns - data.start_ns) // NS_PER_S // 120, 5)
    edges_ns = np.arange(data.start_ns, data.stop_ns, bin_s * NS_PER_S)
    if len(edges_ns) < 3:
        raise NotEnoughData("the recording is shorter than 10 s.")
    minutes = (edges_ns - data.start_ns) / NS_PER_MIN
    target_hz = target_rates(data, edges_ns)

    figure = Figure((9, 5))
    top, *lower = figure.subplots(
        3 if data.session else 2, sharex=True, height_ratios=[2, 1, 1][: 3 if data.session else 2]
    )
    top.stairs(target_hz, minutes, baseline=None, color=RED, linewidth=1.5, label=name[:60])
    if data.others:
        others_hz = mean_rates([data.trains[n] for n in data.others], edges_ns, data.missing).mean(
            axis=1
        )
        top.stairs(others_hz, minutes, baseline=None, color=INK, label="mean of the others")
    top.set(ylabel="Rate (Hz)", xlim=(0, minutes[-1]))
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    rewards_ns = np.sort([trial.reward_ns for trial in data.trials if trial.reward_ns is not None])
    if data.session:
        rewards_ns = data.session.rewards["time_ns"]
    wide_ns = edges_ns[:: max(30 // bin_s, 1)] if len(edges_ns) > 12 else edges_ns
    per_min = np.diff(np.searchsorted(rewards_ns, wide_ns)) * NS_PER_MIN / np.diff(wide_ns)
    lower[-1].stairs(per_min, (wide_ns - data.start_ns) / NS_PER_MIN, color=BLUE, baseline=None)
    lower[-1].set(xlabel="Time (min)", ylabel="Rewards\na minute", ylim=(0, None))
    if data.session:
        ticks = data.session.ticks
        in_bmi = np.isin(ticks["block"], [b.label for b in data.blocks if b.kind == "bmi"])
        thresholds_hz = np.where(in_bmi, ticks["threshold_hz"], np.nan)
        lower[0].plot(
            (ticks["time_ns"] - data.start_ns) / NS_PER_MIN, thresholds_hz, color=INK, linewidth=1
        )
        lower[0].set(ylabel="Threshold (Hz)")
    for axes in (top, *lower):
        axes.set_ylim(min(axes.dataLim.y0 * 1.1, 0), None)
        _shade_blocks(axes, data, labelled=axes is top)
    report.figure("course", figure, f"Rates in bins of {bin_s} s.")
    rows = zip(edges_ns.tolist(), target_hz, strict=False)
    report.table("course", ["start_ns", "target_hz"], rows, show=False)


def _shade_blocks(axes: Axes, data: Dataset, labelled: bool) -> None:
    for block in data.blocks:
        start, stop = ((time_ns - data.start_ns) / NS_PER_MIN for time_ns in block.span_ns)
        axes.axvspan(start, stop, color=BLOCK_COLOURS[block.kind], alpha=0.08, linewidth=0)
        if labelled:
            place = axes.get_xaxis_transform()
            axes.text((start + stop) / 2, 1.02, block.label[:20], ha="center", transform=place)


def draw_around_reward(data: Dataset, report: Report) -> None:
    kinds = {block.label: block.kind for block in data.blocks}
    groups: dict[str, list[int]] = {}
    for trial in data.trials:
        if trial.reward_ns is not None:
            groups.setdefault(kinds.get(trial.block, "all trials"), []).append(trial.reward_ns)
    if not groups:
        raise data.lacks("no trial was rewarded.", GIVE_TRIALS)
    busiest = sorted(data.trains, key=lambda name: -len(data.trains[name]))[:_MOST_UNITS]
    names = list(data.members)[:_MOST_UNITS] or busiest
    shown = ["bmi"] if len(names) > 1 and "bmi" in groups else groups
    panels = [(name, kind) for name in names for kind in shown]
    missing = _unrecorded(data)

    figure, edges_s = Figure((9, 4.6)), _OFFSETS_NS / NS_PER_S
    grid = figure.subplots(2, len(panels), sharex=True, squeeze=False, height_ratios=[1, 2])
    histograms = {}
    for (name, kind), (above, below) in zip(panels, grid.T, strict=True):
        events_ns, train = np.array(groups[kind]), data.trains[name]
        rates_hz = mean_rates([train], events_ns[:, None] + _OFFSETS_NS, missing).ravel()
        histograms[f"{name} {kind}"] = rates_hz
        above.stairs(rates_hz, edges_s, fill=True, color=BLOCK_COLOURS.get(kind, GREY))
        above.set(
            title=f"{name}{' down' * (data.members.get(name, 1) < 0)}, {kind} ({len(events_ns)})"
        )
        rows = align(train, events_ns[-_MOST_ROWS:], _OFFSETS_NS[0], _OFFSETS_NS[-1])
        numbers = np.repeat(
            len(events_ns) - len(rows) + 1 + np.arange(len(rows)), list(map(len, rows))
        )
        times_s = np.concatenate(rows) / NS_PER_S
        below.vlines(times_s, numbers - 0.45, numbers + 0.45, INK, linewidth=0.5, rasterized=True)
        below.set(xlabel="Time from reward (s)", xlim=edges_s[[0, -1]])
        below.yaxis.get_major_locator().set_params(integer=True)
        for axes in (above, below):
            axes.axvline(0, color=ORANGE)
    for axes in grid[0]:
        axes.set_ylim(0, 1.05 * np.nanmax(list(histograms.values()), initial=1))
    grid[0, 0].set_ylabel("Rate (Hz)")
    grid[1, 0].set_ylabel("Reward")
    method = "Bins of 50 ms, over the time that was recorded; a bin that mostly was not is blank."
    report.figure("around_reward", figure, method + " The rasters show the last 400 at most.")
    columns = ["from_ns", *(f"{key} Hz" for key in histograms)]
    report.table(
        "around_reward",
        columns,
        zip(_OFFSETS_NS[:-1].tolist(), *histograms.values(), strict=True),
        show=False,
    )
    report.results["around_reward"] = {"edges_s": edges_s, "rate_hz": histograms}


def _unrecorded(data: Dataset) -> list[tuple[int, int]]:
    """Some rigs keep spikes only during trials. Between them, no spikes is not a rate of zero."""
    beyond_ns = 10 * NS_PER_S
    outside = [(data.start_ns - beyond_ns, data.start_ns), (data.stop_ns, data.stop_ns + beyond_ns)]
    between = [(a.stop_ns + NS_PER_MS, b.start_ns) for a, b in pairwise(data.trials)]
    between = [(start_ns, stop_ns) for start_ns, stop_ns in between if stop_ns > start_ns]
    if (
        data.session
        or not between
        or count_between(list(data.trains.values()), *np.transpose(between)).any()
    ):
        between = []
    return [*data.missing, *outside, *between]

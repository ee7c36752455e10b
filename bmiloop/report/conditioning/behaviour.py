"""What the cursor and the hand did, and how quick the rig was."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.jerk import jerk_around
from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.geometry import DIRECTIONS
from bmiloop.messages import ACCELERATION, HAND
from bmiloop.report.dataset import Dataset
from bmiloop.report.page import Report
from bmiloop.report.style import BLOCK_COLOURS, BLUE, GREY, INK, ORANGE, label_log_axis
from bmiloop.report.tables import Block, Trial
from bmiloop.session.arrays import Session

_OFFSETS_NS = np.arange(-2000, 1001, 10) * NS_PER_MS
_MOST_PATHS = 200


def draw_cursor(data: Dataset, report: Report) -> None:
    session = data.require_session()
    blocks = [block for block in data.blocks if data.rewarded(block)][:6]
    if not blocks:
        raise NotEnoughData("no trial was rewarded.")
    distance_mm = session.protocol["movement"]["distance_mm"]
    figure = Figure((9, 2.9))
    for n, block in enumerate(blocks):
        axes = figure.add_subplot(1, len(blocks), n + 1, projection="3d")
        for trial in data.rewarded(block)[-_MOST_PATHS:]:
            x, y, z = _path_mm(session, block, trial, distance_mm).T
            axes.plot(x, -z, y, color=BLOCK_COLOURS[block.kind], linewidth=0.7, alpha=0.7)
        x, y, z = np.transpose(DIRECTIONS) * distance_mm
        axes.scatter(x, -z, y, color=GREY, s=40)
        ticks, limits = [-25, 25], (-0.7 * distance_mm, 0.7 * distance_mm)
        axes.set(
            title=block.label,
            xlim=limits,
            ylim=limits,
            zlim=limits,
            xticks=ticks,
            yticks=ticks,
            zticks=ticks,
        )
        axes.set(xlabel="right (mm)", ylabel="away (mm)", zlabel="up (mm)")
        axes.tick_params(pad=-2, labelsize=7)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = -8
            axis.label.set_size(7)
        axes.set_box_aspect((1, 1, 1), zoom=0.88)
    report.figure(
        "cursor", figure, "The cursor in rewarded trials, from the go signal to the reward."
    )


def _path_mm(session: Session, block: Block, trial: Trial, distance_mm: float) -> Float64s:
    span_ns = [trial.go_ns or trial.start_ns, trial.stop_ns + 1]
    if block.kind == "movement" and HAND in session.signals:
        time_ns, hand = session.signals[HAND]
        return hand[slice(*np.searchsorted(time_ns, span_ns)), :3].astype(float)
    cursor = session.ticks["cursor"][slice(*np.searchsorted(session.ticks["time_ns"], span_ns))]
    way = DIRECTIONS[int(trial.direction) % 8] if trial.direction.isdecimal() else (0, 0, 0)
    return np.outer(np.append(0, cursor), way) * distance_mm


def draw_jerk(data: Dataset, report: Report) -> None:
    signal = data.require_session().signals.get(ACCELERATION)
    if signal is None or len(signal.time_ns) < 2:
        raise NotEnoughData("the session has no accelerometer.")
    figure, means = Figure((9, 2.6)), {}
    axes = figure.subplots()
    for kind, colour in BLOCK_COLOURS.items():
        trials = (t for block in data.blocks if block.kind == kind for t in data.rewarded(block))
        jerk = jerk_around(*signal, [trial.reward_ns or 0 for trial in trials], _OFFSETS_NS)
        if len(jerk := jerk[~np.isnan(jerk).any(axis=1)]):
            mean, error = jerk.mean(axis=0), jerk.std(axis=0) / np.sqrt(max(len(jerk) - 1, 1))
            axes.plot(_OFFSETS_NS / NS_PER_S, mean, color=colour, label=f"{kind} ({len(jerk)})")
            axes.fill_between(
                _OFFSETS_NS / NS_PER_S,
                mean - error,
                mean + error,
                color=colour,
                alpha=0.2,
                linewidth=0,
            )
            means[kind] = mean[(_OFFSETS_NS >= -800 * NS_PER_MS) & (_OFFSETS_NS < 0)].mean()
    if not means:
        raise NotEnoughData("no reward has accelerometer samples around it.")
    axes.axvline(0, color=ORANGE)
    axes.set(xlabel="Time from reward (s)", ylabel="Jerk (g/s)", ylim=(0, None))
    figure.legend(loc="outside right upper")
    report.figure(
        "jerk", figure, "The size of the accelerometer's derivative, mean ± s.e.m. over rewards."
    )
    report.results["jerk_before_reward_g_per_s"] = means


def draw_latency(data: Dataset, report: Report) -> None:
    latencies = data.require_session().latencies
    if not len(latency_us := latencies["latency_ns"] / 1000):
        raise NotEnoughData("only a live run has a latency.")
    median, tail, most = np.percentile(latency_us, [50, 99, 100])
    figure = Figure((9, 2.6))
    course, spread = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    minutes = (latencies["time_ns"] - data.start_ns) / NS_PER_MIN
    course.plot(minutes, latency_us, ".", color=BLUE, markersize=2, rasterized=True)
    course.set(xlabel="Time (min)", ylabel="Latency (µs)", yscale="log")
    label_log_axis(course.yaxis)
    spread.ecdf(latency_us[:: len(latency_us) // 5000 + 1], orientation="horizontal", color=INK)
    spread.set(xlabel="Share of ticks")
    report.figure(
        "latency",
        figure,
        "From the source having a window's last data to the tick being acted on: median "
        f"{median:.0f} µs, 99th percentile {tail:.0f} µs. The guard and the device's own delay "
        "come on top.",
    )
    report.results["latency_us"] = {"median": median, "p99": tail, "max": most}

"""The paper's measures of change from rest to rest, and of its direction: Figures 3, 6 and 7A."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import ROLE_COLOURS, draw_against_null, label_bin_sizes
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREY, INK, RED
from bmiloop.results.dictionary.trace import BinSizes, Trace


def show_trace(report: Report, trace: Trace) -> None:
    """Draw the change and its direction against chance, and list the paper's baselines."""
    before, task, after = trace.roles
    change, convergence = trace.change, trace.convergence
    report.say(
        "These are the paper's measures. Drift alone passes their tests, so they are no evidence "
        f"of a trace. The words of {before} and {after} are {change.hellinger:.3f} apart "
        f"(Hellinger distance), against {change.chance:.3f} by chance."
    )
    report.say(
        f"Convergence is how much nearer the words of {task} are to {after} than to {before}, as a "
        f"share of the larger distance. It is {_percent(convergence.hellinger)}, and by the KL "
        f"divergence {_percent(convergence.kl)}. The longer rest tends to be nearer whatever "
        f"happened, so chance need not be 0: it is {_percent(convergence.chance)}."
    )
    figure = Figure((9, 3.3))
    scatter, middle, right = figure.subplots(1, 3)
    _draw_words(scatter, trace)
    draw_against_null(middle, change.hellinger, change.null, "Exchanges")
    middle.set(xlabel="Before to after (Hellinger)", title=f"Change: {format_p(change.p)}")
    draw_against_null(right, convergence.hellinger, convergence.null, "Exchanges")
    right.set(xlabel="Convergence (%)", title=f"Direction: {format_p(convergence.p)}")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower right", ncols=2)
    method = (
        "A: a dot for each word that both epochs have. B, C: chance is stretches of the two, dealt "
        f"out between them at random {len(convergence.null):,} times."
    )
    report.figure("trace", figure, method)
    report.say(
        "The paper's baseline is the distance between two resamples of one epoch's words. It takes "
        "bins for independent and never meets a new word, so unchanged activity can exceed it."
    )
    report.table(
        "baselines",
        {
            "measure": "Measure",
            "before to after": "From rest to rest",
            "baseline of": "Baseline of",
            "mean": "Mean",
            "2.5%": "2.5th percentile",
            "97.5%": "97.5th percentile",
            "resamples": "Resamples",
        },
        (
            [name, getattr(change, key), label, *getattr(baselines, key)]
            for key, name in (("hellinger", "Hellinger"), ("kl_bits_per_s", "KL (bits/s)"))
            for label, baselines in change.bootstrap.items()
        ),
    )


def show_bin_sizes(report: Report, found: BinSizes) -> None:
    """Draw the distances to the task, and the convergence, against the size of the bin."""
    before, task, after = found.roles
    figure = Figure((9, 3.3))
    left, right = figure.subplots(1, 2)
    for label, colour in zip((before, after), ROLE_COLOURS[::2], strict=True):
        distances = found.hellinger[task][label]
        left.plot(found.bin_ms, distances, "o-", color=colour, markersize=3, label=label)
    for (label, scores), colour in zip(found.convergence.items(), (RED, GREY), strict=False):
        right.plot(found.bin_ms, scores, "o-", color=colour, markersize=3, label=label)
    left.set(ylabel="Distance (Hellinger)", ylim=(0, 1.03), title=f"From {task}")
    right.axhline(0, color=INK, linewidth=0.8)
    right.set_ylabel("Convergence (%)")
    for axes in (left, right):
        label_bin_sizes(axes)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    method = (
        "A: each rest's distance from the task. B: the paper's convergence. As distances near 1, "
        "hardly a word repeats, and convergence says nothing."
    )
    report.figure("bin_sizes", figure, method)


def _percent(value: float) -> str:
    return f"{value:z.1f}%" if np.isfinite(value) else "not defined"


def _draw_words(axes: Axes, trace: Trace) -> None:
    before, _, after = trace.roles
    counts = trace.counts
    for chosen, colour, name in (
        (trace.coactive, RED, "2 or more"),
        (~trace.coactive, INK, "0 or 1"),
    ):
        # Many words have the same two counts, and one dot does for them all.
        pairs = np.unique(counts[:, chosen & counts.all(axis=0)], axis=1)
        shares = pairs / counts.sum(axis=1, keepdims=True)
        axes.plot(*np.log10(shares), ".", color=colour, markersize=3, label=name, rasterized=True)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    axes.set(xlabel=f"In {before} (log10 share)", ylabel=f"In {after} (log10 share)")
    axes.legend(title="Active units", loc="upper left", handletextpad=0, markerscale=2)

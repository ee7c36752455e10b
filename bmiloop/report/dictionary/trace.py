"""Did the words change from rest to rest, and towards the task's? Figures 3, 6 and 7A."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import ROLE_COLOURS, draw_against_null, label_bin_sizes
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREY, INK, RED
from bmiloop.results.dictionary.trace import BinSizes, Trace


def describe_trace(trace: Trace) -> list[str]:
    """Write the headline, the two tests, and what one session cannot show."""
    before, task, after = trace.roles
    change, convergence = trace.change, trace.convergence
    subject = "Rest activity" if trace.both_are_rest else f"From {before} to {after}, activity"
    headlines = {
        "towards": f"{subject} moved towards that of the task.",
        "away": f"{subject} moved away from that of the task.",
        "changed": f"{subject} changed, but not clearly towards that of the task.",
        "too_rare": "Too few words repeat to tell whether the task left a trace.",
        "no_trace": f"{subject} shows no clear trace of the task.",
    }
    caveat = "One session cannot tell learning from drift or a change of state; a cohort can."
    if not trace.both_are_rest:
        caveat += " These epochs are not both rest, so their own tasks shape them."
    return [
        headlines[trace.verdict],
        f"The words of {before} and {after} are {change.hellinger:.3f} apart (Hellinger "
        f"distance), against {change.chance:.3f} by chance ({format_p(change.p)}).",
        f"Their convergence on {task} is {convergence.hellinger:z.1f}%, against "
        f"{convergence.chance:z.1f}% by chance ({format_p(convergence.p)}).",
        caveat,
    ]


def show_trace(report: Report, trace: Trace) -> None:
    """Draw the change and its direction against chance, and list the paper's baselines."""
    before, task, after = trace.roles
    change, convergence = trace.change, trace.convergence
    report.say(
        f"Convergence is how much nearer the words of {task} are to {after} than to "
        f"{before}, as a share of the larger distance. The longer of the two tends to be nearer "
        "whatever happened, so chance need not be 0. By the KL divergence it is "
        + (f"{convergence.kl:z.1f}%." if np.isfinite(convergence.kl) else "not defined.")
    )
    figure = Figure((9, 3.1))
    scatter, middle, right = figure.subplots(1, 3)
    _draw_words(scatter, trace)
    draw_against_null(middle, change.hellinger, change.null, "Exchanges")
    middle.set(xlabel="Before to after (Hellinger)", title=f"Change: {format_p(change.p)}")
    draw_against_null(right, convergence.hellinger, convergence.null, "Exchanges")
    right.set(xlabel="Convergence (%)", title=f"Direction: {format_p(convergence.p)}")
    right.legend(loc="best")
    method = (
        "Left: a dot for each word that both epochs have. Chance: stretches of the two, dealt out "
        f"between them at random {len(convergence.null):,} times."
    )
    report.figure("trace", figure, method)
    report.say(
        "The paper's baseline is the distance between two resamples of one epoch's words. It takes "
        "bins for independent and never meets a new word, so unchanged activity can exceed it."
    )
    report.table(
        "baselines",
        ["measure", "before to after", "baseline of", "mean", "2.5%", "97.5%", "resamples"],
        (
            [name, getattr(change, key), label, *getattr(baselines, key)]
            for key, name in (("hellinger", "Hellinger"), ("kl_bits_per_s", "KL (bits/s)"))
            for label, baselines in change.bootstrap.items()
        ),
    )


def show_bin_sizes(report: Report, found: BinSizes) -> None:
    """Draw the distances to the task, and the convergence, against the size of the bin."""
    before, task, after = found.roles
    figure = Figure((9, 3))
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
        axes.legend()
    method = "As distances near 1, hardly a word repeats, and convergence says nothing."
    report.figure("bin_sizes", figure, method)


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

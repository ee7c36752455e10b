"""One session's similarity indices: the points of Figure 2C and D."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.report.page import Report
from bmiloop.report.states.colours import block_colour
from bmiloop.report.states.verdict import NO_CONTROL
from bmiloop.report.style import INK
from bmiloop.results.states.conditions import Conditions
from bmiloop.results.states.similarity import Distance, SimilarityIndex

_SEGMENT_NAMES = {
    "start": "from start",
    "hold": "from hold",
    "target": "from target",
    "onset": "at onset",
    "reward": "to reward",
}


def show_rate_similarity(report: Report, found: SimilarityIndex) -> None:
    """Show how far each segment's rates are from the BMI block's."""
    how = "mean rates in 800 ms, each scaled by its best gain"
    _show(report, found, "rate_similarity", "Hz", how)


def show_correlation_similarity(report: Report, found: SimilarityIndex) -> None:
    """Show how far each segment's correlations are from the BMI block's."""
    _show(report, found, "correlation_similarity", "r", "correlations over 5 s")


def _show(report: Report, found: SimilarityIndex, name: str, unit: str, how: str) -> None:
    report.say(NO_CONTROL)
    reference = f"The reference is {found.n_bmi_trials} trials of {found.bmi.label}."
    report.say(" ".join([reference, *_shortfalls(found.conditions)]))
    n_observation = sum(each.block.kind == "observation" for each in found.distances)
    report.say(
        f"The index is {found.index:.2f}: the share of resamples in which observation is nearest. "
        f"Chance is {found.chance:.2f}, as {n_observation} of the {len(found.distances)} segments "
        "are of observation."
    )
    pooled = found.conditions.are_pooled
    drawn = "each block" if pooled else "each block and direction, at the nearest direction"
    report.figure(
        name,
        _draw(found.distances, unit),
        f"Root mean square distance from the BMI block of {how}: median and middle 95% of "
        f"{found.resamples:,} draws of {found.trials_drawn} trials from {drawn}.",
    )
    report.table(
        name,
        ["block", "segment", f"median_distance_{unit.lower()}", "share_nearest"],
        ((d.block.label, d.event, d.median, d.share_nearest) for d in found.distances),
        show=False,
    )


def _shortfalls(conditions: Conditions) -> list[str]:
    """Write a sentence on each way in which the session falls short of the paper's design."""
    notes = []
    for block, is_left_out, absent in conditions.shortfalls:
        if is_left_out:
            notes.append(f"{block.label} is left out: it has under {MIN_TRIALS} usable trials.")
        else:
            notes.append(f"The trials of {block.label} lack times for: {', '.join(absent)}.")
    why = f"fewer than {MIN_TRIALS} trials in some block"
    if conditions.are_pooled:
        share = f"{len(conditions.scarce)} of {len(conditions.directions)}"
        notes.append(f"Directions are pooled, as {share} have {why}.")
    elif conditions.scarce:
        names = ", ".join(direction or "unknown" for direction in conditions.scarce)
        notes.append(f"Directions left out, for having {why}: {names}.")
    return notes


def _draw(distances: list[Distance], unit: str) -> Figure:
    figure = Figure((9, 2.8))
    axes = figure.subplots()
    shown = sorted(distances, key=lambda each: each.block.start_ns)
    blocks = list(dict.fromkeys(each.block for each in shown))
    for block in blocks:
        own = {place: each for place, each in enumerate(shown) if each.block == block}
        low, median, high = np.transpose([(d.low, d.median, d.high) for d in own.values()])
        errors = [median - low, high - median]
        colour = block_colour(block, blocks)
        axes.errorbar(list(own), median, errors, fmt="o", color=colour, label=block.label)
    least = min(each.median for each in shown)
    axes.axhline(least, color=INK, linewidth=0.6, linestyle=":", label="nearest")
    names = [_SEGMENT_NAMES[each.event].replace(" ", "\n") for each in shown]
    axes.set_xticks(range(len(shown)), names)
    axes.set(xlabel="Segment of the trial", ylabel=f"Distance from BMI ({unit})")
    axes.set(xlim=(-0.5, len(shown) - 0.5), ylim=(0, 1.08 * axes.get_ylim()[1]))
    figure.legend(loc="outside right upper")
    return figure

"""Subspace alignment between blocks: Figure 2E, and one session's point in Figure 2F."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.alignment import (
    alignment,
    count_dimensions,
    count_spanned,
    matched_difference,
    random_alignments,
)
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Float64s
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_p
from bmiloop.report.states import segments
from bmiloop.report.states.colours import block_colour
from bmiloop.report.style import GREY
from bmiloop.report.tables import Block

_SPACES_PER_RESAMPLE = 10
_AT_ONSET = segments.Segment("onset", -250, 750)
_BEFORE_REWARD = segments.before_reward(1000)
_COLUMNS = ["components_of", "variance_of", "alignment", "random_mean", "paper_p"]


def add_alignment(
    data: Dataset, options: Options, report: Report, rng: np.random.Generator
) -> None:
    rates_hz = _measure(data, report)
    blocks, arrays = list(rates_hz), list(rates_hz.values())
    wanted = count_dimensions(arrays)
    narrowest = min(blocks, key=lambda block: count_spanned(rates_hz[block]))
    n_dimensions = min(wanted, count_spanned(rates_hz[narrowest]))
    text = f"It takes {wanted} of {len(data.others)} dimensions to hold 95% of the variance."
    if n_dimensions < wanted:
        text += f" The trials of {narrowest.label} span only {n_dimensions}, so that many are used."
    report.say(text)

    n_spaces = _SPACES_PER_RESAMPLE * options.resamples
    random = dict(zip(blocks, random_alignments(arrays, n_dimensions, n_spaces, rng), strict=True))
    # The BMI block is always the one whose variance is captured, so its alignments are comparable.
    pairs = combinations(sorted(blocks, key=lambda block: block.kind == "bmi"), 2)
    found = {(a, b): alignment(rates_hz[a], rates_hz[b], n_dimensions) for a, b in pairs}
    report.figure(
        "alignment",
        _draw(found, random),
        "Variance across trials of one block in the leading components of another, over that in "
        f"its own (Elsayed et al. 2016); grey, {n_spaces:,} random spaces from the pooled "
        "covariance; p, the share of those that capture as much.",
    )
    rows = [
        (a.label, b.label, value, random[b].mean(), _p(value, random[b]))
        for (a, b), value in found.items()
    ]
    report.table("alignment", _COLUMNS, rows)
    results = report.results["alignment"] = {
        "dimensions": n_dimensions,
        "dimensions_for_95_percent": wanted,
        "pairs": [dict(zip(_COLUMNS, row, strict=True)) for row in rows],
    }
    observation, movement, bmi = (
        segments.first_of(blocks, kind) for kind in ("observation", "movement", "bmi")
    )
    if observation and movement and bmi:
        paper = found[observation, bmi] - found[movement, bmi]
        matched = matched_difference(
            rates_hz[observation], rates_hz[movement], rates_hz[bmi], n_dimensions
        )
        results.update(paper_difference=paper, difference=matched)
        report.say(
            f"The alignment of {bmi.label} with {observation.label}, less that with "
            f"{movement.label}, is {paper:+.3f}; from equally many trials of the two it is "
            f"{matched:+.3f}."
        )


def _measure(data: Dataset, report: Report) -> dict[Block, Float64s]:
    trains, rates_hz, notes = segments.population(data), {}, []
    for block in segments.task_blocks(data):
        at_onset = block.kind == "movement" and segments.is_marked(data, block, _AT_ONSET)
        segment = _AT_ONSET if at_onset else _BEFORE_REWARD
        rates = segment.rates_hz(trains, segments.usable_trials(data, block, [segment]))
        if len(rates) < MIN_TRIALS or not count_spanned(rates):
            notes.append(f"{block.label} is left out: it has too few trials or spikes.")
            continue
        if block.kind == "movement" and not at_onset:
            notes.append(f"{block.label} has no onsets, so the second before reward is used.")
        rates_hz[block] = rates
    if len(rates_hz) < 2:
        raise NotEnoughData(f"it takes two blocks with spikes in {MIN_TRIALS} rewarded trials.")
    if notes:
        report.say(" ".join(notes))
    return rates_hz


def _p(value: float, random: Float64s) -> float:
    # When a space takes up every dimension, all alignments are 1 but for rounding.
    return share_as_large(value - 1e-9, random)


def _draw(found: Mapping[tuple[Block, Block], float], random: Mapping[Block, Float64s]) -> Figure:
    """The paper's pairs, or whichever three there are."""
    kinds = [("movement", "movement"), ("movement", "bmi"), ("observation", "bmi")]
    first_pairs = {(a.kind, b.kind): (a, b) for a, b in reversed(list(found))}
    shown = [first_pairs[kind] for kind in kinds if kind in first_pairs] or list(found)[:3]
    values = np.concatenate([np.append(random[b], found[a, b]) for a, b in shown])
    edges = np.linspace(max(values.min() - 0.01, 0), min(values.max() + 0.01, 1.001), 80).tolist()
    figure = Figure((9, 2.7))
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (a, b) in zip(panels, shown, strict=True):
        axes.hist(random[b], edges, color=GREY, histtype="stepfilled")
        axes.axvline(found[a, b], color=block_colour(a, list(random)), linewidth=2)
        p = format_p(_p(found[a, b], random[b]))
        axes.set_title(f"{b.label} in the space of {a.label}\n{found[a, b]:.3f}, {p}", fontsize=9)
        axes.set(xlabel="Alignment index")
    panels[0].set(ylabel="Random spaces")
    return figure

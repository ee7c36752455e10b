"""Subspace alignment between blocks: Figure 2E, and one session's point in Figure 2F."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.page import Report, format_p
from bmiloop.report.states.colours import block_colour
from bmiloop.report.states.verdict import NO_CONTROL
from bmiloop.report.style import GREY
from bmiloop.results.states.alignment import AlignedPair, Alignment
from bmiloop.results.states.segments import first_of

_COLUMNS = {
    "components_of": "Components of",
    "variance_of": "Variance of",
    "alignment": "Alignment index",
    "random_mean": "Mean of random spaces",
    "paper_p": "The paper's p",
}
_PAPER_PAIRS = [("movement", "movement"), ("movement", "bmi"), ("observation", "bmi")]


def show_alignment(report: Report, found: Alignment) -> None:
    """Draw the paper's pairs of blocks against random spaces, and list every pair."""
    report.say(NO_CONTROL)
    notes = {b: f"{b.label} is left out: it has too few trials or spikes." for b in found.left_out}
    for block in found.without_onsets:
        notes[block] = f"{block.label} has no onsets, so the second before reward is used."
    if notes:
        report.say(" ".join(notes[b] for b in sorted(notes, key=lambda block: block.start_ns)))
    wanted = found.dimensions_for_95_percent
    text = f"It takes {wanted} of {found.n_units} dimensions to hold 95% of the variance."
    if found.dimensions < wanted:
        text += (
            f" The trials of {found.narrowest.label} span only {found.dimensions}, so that many "
            "are used."
        )
    report.say(text)
    report.figure(
        "alignment",
        _draw(found),
        "Variance across trials of one block in the leading components of another, over that in "
        f"its own (Elsayed et al. 2016); grey, {len(found.pairs[0].random):,} random spaces from "
        "the pooled covariance; the paper's p, the share of those that capture as much.",
    )
    rows = ([getattr(pair, column) for column in _COLUMNS] for pair in found.pairs)
    report.table("alignment", _COLUMNS, rows)
    observation, movement, bmi = (
        first_of(found.blocks, kind) for kind in ("observation", "movement", "bmi")
    )
    if observation and movement and bmi and isinstance(found.difference, float):
        report.say(
            f"The alignment of {bmi.label} with {observation.label}, less that with "
            f"{movement.label}, is {found.paper_difference:+.3f}; from equally many trials of the "
            f"two it is {found.difference:+.3f}."
        )


def _choose_pairs(pairs: list[AlignedPair]) -> list[AlignedPair]:
    """Take the first pair of each kind that the paper shows, or else the first three."""
    first_pairs = {(p.blocks[0].kind, p.blocks[1].kind): p for p in reversed(pairs)}
    return [first_pairs[kinds] for kinds in _PAPER_PAIRS if kinds in first_pairs] or pairs[:3]


def _draw(found: Alignment) -> Figure:
    shown = _choose_pairs(found.pairs)
    values = np.concatenate([np.append(pair.random, pair.alignment) for pair in shown])
    edges = np.linspace(max(values.min() - 0.01, 0), min(values.max() + 0.01, 1.001), 80).tolist()
    figure = Figure((9, 2.7))
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    for axes, pair in zip(panels, shown, strict=True):
        axes.hist(pair.random, edges, color=GREY, histtype="stepfilled")
        axes.axvline(pair.alignment, color=block_colour(pair.blocks[0], found.blocks), linewidth=2)
        axes.set_title(
            f"{pair.variance_of} in the space of {pair.components_of}\n"
            f"{pair.alignment:.3f}, {format_p(pair.paper_p)}",
            fontsize=9,
        )
        axes.set(xlabel="Alignment index")
    panels[0].set(ylabel="Random spaces")
    return figure

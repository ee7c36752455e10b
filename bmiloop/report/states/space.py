"""The state space: Figure 2A."""

from itertools import combinations

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.state_space import MAX_FITTED_PIECES, PIECE_NS, trial_states
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.states import segments
from bmiloop.report.states.colours import block_colour
from bmiloop.report.style import RED
from bmiloop.report.tables import Block

_REDS = LinearSegmentedColormap.from_list("bmi", ["#F7CDAE", RED, "#5E2400"])


def add_state_space(
    data: Dataset, options: Options, report: Report, rng: np.random.Generator
) -> None:
    if not options.gpfa:
        raise NotEnoughData("GPFA was turned off.")
    trains, last_piece = segments.population(data), segments.before_reward(PIECE_NS // NS_PER_MS)
    found = [
        (block, (trial.start_ns, reward_ns))
        for block, trials in segments.trials_by_block(data, last_piece).items()
        for trial, (_, reward_ns) in zip(trials, last_piece.spans_ns(trials).tolist(), strict=True)
        if segments.is_recorded(data, trial.start_ns, reward_ns)
    ]
    if not found:
        raise NotEnoughData("no block has enough rewarded trials that were recorded whole.")
    blocks, spans_ns = [block for block, _ in found], np.array([span for _, span in found])
    states = trial_states(trains, spans_ns, rng)
    report.figure(
        "state_space",
        _draw(states, blocks, spans_ns[:, 1] - data.start_ns),
        "Each point is the mean of a rewarded trial's orthonormalized GPFA trajectory (Elephant; "
        f"square roots of counts in 50 ms, fitted to at most {MAX_FITTED_PIECES} pieces of 1 s).",
    )
    report.table(
        "state_space",
        ["block", "reward_s", "dimension_1", "dimension_2", "dimension_3"],
        (
            (block.label, reward_ns / NS_PER_S, *state)
            for (block, (_, reward_ns)), state in zip(found, states, strict=True)
        ),
        show=False,
    )


def _draw(states: Float64s, blocks: list[Block], times_ns: Int64s) -> Figure:
    figure = Figure((9, 3.3))
    panels = figure.subplots(1, 3)
    distinct = list(dict.fromkeys(blocks))
    is_bmi = np.array([block.kind == "bmi" for block in blocks])
    colours = np.array([to_rgba(block_colour(block, distinct)) for block in blocks])
    if is_bmi.any():
        times_min = times_ns[is_bmi] / NS_PER_MIN
        scale = ScalarMappable(Normalize(times_min.min(), times_min.max()), _REDS)
        colours[is_bmi] = scale.to_rgba(times_min)
        figure.colorbar(scale, ax=panels, label="Time of BMI trial (min)", aspect=30, pad=0.02)
    # The blocks take turns, so that none hides another.
    order = np.argsort(np.arange(len(states)) % 7, kind="stable")
    size = 8 if len(states) > 200 else 20
    for axes, (x, y) in zip(panels, combinations(range(3), 2), strict=True):
        points = states[order]
        axes.scatter(*points[:, [x, y]].T, size, colours[order], linewidths=0, rasterized=True)
        axes.set(xlabel=f"Dimension {x + 1} (a.u.)", ylabel=f"Dimension {y + 1} (a.u.)")
    figure.legend(
        [Line2D([], [], color=block_colour(b, distinct), marker="o", ls="") for b in distinct],
        [block.label for block in distinct],
        loc="outside upper center",
        ncols=min(len(distinct), 6),
    )
    return figure

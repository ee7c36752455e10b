"""The state space: Figure 2A."""

from itertools import combinations

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure

from bmiloop.analysis.state_space import MAX_FITTED_PIECES
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.report.page import Report
from bmiloop.report.states.colours import add_block_legend, block_colour
from bmiloop.report.style import RED
from bmiloop.results.states.space import StateSpace
from bmiloop.results.tables import Block

_REDS = LinearSegmentedColormap.from_list("bmi", ["#F7CDAE", RED, "#5E2400"])


def show_state_space(report: Report, space: StateSpace) -> None:
    """Draw each trial's state in the three planes of its three dimensions."""
    report.figure(
        "state_space",
        _draw(space.states, space.blocks, space.rewards_ns - space.start_ns),
        "Each point is the mean of a rewarded trial's orthonormalized GPFA trajectory (Elephant; "
        f"square roots of counts in 50 ms, fitted to at most {MAX_FITTED_PIECES} pieces of 1 s).",
    )
    report.table(
        "state_space",
        ["block", "reward_s", "dimension_1", "dimension_2", "dimension_3"],
        (
            (block.label, reward_ns / NS_PER_S, *state)
            for block, reward_ns, state in zip(
                space.blocks, space.rewards_ns.tolist(), space.states, strict=True
            )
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
    # Interleave the blocks' points, so that the last block drawn does not hide the others.
    order = np.argsort(np.arange(len(states)) % 7, kind="stable")
    size = 8 if len(states) > 200 else 20
    for axes, (x, y) in zip(panels, combinations(range(3), 2), strict=True):
        points = states[order]
        axes.scatter(*points[:, [x, y]].T, size, colours[order], linewidths=0, rasterized=True)
        axes.set(xlabel=f"Dimension {x + 1} (a.u.)", ylabel=f"Dimension {y + 1} (a.u.)")
    add_block_legend(figure, distinct)
    return figure

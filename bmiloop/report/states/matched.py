"""The comparison at matched distances in time, on which a session's answer rests."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.report.page import Report, format_p
from bmiloop.report.states.colours import add_block_legend, block_colour
from bmiloop.report.style import INK
from bmiloop.results.states.claims import Closeness
from bmiloop.results.states.matched import MatchedComparison
from bmiloop.results.states.windows import Window
from bmiloop.results.tables import Block


def show_matched(report: Report, found: MatchedComparison) -> None:
    """Draw the population's course between movement and observation, and list the tests."""
    report.say(
        "Neurons drift, so blocks that are near in time are alike. This test compares only windows "
        f"of {found.window_s:g} s whose starts are {found.lag_s:.0f} s apart: across each of three "
        f"changes of block, and across {found.n_placebos} placebo changes within blocks."
    )
    report.figure(
        "matched",
        _draw(found),
        "Each window's activity, projected on the line from movement (0) to observation (1). "
        "A: rates. B: correlations. C: subspace. The two open circles define the line, so they lie "
        "at 0 and 1 even if the states are alike, and pull the windows that overlap them. If the "
        "BMI block is closer to one state, its black step to that state is the smaller of the two.",
    )
    list_tests(report, found.tests, "z")
    columns = ["block", "start_s", "stop_s", *(f"{each}_position" for each in found.positions)]
    rows = (
        (
            window.block.label,
            window.start_ns / NS_PER_S,
            window.stop_ns / NS_PER_S,
            *(positions[window] for positions in found.positions.values()),
        )
        for window in _in_order(found)
    )
    report.table("matched_windows", columns, rows, show=False)


def list_tests(report: Report, tests: Mapping[str, Closeness], z_heading: str) -> None:
    """Add the table of each measure's test."""
    columns = {
        "measure": "Measure",
        "z": f"{z_heading} (above 0: towards observation)",
        "p": "p, corrected for three measures",
        "closer_to": "Shown to be closer to",
    }
    rows = ((measure, t.z, t.p, t.closer_to or "neither") for measure, t in tests.items())
    report.table("matched", columns, rows)


def _in_order(found: MatchedComparison) -> list[Window]:
    return sorted(found.positions["rates"], key=lambda window: window.start_ns)


def _draw(found: MatchedComparison) -> Figure:
    figure = Figure((9, 5.6))
    panels = figure.subplots(len(found.tests), sharex=True)
    blocks = list(dict.fromkeys(window.block for window in _in_order(found)))
    for axes, (measure, test) in zip(panels, found.tests.items(), strict=True):
        _draw_course(axes, found, found.positions[measure], blocks)
        axes.set_title(f"{measure.capitalize()}: z = {test.z:+.2f}, {format_p(test.p)}")
    panels[-1].set(xlabel="Time (min)")
    figure.supylabel("Position (0, movement; 1, observation)", fontsize="medium")
    add_block_legend(figure, blocks)
    return figure


def _draw_course(
    axes: Axes, found: MatchedComparison, positions: Mapping[Window, float], blocks: list[Block]
) -> None:
    def plot(windows: Sequence[Window], style: str, **options: Any) -> None:
        times_min = [((w.start_ns + w.stop_ns) / 2 - found.start_ns) / NS_PER_MIN for w in windows]
        axes.plot(times_min, [positions[window] for window in windows], style, **options)

    layout = found.layout
    for block in blocks:
        own = [window for window in _in_order(found) if window.block == block]
        plot(own, ".-", color=block_colour(block, blocks), linewidth=0.8, markersize=4)
    for change in layout.bmi_observation, layout.bmi_movement:
        plot(change, "-", color=INK, linewidth=1.6)
    for change in layout.changes:
        for window in change:
            colour = block_colour(window.block, blocks)
            face = "white" if change == layout.observation_movement else colour
            plot([window], "o", color=colour, markerfacecolor=face, markersize=7)

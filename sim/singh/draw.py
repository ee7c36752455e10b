"""Figure 9C-G for one agent. Trials are shown counted from 1."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, letter_panel

from .learner import STRATEGIES, Run, Strategy
from .sessions import VirtualSession

_SESSION_COLOURS = {"learning": BLUE, "stable": RED}
_STRATEGY_COLOURS = (GREEN, ORANGE, PURPLE)
_VALUES = np.linspace(0, 1, 201)
_VALUE = "Value (chance of reward)"
_CHANGE = "Change in mean value"


def draw(run: Run, sessions: Mapping[str, VirtualSession], rule: Strategy) -> Figure:
    """Draw the agent's rewards, its beliefs, and how they change around each virtual session."""
    figure = Figure((9, 9.5))
    grid = figure.add_gridspec(4, 1, height_ratios=(1, 1.1, 1, 1.25))
    rows = [figure.add_subfigure(grid[row]) for row in range(4)]
    c, e = rows[0].subplots(), rows[2].subplots()
    d = list(rows[1].subplots(1, 3, sharey=True))
    f, g = rows[3].subplots(1, 2)
    trials, changes = np.arange(1, len(run.rewarded) + 1), run.mean_changes()

    c.plot(trials, run.rewarded.cumsum(), color=INK)
    c.set(title=f'Reward, under the rule "go {rule}"', ylabel="Cumulative rewards")
    e.plot(trials, changes, ".", color=INK, markersize=4, clip_on=False)
    e.set(title="The size of each trial's update", ylabel=_CHANGE)
    for axes in (c, e):
        _mark_sessions(axes, sessions)
        axes.set(xlabel="Trial", xlim=(0, len(trials) + 1), ylim=(0, 1.05 * axes.get_ylim()[1]))
    c.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)

    _draw_beliefs(d, run, sessions)
    _draw_halves(f, run, sessions)
    _draw_sleeps(g, run, sessions["learning"])
    for axes, letter in zip((c, d[0], e, f, g), "CDEFG", strict=True):
        letter_panel(axes, letter)
    return figure


def _mark_sessions(axes: Axes, sessions: Mapping[str, VirtualSession]) -> None:
    for name, session in sessions.items():
        ends, colour = (session.first + 1, session.last + 1), _SESSION_COLOURS[name]
        axes.axvspan(*ends, color=colour, alpha=0.15, linewidth=0, label=f"{name} session")
    for n, session in enumerate(sessions.values()):
        axes.axvline(session.middle + 1, color=GREY, zorder=1, label=None if n else "mid-session")
        axes.axvline(session.first + 1, color=GREY, linestyle=":", label=None if n else "sleep")
        axes.axvline(session.last + 1, color=GREY, linestyle=":")


def _draw_beliefs(panels: list[Axes], run: Run, sessions: Mapping[str, VirtualSession]) -> None:
    alpha, beta = run.beliefs()
    density = stats.beta.pdf(_VALUES[:, None, None], alpha[:-1], beta[:-1])
    extent = (0.5, len(run.rewarded) + 0.5, 0, 1)
    for n, axes in enumerate(panels):
        image = axes.imshow(
            density[..., n], vmin=0, vmax=density.max(), origin="lower", extent=extent
        )
        for session in sessions.values():
            axes.axvline(session.middle + 1, color="white", linewidth=1)
        axes.set(title=f'Belief about "go {STRATEGIES[n]}"', xlabel="Trial", aspect="auto")
    panels[0].set_ylabel(_VALUE)
    panels[0].figure.colorbar(image, ax=panels, label="Probability density", pad=0.02)


def _draw_halves(axes: Axes, run: Run, sessions: Mapping[str, VirtualSession]) -> None:
    labels: list[str] = []
    for name, session in sessions.items():
        halves = session.halves(run.mean_changes())
        for half, changes in zip(("before", "after"), halves, strict=True):
            x, colour = len(labels), _SESSION_COLOURS[name]
            axes.plot(x + np.linspace(-0.25, 0.05, len(changes)), changes, ".", color=colour)
            axes.errorbar(x + 0.2, changes.mean(), changes.std(ddof=1), fmt="o", color=INK)
            labels.append(f"{name},\n{half}")
    axes.set_xticks(range(len(labels)), labels)
    axes.set(title="Updates either side of the middle (mean and s.d.)", ylabel=_CHANGE)


def _draw_sleeps(axes: Axes, run: Run, session: VirtualSession) -> None:
    alpha, beta = run.beliefs()
    for n, (strategy, colour) in enumerate(zip(STRATEGIES, _STRATEGY_COLOURS, strict=True)):
        pre, post = (
            stats.beta.pdf(_VALUES, alpha[sleep, n], beta[sleep, n])
            for sleep in (session.first, session.last + 1)
        )
        axes.plot(_VALUES, pre, color=colour, linestyle="--")
        unchanged = " (unchanged)" if np.array_equal(pre, post) else ""
        axes.plot(_VALUES, post, color=colour, label=f"go {strategy}{unchanged}")
    axes.plot([], [], color=INK, linestyle="--", label="sleep before")
    axes.plot([], [], color=INK, label="sleep after")
    axes.set(title="Beliefs in sleep, around the learning session", xlabel=_VALUE)
    axes.set(ylabel="Probability density", xlim=(0, 1), ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.legend(loc="upper left", ncols=2)

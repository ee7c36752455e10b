"""The three figures. Where the model is rectified they show firing, the positive part of a rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.arrays import Float64s
from bmiloop.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, letter_panel

from ..two_area.model import STIMULUS_MS, V1_E, V1_I, V2_E
from .experiments import Full, Linear, Rectified, Settings, fading_input, linear_circuits
from .measures import slowest_mode

_RATE = "rate (stimulus = 1)"


def draw_linear(runs: Linear, settings: Settings) -> Figure:
    """Figure 3: what sets the frequency and the damping of the linear model's ringing."""
    figure = Figure((9, 6))
    figure.suptitle("The linear model")
    a, b, c, d = figure.subplots(2, 2).flat
    circuits = linear_circuits(settings)

    _trace(a, runs.underdamped[:, V1_I], RED, "V1 inhibitory")
    _trace(a, runs.underdamped[:, V1_E], BLUE, "V1 excitatory")
    _trace(a, runs.underdamped[:, V2_E], ORANGE, "V2 excitatory")
    _finish(a, "A matched pulse makes it ring", _RATE.capitalize(), 400)

    for name, colour in (("underdamped", BLUE), ("critical", GREEN), ("overdamped", PURPLE)):
        label = f"I onto I = {circuits[name].i_to_i:g}, {name}"
        _trace(b, getattr(runs, name)[:, V1_E], colour, label)
    _finish(b, "Inhibitory self-recurrence sets the damping", f"V1 excitatory {_RATE}", 400)

    for name, colour in (("underdamped", BLUE), ("strong_feedback", INK)):
        weight, mode = circuits[name].feedback_to_i, slowest_mode(circuits[name])
        label = f"feedback onto I = {weight:g}: {mode.frequency_hz:.0f} Hz"
        _trace(c, getattr(runs, name)[:, V1_E], colour, label)
    _finish(c, "Inhibitory feedback raises the frequency", f"V1 excitatory {_RATE}", 200)

    _trace(d, runs.underdamped[:, V1_E], GREY, "no light")
    _trace(d, runs.lit[:, V1_E], BLUE, "with light")
    _shade_light(d, settings)
    _finish(d, "Light cannot silence it", f"V1 excitatory {_RATE}", settings.lit_ms.stop + 200)
    for axes, letter in zip((a, b, c, d), "abcd", strict=True):
        letter_panel(axes, letter)
    return figure


def draw_rectified(runs: Rectified, linear: Linear, settings: Settings) -> Figure:
    """Figure 4: the rectified model, which neither rings by itself nor returns after silencing."""
    figure = Figure((9, 6))
    figure.suptitle("The rectified model")
    axes = figure.subplot_mosaic([["ringing", "return"], ["input", "input"]])
    firing = Rectified(*(np.maximum(run, 0) for run in runs))

    panel = axes["ringing"]
    _trace(panel, linear.underdamped[:, V1_E], GREY, "linear, as in Figure 3a")
    _trace(panel, firing.pulse[:, V1_E], BLUE, "rectified, same weights")
    _finish(panel, "Rectification stops the ringing", f"V1 excitatory {_RATE}", 300)
    letter_panel(panel, "a")

    panel = axes["return"]
    _trace(panel, firing.lasting_unlit[:, V1_E], GREY, "V1, no light")
    _areas(panel, firing.lasting_lit)
    _shade_light(panel, settings)
    title = "Overdamped weights: no return after silencing"
    _finish(panel, title, f"Excitatory {_RATE}", settings.lit_ms.stop + 300)

    panel = axes["input"]
    _trace(panel, firing.pulse[:, V1_E], BLUE, "the stimulus alone, as in a")
    _trace(panel, firing.unmatched[:, V1_E], PURPLE, "with a fading input to E (unmatched)")
    _trace(panel, firing.matched[:, V1_E], GREEN, "with the same to E and I (matched)")
    panel.plot(fading_input(), color=INK, linestyle="--", linewidth=0.8, label="the fading input")
    title = "A lasting input brings the ringing back, matched or not"
    _finish(panel, title, f"V1 excitatory {_RATE}", 500)
    letter_panel(panel, "b")
    return figure


def draw_full(runs: Full, settings: Settings) -> Figure:
    """Figure 5: with the slow current, activity rings, is silenced, and returns."""
    figure = Figure((9, 6))
    figure.suptitle("The rectified model with the slow (NMDA) current")
    axes = figure.subplot_mosaic("aa;bc")
    firing = Full(*(np.maximum(run, 0) for run in runs))
    on_ms, off_ms = settings.lit_ms.start, settings.lit_ms.stop

    for key in "ab":
        _trace(axes[key], firing.unlit[:, V1_E], GREY, "V1, no light")
        _areas(axes[key], firing.lit)
    _trace(axes["c"], firing.lit[:, V1_E], BLUE, "nothing erased")
    _trace(axes["c"], firing.v2_erased[:, V1_E], GREEN, "all of V2 erased")
    _trace(axes["c"], firing.v1_slow_current_erased[:, V1_E], PURPLE, "V1's slow current erased")
    _trace(axes["c"], firing.both_slow_currents_erased[:, V1_E], INK, "both slow currents erased")
    for letter, panel in axes.items():
        _shade_light(panel, settings)
        letter_panel(panel, letter)

    # The response's onset is left off the scale, or the ringing would look like a flat line.
    onset = firing.lit[:, V1_E].max()
    title = f"It rings, is silenced, and returns (the onset, off scale, reaches {onset:.2g})"
    _finish(axes["a"], title, f"Excitatory {_RATE}", off_ms + 500)
    _fit_height(axes["a"], firing.unlit[2 * STIMULUS_MS :, V1_E])
    _finish(
        axes["b"],
        "Close up: V2 rings on through the light",
        f"Excitatory {_RATE}",
        off_ms + 200,
        from_ms=on_ms - 30,
    )
    _fit_height(axes["b"], firing.unlit[on_ms - 30 :, V1_E])
    title = "The slow currents of both areas hold the stimulus"
    _finish(axes["c"], title, f"V1 excitatory {_RATE}", off_ms + 150, from_ms=off_ms - 10)
    _fit_height(axes["c"], 1.4 * firing.lit[off_ms:, V1_E])  # with more room for its legend
    return figure


def _trace(axes: Axes, rate: Float64s, colour: str, label: str) -> None:
    """Plot a rate. Its first sample is at 1 ms, so the state of rest is put before it."""
    axes.plot(np.append(0, rate), color=colour, linewidth=1.2, label=label)


def _areas(axes: Axes, run: Float64s) -> None:
    _trace(axes, run[:, V1_E], BLUE, "V1")
    _trace(axes, run[:, V2_E], ORANGE, "V2")


def _shade_light(axes: Axes, settings: Settings) -> None:
    lit_ms = settings.lit_ms
    axes.axvspan(lit_ms.start, lit_ms.stop, color=SKY, alpha=0.25, linewidth=0, label="light on V1")


def _fit_height(axes: Axes, rate: Float64s) -> None:
    if top := 1.3 * rate.max():
        axes.set_ylim(-0.02 * top, top)


def _finish(axes: Axes, title: str, ylabel: str, to_ms: int, from_ms: int = 0) -> None:
    if from_ms < STIMULUS_MS:
        axes.axvspan(0, STIMULUS_MS, color=GREY, alpha=0.3, linewidth=0, label="stimulus")
    axes.set(title=title, xlabel="Time from stimulus (ms)", ylabel=ylabel, xlim=(from_ms, to_ms))
    axes.legend(loc="upper right", fontsize=8)

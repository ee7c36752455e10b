"""Figure 3E-H of Engelhard et al. (2019), from the paper's model with none of our additions."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from bmiloop.analysis.change import Mean, change_index, mean_by_sign
from bmiloop.protocol.load import apply_settings
from bmiloop.protocol.section import Section
from bmiloop.protocol.sim import SimSettings
from bmiloop.report.change_panels import draw_indices, draw_means_by_sign, mark_target
from bmiloop.report.style import GREY, INK, RED, letter_panel

from .changes import SEGMENT_S, Changes, measure_changes
from .experiment import run_experiment

_SMOOTHED_SEGMENTS = 6


class Settings(Section):
    """What `--set` can change: the length of each block, and the cortex."""

    observation_min: Annotated[int, Field(ge=1, le=60)] = 10
    bmi_min: Annotated[int, Field(ge=1, le=120)] = 30
    sim: SimSettings = SimSettings()


def reproduce(
    changes: Mapping[str, str], seed: int, on_progress: Callable[[float], None]
) -> tuple[dict[str, Figure], dict[str, Any]]:
    """Run the experiment with these changes of `Settings`. Give its figures and numbers by name."""
    settings = apply_settings(Settings, {}, changes, "engelhard")
    observation_s, bmi_s = 60 * settings.observation_min, 60 * settings.bmi_min
    experiment = run_experiment(settings.sim, seed, observation_s, bmi_s, on_progress)
    found = measure_changes(experiment, seed)
    start = observation_s // SEGMENT_S
    last_third = -(bmi_s // SEGMENT_S // 3)
    results: dict[str, Any] = {
        name: {
            "observation_hz": float(rates_hz[:start].mean()),
            "bmi_last_third_hz": float(rates_hz[last_third:].mean()),
        }
        for name, rates_hz in (("target", found.target_hz), ("population", found.population_hz))
    }
    results["rewards"] = len(experiment.rewards_ms)
    results["cells_analysed"] = len(found.rates.before) + 1
    results["delta_fr"] = {side: m._asdict() for side, m in _groups(found)["all"].items()}
    return {"figure3": _draw(found, start)}, results


def _groups(found: Changes) -> dict[str, dict[str, Mean]]:
    """Panel F: the mean change of rate by the sign of correlation, for three sets of cells."""
    groups = {
        "all": np.ones_like(found.correlated),
        "rate changed": found.rates.significant,
        "correlation not significant": ~found.correlated,
    }
    index, correlation = found.rates.size, found.with_target.before
    return {name: mean_by_sign(index[cells], correlation[cells]) for name, cells in groups.items()}


def _draw(found: Changes, start: int) -> Figure:
    figure = Figure((9, 6.4))
    axes = figure.subplot_mosaic("EF;EF;GH;Gh")
    draw_indices(axes["E"], found.rates.size, found.rates.significant, "rate", "Cells")
    before_hz, after_hz = found.target_hz[:start].mean(), found.target_hz[start:].mean()
    mark_target(axes["E"], float(change_index(before_hz, after_hz)))
    draw_means_by_sign(axes["F"], _groups(found))

    minutes = (np.arange(len(found.target_hz)) + 0.5) * SEGMENT_S / 60
    for name, rates_hz, colour in (
        ("target", found.target_hz, RED),
        ("all excitatory cells", found.population_hz, INK),
    ):
        smooth = (v.reshape(-1, _SMOOTHED_SEGMENTS).mean(axis=1) for v in (minutes, rates_hz))
        axes["G"].plot(*smooth, color=colour, label=name)
    axes["G"].axvline(start * SEGMENT_S / 60, color=GREY, linestyle="--", label="rewards begin")
    axes["G"].set(xlabel="Time (min)", ylabel="Rate (Hz)", ylim=(0, None))
    axes["G"].legend()

    for key, change in (("H", found.with_target), ("h", found.among_others)):
        draw_indices(axes[key], change.size, change.significant, "correlation", "Pairs")
    axes["H"].set_xlabel("")
    for key in "EHh":
        axes[key].set_xticks([-1, -0.5, 0, 0.5, 1])
    for key, title in {
        "E": "Rates, from observation to BMI",
        "F": "By correlation in observation",
        "G": "The session",
        "H": "Pairs with the target",
        "h": "A sample of the other pairs",
    }.items():
        axes[key].set_title(title)
    for letter in "EFGH":
        letter_panel(axes[letter], letter)
    return figure

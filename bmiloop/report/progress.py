"""An animal's progress from day to day, as one figure."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bmiloop.errors import InputError
from bmiloop.report.style import GREY, paper_style, write_figure
from bmiloop.rig.animal import Animal
from bmiloop.rig.animal_tables import PROGRESS

_FORMATS = ".png", ".svg", ".pdf"
_MOST_TICKS = 8


def save_progress(animal: Animal, path: Path) -> None:
    """Draw a panel for each measure, with a point for each day that has it."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Name the plot's file with one of {', '.join(_FORMATS)}.")
    if not animal.days:
        raise InputError(f"{animal.name} has no day with a session on hardware, or a weight, yet.")
    days = np.array([day.day for day in animal.days], "datetime64[D]")
    with paper_style():
        figure = Figure((7, 8))
        panels = figure.subplots(len(PROGRESS), sharex=True)
        for axes, (field, title) in zip(panels, PROGRESS.items(), strict=True):
            values = np.array([getattr(day, field) for day in animal.days], float)
            axes.plot(days[np.isfinite(values)], values[np.isfinite(values)], "o-")
            axes.set_ylabel(title)
            if field == "fluid_ml" and animal.daily_cap_ml:
                axes.axhline(animal.daily_cap_ml, color=GREY, linestyle="--")
        panels[0].set_title(animal.name)
        panels[-1].set_xlim(days[0] - 1, days[-1] + 1)
        ticks = np.arange(days[0], days[-1] + 1, (days[-1] - days[0]) // _MOST_TICKS + 1)
        panels[-1].set_xticks(ticks, [f"{day:%d %b}" for day in ticks.tolist()])
        write_figure(figure, path)

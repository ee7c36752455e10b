"""An animal's progress from day to day."""

from datetime import date

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QHBoxLayout, QWidget

from bmiloop.rig.animal import Animal
from bmiloop.rig.animal_tables import PROGRESS

from ..plot import Card, add_curve, round_up
from ..theme import DIM, REWARD, em

_MOST_TICKS = 2


class Progress(QWidget):
    """A small plot for each measure, with a point for each day that has it."""

    def __init__(self) -> None:
        super().__init__()
        columns = QHBoxLayout(self)
        columns.setContentsMargins(0, 0, 0, 0)
        self._plots, self.curves = {}, {}
        for name, title in PROGRESS.items():
            columns.addWidget(card := Card(title), stretch=1)
            self._plots[name] = plot = card.add_plot("Day", "")
            plot.getAxis("bottom").showLabel(False)
            look = {"symbolSize": em(0.5), "symbolBrush": REWARD, "symbolPen": None}
            self.curves[name] = plot.plot(pen=pg.mkPen(REWARD), **look)
        self._cap = add_curve(self._plots["fluid_ml"], DIM, 0.08, dashed=True)

    def show_animal(self, animal: Animal) -> None:
        """Draw this animal's days. The dashed line is its daily cap."""
        days = np.array([day.day.toordinal() for day in animal.days], int)
        first, last = (days[0], days[-1]) if len(days) else (date.today().toordinal(),) * 2
        ticks = range(first, last + 1, (last - first) // _MOST_TICKS + 1)
        margin = 0.6 + (last - first) / 8  # for the dates at the ends
        cap_ml = animal.daily_cap_ml or np.nan
        self._cap.setData([first - margin, last + margin], [cap_ml] * 2, connect="finite")
        for name, plot in self._plots.items():
            values = np.array([getattr(day, name) for day in animal.days], float)
            days_known, values = days[np.isfinite(values)], values[np.isfinite(values)]
            self.curves[name].setData(days_known, values)
            plot.setXRange(first - margin, last + margin, padding=0)
            plot.getAxis("bottom").setTicks([[(n, f"{date.fromordinal(n):%d %b}") for n in ticks]])
            top = np.nanmax([1, *values, cap_ml if name == "fluid_ml" else 0])
            if name == "weight_g" and len(values):  # not from 0, so that a loss of a tenth shows
                plot.setYRange(0.95 * values.min(), 1.05 * top, padding=0)
            else:
                plot.setYRange(values.min(initial=0), round_up(top), padding=0.08)

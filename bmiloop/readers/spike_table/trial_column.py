"""Tells from a spike table's column of trials whether its times restart with each."""

import re

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.readers.table.cells import Rows
from bmiloop.readers.table.distinct import distinct_rows
from bmiloop.readers.table.layout import Layout

_TRIAL = re.compile(
    r"(trial|sweep|episode|repeat|repetition)s?(_?(id|no|nr|num|number|index|idx))?"
)


class TrialColumn:
    """On one clock, trials follow one another. If each has its own, their spikes are all mixed."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._index = next(
            (i for i, name in enumerate(layout.names) if _TRIAL.fullmatch(name)), None
        )
        self._n_spikes = self._n_trials = self._n_runs = 0

    def add(self, spikes: Rows, time_ns: Int64s) -> None:
        """Count the trials among these spikes, and the runs that they make in order of time."""
        if self._index is not None:
            firsts, trial = distinct_rows([spikes.column(self._index)])
            self._n_spikes += len(trial)
            self._n_trials += len(firsts)
            changes = np.diff(trial[np.argsort(time_ns, kind="stable")])
            self._n_runs += 1 + int(np.count_nonzero(changes))

    def check(self) -> None:
        """Refuse the table if its trials lie on top of one another."""
        is_mixed = self._n_runs > max(2.5 * self._n_trials, self._n_spikes / 4)
        if self._index is not None and is_mixed:
            raise InputError(
                f"In {self._layout.path}, the times restart with each "
                f"{self._layout.names[self._index]}, which would make every rate too high. Add "
                "each one's start to its times, so that all are on the recording's clock."
            )

"""Tells from each spike's trial whether times restart with every trial."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.errors import InputError

_TRIAL = re.compile(
    r"(spike_?)?(trial|sweep|episode|repeat|repetition|session|recording|day)s?"
    r"(_?(id|no|nr|num|number|index|idx))?",
    re.IGNORECASE,
)


def names_trials(column: str) -> bool:
    """Whether a column of this name says which trial, or which recording, each spike is from."""
    return bool(_TRIAL.fullmatch(column))


class TrialMix:
    """On one clock, trials follow one another. If each has its own, their spikes are all mixed."""

    def __init__(self, path: Path, column: str) -> None:
        self._path, self._column = path, column
        self._n_spikes = self._n_trials = self._n_runs = 0

    def add(self, trial: np.ndarray[Any, Any], times: np.ndarray[Any, Any]) -> None:
        """Count the trials among these spikes, and the runs that they make in order of time."""
        in_order = trial[np.argsort(times, kind="stable")]
        self._n_spikes += len(trial)
        self._n_trials += len(np.unique(trial))
        self._n_runs += 1 + int(np.count_nonzero(in_order[1:] != in_order[:-1]))

    def check(self) -> None:
        """Refuse the file if its trials lie on top of one another."""
        if self._n_runs > max(2.5 * self._n_trials, self._n_spikes / 4):
            raise InputError(
                f"In {self._path}, the times restart with each {self._column}, which would make "
                "every rate too high. Add each one's start to its times, so that all are on the "
                "recording's clock."
            )

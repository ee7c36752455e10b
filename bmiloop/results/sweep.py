"""A protocol's chance of success on the simulated cortex, over seeds and settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats

from bmiloop.arrays import Float64s
from bmiloop.errors import InputError
from bmiloop.protocol import Protocol
from bmiloop.results.numbers import Detail, Numbers
from bmiloop.rig.choice import load_offline

_MOST_RUNS = 100_000


@dataclass(frozen=True)
class Setting:
    """How often the target learned with one combination of the varied keys."""

    setting: str  # as in "window_ms=200, iti_ms=500"
    runs: int
    learned: int
    chance: float
    low: float  # Wilson's 95% interval
    high: float
    verdicts: Detail[list[bool]]  # of each run
    indices: Detail[Float64s]  # each run's change index in the last third


def vary_protocol(
    name: str, settings: Mapping[str, str], varied: Mapping[str, Sequence[str]], n_seeds: int
) -> dict[str, Protocol]:
    """Load the protocol with each combination of the varied keys, under a label that names it."""
    if n_seeds * math.prod(len(values) for values in varied.values()) > _MOST_RUNS:
        raise InputError(f"That is more than {_MOST_RUNS:,} runs. Use fewer seeds or values.")
    protocols = {}
    for values in product(*varied.values()):
        changes = dict(zip(varied, values, strict=True))
        label = ", ".join(f"{key}={value}" for key, value in changes.items()) or name
        protocols[label] = load_offline(name, {**settings, **changes})
    return protocols


def chance_of_learning(label: str, runs: Sequence[Numbers]) -> Setting:
    """Count the verdicts in some runs' conditioning results. No verdict counts as not learned."""
    verdicts = [bool(run["target"]["learned"]) for run in runs]
    learned = sum(verdicts)
    low, high = stats.binomtest(learned, len(runs)).proportion_ci(method="wilson")
    indices = np.array([run["target"]["delta_fr_last_third"] for run in runs], float)
    return Setting(label, len(runs), learned, learned / len(runs), low, high, verdicts, indices)

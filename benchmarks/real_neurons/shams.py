"""Sham sessions cut from real recordings, and effects planted in them."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import Block, Trial

HALVES = "tuning", "report", "all"


class Row(NamedTuple):
    """One row of the table. Each outcome is a claim: True, False, or None for "cannot tell"."""

    claim: str
    design: str  # as in "10 + 35 min"
    shams: list  # the outcomes with nothing planted
    planted: dict  # the outcomes with each effect, under a few words such as "rate doubled"


def share(outcomes):
    """The share of outcomes in which the claim was made."""
    return sum(outcome is True for outcome in outcomes) / len(outcomes)


def read_recordings(folder, half="all"):
    """Give each recording's spike trains in nanoseconds, by unit.

    The folder has an .npz for each recording, with an array for each unit of its intervals in ms.
    Every other file is for tuning the tests, and the rest for reporting on them.
    """
    paths = sorted(Path(folder).glob("*.npz"))
    chosen = {"tuning": paths[::2], "report": paths[1::2], "all": paths}[half]
    recordings = {}
    for path in chosen:
        with np.load(path) as units:
            recordings[path.stem] = {
                name: np.cumsum(units[name], dtype=np.int64) * NS_PER_MS for name in units
            }
    return recordings


def cut_blocks(*plan, start_min=0):
    """Lay blocks end to end, from the (label, kind, minutes) of each."""
    edges_min = start_min + np.cumsum([0, *(minutes for _, _, minutes in plan)])
    edges_ns = [round(minutes * NS_PER_MIN) for minutes in edges_min]
    return [Block(label, kind, *edges_ns[n : n + 2]) for n, (label, kind, _) in enumerate(plan)]


def sham_trials(blocks, rng, mean_s=6):
    """Fill all blocks but rest with rewarded trials, at times that owe nothing to the spikes."""
    trials = []
    for block in (block for block in blocks if block.kind != "rest"):
        start_ns = block.start_ns
        while True:
            stop_ns = start_ns + round(rng.uniform(0.6, 1.2) * mean_s * NS_PER_S)
            if stop_ns >= block.stop_ns:
                break
            phases_ns = [start_ns + (stop_ns - start_ns) * n // 6 for n in range(1, 5)]
            if block.kind != "movement":
                phases_ns = [None] * 4
            direction = str(rng.integers(8))
            trials.append(Trial(block.label, direction, start_ns, stop_ns, *phases_ns, stop_ns))
            start_ns = stop_ns + round(0.1 * mean_s * NS_PER_S)
    return trials


def as_dataset(trains, blocks, trials=(), members=None):
    """What `bmiloop analyze` would read from another rig's files. `members` make the target."""
    members = members or {}
    return Dataset(
        path=Path("sham"),
        trains=dict(trains),
        target=" ".join(members) or None,
        members=members,
        start_ns=0,
        stop_ns=max(int(train[-1]) for train in trains.values() if len(train)),
        blocks=list(blocks),
        trials=list(trials),
        missing=[],
        session=None,
        trial_sheet=None,
    )


def plant_gain(train, spans_ns, gain, rng):
    """Make a unit fire `gain` times as fast within the spans as outside them.

    Spikes are only removed, from whichever side must be slower. So the unit keeps its own drift,
    and the effect is no easier to see than a real one.
    """
    inside = np.zeros(len(train), bool)
    for start_ns, stop_ns in spans_ns:
        inside |= (start_ns <= train) & (train < stop_ns)
    kept = np.where(inside, min(gain, 1), min(1 / gain, 1))
    return train[rng.random(len(train)) < kept]


def plant_spikes(train, spans_ns, gain, rng):
    """Make a unit fire `gain` times as fast within the spans, and leave the rest as it was.

    The new spikes are copies of its own, moved by 2 to 10 s. So they have its bursts and its drift.
    """
    parts = [train]
    for start_ns, stop_ns in spans_ns:
        own = train[(start_ns <= train) & (train < stop_ns)] - start_ns
        for n in range(1, math.ceil(gain)):
            copy = (own + rng.integers(2 * NS_PER_S, 10 * NS_PER_S)) % (stop_ns - start_ns)
            parts.append(start_ns + copy[rng.random(len(copy)) < gain - n])
    return np.sort(np.concatenate(parts))

"""The cursor's paths in rewarded trials."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Float64s
from bmiloop.geometry import DIRECTIONS
from bmiloop.messages import HAND
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.results.dataset import Dataset
from bmiloop.results.in_force import protocol_at
from bmiloop.results.tables import Trial
from bmiloop.session.arrays import Session

_MOST_PATHS = 200  # in each panel


@dataclass(frozen=True)
class CursorPaths:
    """The cursor in the last rewarded trials of each block, from the go signal on."""

    distance_mm: float  # from the centre to each target
    paths_mm: dict[str, list[Float64s]]  # (sample, 3) for each trial, by the name of the block
    kinds: dict[str, str]  # of the same blocks


def trace_cursor(data: Dataset) -> CursorPaths:
    """Collect the cursor's path in rewarded trials."""
    session = data.require_session()
    groups = {name: group for name, group in group_rewards(data).items() if group.is_drawn}
    if not groups:
        raise NotEnoughData("no trial was rewarded.")
    # If the distance was changed on the way, the targets are drawn where they were last.
    last_ns = max(group.trials[-1].start_ns for group in groups.values())
    distance_mm = protocol_at(session, last_ns).movement.distance_mm
    paths_mm = {
        name: [_path_mm(session, group.kind, t, distance_mm) for t in group.trials[-_MOST_PATHS:]]
        for name, group in groups.items()
    }
    return CursorPaths(distance_mm, paths_mm, {name: group.kind for name, group in groups.items()})


def _path_mm(session: Session, kind: str, trial: Trial, distance_mm: float) -> Float64s:
    span_ns = [trial.go_ns or trial.start_ns, trial.stop_ns + 1]
    if kind == "movement" and HAND in session.signals:
        time_ns, hand = session.signals[HAND]
        return hand[slice(*np.searchsorted(time_ns, span_ns)), :3].astype(float)
    cursor = session.ticks["cursor"][slice(*np.searchsorted(session.ticks["time_ns"], span_ns))]
    way = DIRECTIONS[int(trial.direction) % 8] if trial.direction.isdecimal() else (0, 0, 0)
    return np.outer(np.append(0, cursor), way) * distance_mm

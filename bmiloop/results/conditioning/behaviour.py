"""What the cursor and the hand did, and how quick the rig was."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.jerk import jerk_around
from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.geometry import DIRECTIONS
from bmiloop.messages import ACCELERATION, HAND
from bmiloop.results.conditioning.blocks import SEGMENT_NS
from bmiloop.results.conditioning.reward_groups import group_rewards
from bmiloop.results.dataset import Dataset
from bmiloop.results.in_force import protocol_at
from bmiloop.results.numbers import Detail
from bmiloop.results.tables import Trial
from bmiloop.session.arrays import Session

_OFFSETS_NS = np.arange(-2000, 1001, 10) * NS_PER_MS
_MOST_PATHS = 200  # in each panel


@dataclass(frozen=True)
class CursorPaths:
    """The cursor in the last rewarded trials of each block, from the go signal on."""

    distance_mm: float  # from the centre to each target
    paths_mm: dict[str, list[Float64s]]  # (sample, 3) for each trial, by the name of the block
    kinds: dict[str, str]  # of the same blocks


@dataclass(frozen=True)
class Jerk:
    """The size of the accelerometer's derivative around the rewards of one or more blocks."""

    kind: str  # of block
    is_drawn: bool
    n_rewards: int
    times_s: Float64s  # from the reward
    mean_g_per_s: Float64s
    sem_g_per_s: Float64s
    before_reward_g_per_s: float  # the mean over the last 800 ms


@dataclass(frozen=True)
class Latency:
    """From the source having a window's last data to the tick being acted on, in microseconds."""

    median: float
    p99: float
    max: float
    minutes: Detail[Float64s]  # each tick's time in the session
    each_us: Detail[Float64s]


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


def measure_jerk(data: Dataset) -> dict[str, Jerk]:
    """Measure how much the hand moved around rewards, by block and by kind of block."""
    signal = data.require_session().signals.get(ACCELERATION)
    if signal is None or len(signal.time_ns) < 2:
        raise NotEnoughData("the session has no accelerometer.")
    before_reward = (_OFFSETS_NS >= -SEGMENT_NS) & (_OFFSETS_NS < 0)
    found: dict[str, Jerk] = {}
    for name, group in group_rewards(data).items():
        jerk = jerk_around(*signal, group.rewards_ns, _OFFSETS_NS)
        jerk = jerk[~np.isnan(jerk).any(axis=1)]
        if n := len(jerk):
            mean = jerk.mean(axis=0)
            sem = jerk.std(axis=0) / np.sqrt(max(n - 1, 1))
            times_s, level = _OFFSETS_NS / NS_PER_S, mean[before_reward].mean()
            found[name] = Jerk(group.kind, group.is_drawn, n, times_s, mean, sem, level)
    if not found:
        raise NotEnoughData("no reward has accelerometer samples around it.")
    return found


def measure_latency(data: Dataset) -> Latency:
    """Summarise the latency of a live run's ticks."""
    latencies = data.require_session().latencies
    if not len(latency_us := latencies["latency_ns"] / 1000):
        raise NotEnoughData("only a live run has a latency.")
    median, p99, most = np.percentile(latency_us, [50, 99, 100])
    minutes = (latencies["time_ns"] - data.start_ns) / NS_PER_MIN
    return Latency(median, p99, most, minutes, latency_us)


def _path_mm(session: Session, kind: str, trial: Trial, distance_mm: float) -> Float64s:
    span_ns = [trial.go_ns or trial.start_ns, trial.stop_ns + 1]
    if kind == "movement" and HAND in session.signals:
        time_ns, hand = session.signals[HAND]
        return hand[slice(*np.searchsorted(time_ns, span_ns)), :3].astype(float)
    cursor = session.ticks["cursor"][slice(*np.searchsorted(session.ticks["time_ns"], span_ns))]
    way = DIRECTIONS[int(trial.direction) % 8] if trial.direction.isdecimal() else (0, 0, 0)
    return np.outer(np.append(0, cursor), way) * distance_mm

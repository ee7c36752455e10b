"""The cursor and rewards of the session that a yoked protocol replays.

They enter the new session as an input, so it can be verified without the old one.
"""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import get_args

import numpy as np

from bmiloop.errors import InputError
from bmiloop.messages import BlockStart, Input, Reward, Tick, Yoke
from bmiloop.protocol import Protocol
from bmiloop.session.log import SessionLog

_TICKS = (
    "SELECT ticks.time_ns, cursor, ifnull(trial, 0) FROM ticks JOIN block_starts ON block = label "
    "WHERE kind = 'bmi' ORDER BY ticks.seq"
)


def read_yoke(protocol: Protocol) -> list[Yoke]:
    """One message if the protocol is yoked, and otherwise none."""
    if protocol.yoke is None:
        return []
    with closing(SessionLog(Path(protocol.yoke))) as log:
        if log.protocol.step_ms != protocol.step_ms:
            raise InputError(
                f"{protocol.yoke} ticked every {log.protocol.step_ms} ms. To be yoked to it, set "
                "step_ms to that."
            )
        log.check([BlockStart, Reward, Tick])  # SQL would pass over a garbled row in silence
        # Both sessions' blocks end by their own clocks, so what did not count there is left out.
        idle_ns = set(_idle_ticks_ns(log))
        if not (rows := [row for row in log.query(_TICKS) if row[0] not in idle_ns]):
            raise InputError(f"{protocol.yoke} has no BMI block to be yoked to. Name another.")
        rewards = log.query("SELECT time_ns FROM rewards WHERE cause IN ('bmi', 'free', 'yoked')")
        rewards_ns = np.array([time_ns for (time_ns,) in rewards], np.int64)
        if log.damage:
            raise InputError(f"{protocol.yoke} is damaged, so its rewards are not all known.")
    time_ns, cursor, trial = zip(*rows, strict=True)
    rewarded = np.flatnonzero(np.isin(time_ns, rewards_ns)).astype(np.int32)
    return [Yoke(np.array(cursor, np.float64), np.array(trial, np.int32), rewarded)]


def _idle_ticks_ns(log: SessionLog) -> Iterator[int]:
    """The ticks at which the block's clock stood still, as in a pause or an outage."""
    from bmiloop.engine.engine import Engine  # it loads numba, which reading does without

    engine = Engine(log.protocol, log.meta.seed, log.meta.rules_version)
    for _, entry in log.entries(get_args(Input)):
        for decision in engine.stream(entry) if isinstance(entry, Input) else ():
            if isinstance(decision, Tick) and not engine.state().clock_runs:
                yield decision.time_ns

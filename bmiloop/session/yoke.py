"""The cursor and rewards of the session that a yoked protocol replays.

They enter the new session as an input, so it can be verified without the old one.
"""

from contextlib import closing
from pathlib import Path

import numpy as np

from bmiloop.errors import InputError
from bmiloop.messages import Yoke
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
        if not (rows := list(log.query(_TICKS))):
            raise InputError(f"{protocol.yoke} has no BMI block to be yoked to. Name another.")
        rewards = log.query("SELECT time_ns FROM rewards WHERE cause IN ('bmi', 'free', 'yoked')")
        rewards_ns = np.array([time_ns for (time_ns,) in rewards], np.int64)
        if log.damage:
            raise InputError(f"{protocol.yoke} is damaged, so its rewards are not all known.")
    time_ns, cursor, trial = zip(*rows, strict=True)
    rewarded = np.flatnonzero(np.isin(time_ns, rewards_ns)).astype(np.int32)
    return [Yoke(np.array(cursor, np.float64), np.array(trial, np.int32), rewarded)]

"""The subject's hand, as the movement task and the movement veto both see it."""

from collections.abc import Iterator
from typing import NamedTuple

from bmiloop.clock import NS_PER_MS
from bmiloop.geometry import Point
from bmiloop.messages import Samples

HAND_LOST_NS = 250 * NS_PER_MS  # in a longer silence, the hand could have left and come back
SPEED_SPAN_NS = 30 * NS_PER_MS  # between neighbouring samples, sensor noise looks like speed


class HandSample(NamedTuple):
    """Where the hand is, and how hard it grips."""

    time_ns: int
    position_mm: Point
    grip_n: float


def hand_samples(samples: Samples) -> Iterator[HandSample]:
    """Each sample of a batch of the hand's signal."""
    rows = samples.data.reshape(-1, 4).tolist()
    for time_ns, (x, y, z, grip_n) in zip(samples.time_ns.tolist(), rows, strict=True):
        yield HandSample(time_ns, (x, y, z), grip_n)

"""What turns one kind of stream into spikes or samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmiloop.arrays import Bools, Int32s, Int64s
from bmiloop.messages import Samples
from bmiloop.units import Unit

from .faults import Fault, Incident
from .samples import Chunk, Timed, floor_ns


@dataclass
class Reading:
    """What some samples held: spikes or analog samples, and whatever was wrong with them."""

    incidents: list[Incident]
    time_ns: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    unit: Int32s = field(default_factory=lambda: np.empty(0, np.int32))
    samples: list[Samples] = field(default_factory=list)


class Reader(ABC):
    """Reads one kind of stream. `description` says how, in words for the user."""

    bin_ns = 0  # stays 0 unless the stream has binned counts
    binned_until_ns: int | None = None  # the end of the last bin

    def __init__(self, description: str) -> None:
        self.description = description
        self.units: list[Unit] = []

    def times_ns(self, chunk: Chunk) -> Int64s:
        """When each sample was complete, on the sender's clock."""
        return floor_ns(chunk.stamps_s)

    def check(self, chunk: Chunk) -> None:  # noqa: B027
        """Before the session: raise if these samples show that it is the wrong stream."""

    @abstractmethod
    def read(self, timed: Timed) -> Reading:
        """Read one or more samples, which are already on the session's clock."""


def is_whole(values: np.ndarray[Any, Any], most: int) -> Bools:
    """Which values are whole numbers from 0 to `most`."""
    return np.asarray((values >= 0) & (values <= most) & (values == np.floor(values)))


def spanning(fault: Fault, time_ns: Int64s, before_ns: int = 0) -> list[Incident]:
    """An incident that covers these times, if there are any."""
    if not len(time_ns):
        return []
    return [Incident(fault, int(time_ns.min()) - before_ns, int(time_ns.max()) + 1)]

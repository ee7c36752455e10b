"""Which of a source's frames can be used, given that it or the engine may have been restarted."""

from collections import deque

from msgspec.structs import replace

from bmiloop.graph.wire import Data
from bmiloop.messages import Connected, NewUnit

_MOST_HELD = 3000


def is_greeting(data: Data) -> bool:
    """Whether this is the frame in which a source says who it is, and lists its units."""
    return bool(data.messages) and isinstance(data.messages[0], Connected)


class FrameOrder:
    """Holds one source's frames back until its greeting has been heard.

    Spikes name their unit by its place in the source's own list. So they mean nothing to a hub
    that has missed the greeting, or a later frame that may have added to the list.
    """

    def __init__(self) -> None:
        self.epoch: int | None = None  # of the greeting that was heard; None if one is needed
        self._last_heard = self._last_used = 0  # frames' numbers
        self._held: deque[Data] = deque(maxlen=_MOST_HELD)

    def admit(self, data: Data) -> list[Data]:
        """The frames that can be used now that this one has come, oldest first."""
        if not self._is_cut_off(data):
            self._last_heard = data.number
            return [data]
        if not is_greeting(data):
            if data.epoch == self.epoch:
                self.epoch = None
            self._held.append(data)
            return []
        # The greeting lists every unit so far, so the held frames need not announce any.
        held = [_without_units(frame) for frame in self._held if frame.epoch == data.epoch]
        self._held.clear()
        self.epoch, self._last_heard = data.epoch, data.number
        return [data, *held]

    def follows_hole(self, frame: Data) -> bool:
        """Call this with each admitted frame in turn: whether frames before it were lost."""
        if is_greeting(frame):
            return False
        previous, self._last_used = self._last_used, frame.number
        return frame.number > previous + 1

    def _is_cut_off(self, data: Data) -> bool:
        """Whether this frame comes from a new start of the source, or after lost frames."""
        return data.epoch != self.epoch or data.number > self._last_heard + 1


def _without_units(data: Data) -> Data:
    return replace(data, messages=[m for m in data.messages if not isinstance(m, NewUnit)])

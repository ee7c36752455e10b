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
        self._last_number = 0
        self._held: deque[Data] = deque(maxlen=_MOST_HELD)

    def needs_greeting(self, data: Data) -> bool:
        """Whether this frame comes from a new start of the source, or after lost frames."""
        if data.epoch != self.epoch:
            return True
        return self._last_number > 0 and data.number > self._last_number + 1

    def admit(self, data: Data) -> list[Data]:
        """The frames that can be used now that this one has come, oldest first."""
        if not self.needs_greeting(data):
            self._last_number = data.number or self._last_number
            return [data]
        if not is_greeting(data):
            if data.epoch == self.epoch:
                self.epoch = None
            self._held.append(data)
            return []
        # The greeting lists every unit so far, so the held frames need not announce any.
        frames = [data, *(_without_units(held) for held in self._held if held.epoch == data.epoch)]
        self.epoch, self._last_number = data.epoch, frames[-1].number
        self._held.clear()
        return frames


def _without_units(data: Data) -> Data:
    return replace(data, messages=[m for m in data.messages if not isinstance(m, NewUnit)])

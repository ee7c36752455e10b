"""The unlogged route: waveforms to the recorder, and pictures of them from there to a console."""

from collections import deque
from collections.abc import Iterator

from bmiloop.codec import encode
from bmiloop.engine.engine import Engine
from bmiloop.graph.hub.actions import Send
from bmiloop.graph.wire import RECORDER, Look, Portraits, Shapes
from bmiloop.messages import Waveforms
from bmiloop.session.interest import InterestFinder

_MOST_WAITING = 128


class WaveformRoute:
    """Holds these frames until the hub has time for them. It drops the oldest if it has none."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._interest = InterestFinder(engine.protocol.needed_units)
        self._waiting: deque[Waveforms | Look | Portraits] = deque(maxlen=_MOST_WAITING)

    def add(self, item: Waveforms | Look | Portraits) -> None:
        """Take waveforms in the session's terms, a console's question or the recorder's answer."""
        self._waiting.append(item)

    def pass_on(self, recorder_keeps_up: bool) -> Iterator[Send]:
        """Send what waits. Nothing is piled on a recorder that is behind with the log."""
        while self._waiting:
            item = self._waiting.popleft()
            if isinstance(item, Portraits):
                yield Send(item.viewer, encode(item))
            elif recorder_keeps_up and isinstance(item, Look):
                yield Send(RECORDER, encode(item))
            elif recorder_keeps_up and isinstance(item, Waveforms):
                interest = self._interest.find(self._engine.state())
                yield Send(RECORDER, encode(Shapes(item, interest)))

"""A unit's spikes, heard as clicks."""

from typing import Any

from bmiloop.rig.sound import Render, play_sound

from ..model.clicks import LONGEST_DELAY_NS, Clicks
from ..model.feeds import Feed


class Speaker:
    """Plays one unit's spikes on this computer's sound output, while it is open."""

    def __init__(self) -> None:
        self._stream: Any = None
        self._clicks: Clicks | None = None
        self._heard_ns = 0

    def open(self) -> None:
        """Raise if there is no sound."""
        self._stream = play_sound(self._begin, latency="high")

    def close(self) -> None:
        """Fall silent."""
        if self._stream:
            self._stream.close()
        self._stream = self._clicks = None

    def play(self, feed: Feed, unit: int | None) -> None:
        """Queue what the unit has fired since the last call."""
        start_ns, self._heard_ns = max(self._heard_ns, feed.now_ns - LONGEST_DELAY_NS), feed.now_ns
        if self._clicks and unit is not None and start_ns < feed.now_ns:
            train_ns = feed.recent.train([unit], start_ns, feed.now_ns)
            self._clicks.add(train_ns, start_ns, feed.now_ns)

    def _begin(self, samples_per_s: float) -> Render:
        self._clicks = Clicks(samples_per_s)
        return self._clicks.take

"""Packet loss, from the running balance of what the device says it sent and what came."""

from collections import deque


class Balance:
    """Packets often land one interval late, so only a deficit that lasts is a loss."""

    def __init__(self, lasting_monitors: int) -> None:
        self._recent: deque[tuple[int, int]] = deque(maxlen=lasting_monitors)
        self._deficit: int | None = None
        self._counter: int | None = None
        self._sound_ns = 0  # when the balance last held, before all of `_recent`
        self.received = 0  # since the last monitor
        self.lost = 0

    def restart(self) -> None:
        self._deficit = self._counter = None
        self._recent.clear()

    def take_monitor(self, sent: int, counter: int | None, now_ns: int) -> int | None:
        """If packets have gone missing, give a time before the first of them."""
        received, self.received = self.received, 0
        previous, self._counter = self._counter, counter
        if self._deficit is None or not sent:
            self._deficit, self._sound_ns = 0, now_ns
            return None
        if counter is not None and previous is not None and (counter - previous) % 2**32 != 1:
            return self._settle(1, now_ns)
        if len(self._recent) == self._recent.maxlen:
            self._sound_ns = self._recent[0][1]
        self._deficit += sent - received
        self._recent.append((self._deficit, now_ns))
        deficits = [deficit for deficit, _ in self._recent]
        # A surplus means that a monitor was lost, or that packets came twice.
        lasting = max(min(deficits), -max(deficits))
        if lasting > 0 and len(deficits) == self._recent.maxlen:
            return self._settle(lasting, now_ns)
        return None

    def _settle(self, lost: int, now_ns: int) -> int:
        since_ns, self._sound_ns, self._deficit = self._sound_ns, now_ns, 0
        self._recent.clear()
        self.lost += lost
        return since_ns

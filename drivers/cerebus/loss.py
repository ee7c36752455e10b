"""Finding lost packets, which carry no sequence numbers."""

from collections import deque


class LossDetector:
    """Keeps a running balance of the packets that the device sent and those that came.

    Every 10 ms, a monitor packet says how many were sent since the last. A packet often arrives
    just after the monitor that counted it, so a deficit is a loss only once it has lasted for
    `lasting_monitors` of them.
    """

    def __init__(self, lasting_monitors: int) -> None:
        self._recent: deque[tuple[int, int]] = deque(maxlen=lasting_monitors)  # deficit, time
        self._deficit: int | None = None
        self._counter: int | None = None
        self._balanced_ns = 0  # when the balance last held, before all of `_recent`
        self.received = 0  # since the last monitor
        self.lost = 0

    def restart(self) -> None:
        """Start the balance afresh, after a break that is already known."""
        self._deficit = self._counter = None
        self._recent.clear()

    def take_monitor(self, sent: int, counter: int | None, now_ns: int) -> int | None:
        """Take a monitor. If packets have gone missing, give a time before the first of them."""
        received, self.received = self.received, 0
        previous, self._counter = self._counter, counter
        if self._deficit is None or not sent:
            self._deficit = 0
            self._balanced_ns = now_ns
            return None
        if counter is not None and previous is not None and (counter - previous) % 2**32 != 1:
            return self._declare_loss(1, now_ns)  # monitors are numbered, and one is missing
        if len(self._recent) == self._recent.maxlen:
            self._balanced_ns = self._recent[0][1]
        self._deficit += sent - received
        self._recent.append((self._deficit, now_ns))
        deficits = [deficit for deficit, _ in self._recent]
        # A surplus means that a monitor was lost, or that packets came twice.
        lasting = max(min(deficits), -max(deficits))
        if lasting > 0 and len(deficits) == self._recent.maxlen:
            return self._declare_loss(lasting, now_ns)
        return None

    def _declare_loss(self, lost: int, now_ns: int) -> int:
        since_ns, self._balanced_ns = self._balanced_ns, now_ns
        self._deficit = 0
        self._recent.clear()
        self.lost += lost
        return since_ns

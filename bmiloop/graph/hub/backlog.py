"""Tell a backlog from fresh data, when there is no earlier time to measure it against."""

_STEADY_STEPS = 4


class BacklogDetector:
    """Notices that a source's clock is running far ahead of the host's.

    Lateness is measured against the quickest batch so far. But a hub or a source that has just
    started may begin in the middle of a backlog. Each batch is then the quickest yet, and would
    pass for being on time, however old it is.
    """

    def __init__(self, step_ns: int) -> None:
        self._step_ns = step_ns
        self._offset_ns: int | None = None  # the least offset, when the present run began
        self._from_ns = 0  # the watermark at which it began
        self.is_draining = False

    def observe(self, watermark_ns: int, arrived_ns: int, least_offset_ns: int) -> None:
        """Take a batch, with the least offset between the two clocks that is known with it."""
        if self._offset_ns is not None:
            gain_ns = self._offset_ns - (arrived_ns - watermark_ns)
            if gain_ns > self._step_ns:
                self.is_draining = True
            elif -gain_ns > self._step_ns:
                pass  # A late batch cannot show that a backlog is over.
            elif watermark_ns - self._from_ns >= _STEADY_STEPS * self._step_ns:
                self.is_draining = False
            else:
                return
        self._offset_ns, self._from_ns = least_offset_ns, watermark_ns

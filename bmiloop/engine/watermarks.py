"""The engine's clock: how far every spike source has promised that its data are complete."""


class Watermarks:
    """The newest watermark of each spike source, and the time that all of them have passed."""

    def __init__(self) -> None:
        self._expected: set[str] = set()
        self._latest_ns: dict[str, int] = {}
        self.has_started = False
        self.start_ns = self.now_ns = 0

    def expect(self, source: str) -> None:
        """Do not start the clock until this source has sent a watermark."""
        self._expected.add(source)

    def knows(self, source: str) -> bool:
        """Whether this source gives spikes."""
        return source in self._expected or source in self._latest_ns

    def take(self, source: str, watermark_ns: int) -> None:
        """Move one source on. Neither its watermark nor the clock ever goes back."""
        latest_ns = self._latest_ns
        if source not in latest_ns and not self.has_started:
            # Windows are full only from the moment that the last source began.
            self.start_ns = max(self.start_ns, watermark_ns) if latest_ns else watermark_ns
            self.now_ns = self.start_ns
        latest_ns[source] = max(latest_ns.get(source, watermark_ns), watermark_ns)
        self.has_started = self.has_started or self._expected <= latest_ns.keys()
        if self.has_started:
            self.now_ns = max(self.now_ns, min(latest_ns.values()))

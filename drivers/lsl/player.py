"""The emulator's logic: which streams a source makes, and what each sends when. It does no I/O."""

from collections.abc import Iterator
from itertools import chain, islice

from bmiloop.clock import NS_PER_MS, NS_PER_S, round_up_to_step
from bmiloop.errors import InputError
from bmiloop.messages import CHANNELS, FromSource, Samples, Spikes
from bmiloop.rig.emulation import Emulation, FaultyLink
from bmiloop.rig.source import batches

from .feeds import ArmFeed, CountFeed, EventFeed
from .samples import Timed

_PREVIEW_BATCHES = 12  # enough to see whether the source has an arm


class Player:
    """Plays a source as a stream of spikes or counts, and a second stream if it has an arm."""

    def __init__(self, emulation: Emulation, name: str, bin_ms: int | None) -> None:
        self._emulation = emulation
        source = emulation.source
        rest = batches(source)
        preview = _preview(rest)
        self._batches = chain(preview, rest)
        seen = list(chain.from_iterable(preview))
        start_ns = next((m.watermark_ns for m in seen if isinstance(m, Spikes)), None)
        if start_ns is None or not source.units:
            address = source.setup.address
            raise InputError(f"{address} has no spikes to serve. Choose another source.")
        self._start_ns = start_ns
        self.now_ns = start_ns  # on the source's clock

        self.feeds: list[EventFeed | CountFeed | ArmFeed] = []
        if bin_ms:
            self.feeds.append(CountFeed(name, source.units, bin_ms * NS_PER_MS, start_ns))
        else:
            self.feeds.append(EventFeed(name, source.units))
        signals = {message.signal for message in seen if isinstance(message, Samples)}
        if arm := [signal for signal in CHANNELS if signal in signals]:
            self.feeds.append(ArmFeed(f"{name}-hand", arm))

    def choose_offset_ns(self, lsl_now_ns: int) -> int:
        """Give the LSL time of the source's time 0, if playing is to start about now.

        It is a whole number of steps, so that a session's windows are those of the source itself.
        """
        step_ns = self._emulation.source.setup.protocol.step_ns
        return round_up_to_step(lsl_now_ns - self._start_ns, step_ns)

    def play(self, offset_ns: int) -> Iterator[tuple[int, list[list[Timed]]]]:
        """For each batch of the source, give the LSL time when it is due and each feed's chunks."""
        faults, seed = self._emulation.faults, self._emulation.source.setup.seed
        links = [FaultyLink[Timed](faults, seed + n) for n in range(len(self.feeds))]
        stamp_offset_ns, reset_s = offset_ns, faults.reset_s
        for messages in self._batches:
            if reset_s is not None and self.now_ns - self._start_ns >= reset_s * NS_PER_S:
                stamp_offset_ns = -self.now_ns
                reset_s = None
            watermarks_ns = (m.watermark_ns for m in messages if isinstance(m, Spikes))
            self.now_ns = max([self.now_ns, *watermarks_ns])
            elapsed_s = (self.now_ns - self._start_ns) / NS_PER_S
            arrivals = []
            for feed, link in zip(self.feeds, links, strict=True):
                chunks = [Timed(c.values, c.time_ns + stamp_offset_ns) for c in feed.take(messages)]
                arrivals.append(link.carry(chunks, elapsed_s))
            yield self.now_ns + offset_ns, arrivals


def _preview(stream: Iterator[list[FromSource]]) -> list[list[FromSource]]:
    preview = []
    for messages in stream:
        preview.append(messages)
        if any(isinstance(message, Spikes) for message in messages):
            break
    return [*preview, *islice(stream, _PREVIEW_BATCHES)]

"""From the plugin's numbered messages to spikes, watermarks and gaps on one unbroken clock."""

from collections.abc import Callable, Iterator
from itertools import compress

import numpy as np

from bmiloop.clock import NS_PER_S, round_up_to_step
from bmiloop.messages import FromSource, Gap, Samples, Spikes
from bmiloop.rig.clocks import ClockOffset

from ..gaps import GapCause
from ..waveforms import WaveformQueue
from .waveforms import Sampled, form_of, to_counts
from .wire import Block, Edge, Spike

# The Spike Detector leaves the last 100 samples of a block to be searched with the next.
_GUARD_SAMPLES = 150

_MAX_LEAD_NS = 10 * NS_PER_S  # sample numbers that outrun the host's clock by more have jumped
_MOST_WAITING = 100_000
_KEPT_LINES = (1 << 24) - 1  # a float32 holds no more bits exactly


_LOST = GapCause(
    "messages from Open Ephys were lost",
    "Select just one channel in the ZMQ Interface, and check the network.",
)
_RESTARTED = GapCause(
    "acquisition was restarted", "Check that the target is still the same neuron."
)
_JUMPED = GapCause(
    "the sample numbers jumped", "Check the acquisition board and the GUI's CPU load."
)
_LOOPED = GapCause(
    "the sample numbers began again, as when the File Reader loops",
    "With the File Reader that is no fault, and a longer file has fewer gaps.",
)
_STRAY = GapCause("events came with impossible sample numbers", "Check the signal chain.")


class Timeline:
    """Holds spikes and TTL events until the next block's header says how far time has come.

    `unit_of` gives a spike's index among the source's units. `signals` has the name under which
    each processor's TTL lines are logged.
    """

    def __init__(self, source: str, step_ns: int, unit_of: Callable[[Spike], int]) -> None:
        self._source = source
        self._step_ns = step_ns
        self._unit_of = unit_of
        self._number: int | None = None
        self._block: Block | None = None
        self._waiting: list[Spike | Edge] = []
        self._cause: GapCause | None = None  # since the last block
        self._restarted = False
        self._clock = ClockOffset()
        self._offset_ns = 0
        self._start_ns = 0
        self._end_ns = 0
        self._watermark_ns = 0
        self.waveforms = WaveformQueue(step_ns, form_of, to_counts)
        self.signals: dict[int, str] = {}
        self.last_cause: GapCause | None = None  # of a gap

    def note_loss(self, cause: GapCause) -> None:
        """Put a gap before the next block. If there are several reasons, it gives the first."""
        self._cause = self._cause or cause

    def take(
        self, number: int, item: Block | Spike | Edge | None, host_ns: int
    ) -> list[FromSource]:
        """Take a decoded message. If it is a new block, give all that has waited for it."""
        if self._number is not None and number <= self._number:
            self._restarted = True
            self._waiting.clear()
        elif self._number is not None and number > self._number + 1:
            self.note_loss(_LOST)
        self._number = number
        if isinstance(item, Block):
            if self._block is None:
                return self._start(item, host_ns)
            # Each selected channel repeats the same header, and only the first of them counts.
            if item != self._block or self._restarted:
                return self._advance(self._block, item, host_ns)
        elif item and len(self._waiting) < _MOST_WAITING:
            self._waiting.append(item)
        elif item:
            self.note_loss(_LOST)
        return []

    def _start(self, block: Block, host_ns: int) -> list[FromSource]:
        """Listening began somewhere within this block, so only what follows it is whole."""
        self._waiting.clear()
        self._start_ns = self._time_ns(block.sample_num + block.num_samples, block)
        self._watermark_ns = self._start_ns
        return [self._end_block(block, host_ns)]

    def _advance(self, previous: Block, block: Block, host_ns: int) -> list[FromSource]:
        expected = previous.sample_num + previous.num_samples
        end = block.sample_num + block.num_samples
        now_ns = host_ns - (self._clock.ns or 0)
        if (
            self._restarted
            or block.sample_rate != previous.sample_rate
            or block.sample_num < expected
            or self._time_ns(block.sample_num, block) > max(now_ns, self._end_ns) + _MAX_LEAD_NS
        ):
            self._cause = _JUMPED
            if self._restarted:
                self._cause = _RESTARTED
            elif block.sample_num < expected:
                self._cause = _LOOPED
            self._shift_clock(block, now_ns)
            earliest = block.sample_num
        else:
            if block.sample_num != expected:
                self.note_loss(_JUMPED)
            earliest = expected - int(block.sample_rate)  # a merely late spike is still recorded
        credible = [e for e in self._waiting if earliest <= e.sample_num < end + _GUARD_SAMPLES]
        if len(credible) < len(self._waiting):
            self.note_loss(_STRAY)
        self._waiting = credible

        messages: list[FromSource] = []
        if cause := self._cause:
            stop_ns = self._time_ns(end, block)
            messages.append(Gap(self._source, self._watermark_ns, stop_ns, cause.reason))
            self.last_cause = cause
        messages += self._gather_edges(block)
        self._watermark_ns = max(self._watermark_ns, self._time_ns(end - _GUARD_SAMPLES, block))
        return [*messages, self._end_block(block, host_ns)]

    def _gather_edges(self, block: Block) -> Iterator[Samples]:
        """Each processor has a word of its own, so each is a signal of its own."""
        edges_of: dict[int, list[Edge]] = {}
        for event in self._waiting:
            if isinstance(event, Edge):
                edges_of.setdefault(event.source_node, []).append(event)
        for node, edges in edges_of.items():
            name = f"digital_in_{node}" if self.signals else "digital_in"
            time_ns = np.array([self._time_ns(edge.sample_num, block) for edge in edges], np.int64)
            data = np.array([edge.lines & _KEPT_LINES for edge in edges], np.float32)
            yield Samples(self._source, self.signals.setdefault(node, name), time_ns, data)

    def _shift_clock(self, block: Block, now_ns: int) -> None:
        """Shift the clock by whole steps, so that the break lasts as long as it really did."""
        shift_ns = max(
            self._end_ns - self._time_ns(block.sample_num, block),
            now_ns - self._time_ns(block.sample_num + block.num_samples, block),
        )
        self._offset_ns += round_up_to_step(shift_ns, self._step_ns)

    def _end_block(self, block: Block, host_ns: int) -> Spikes:
        spikes = [event for event in self._waiting if isinstance(event, Spike)]
        time_ns = np.array([self._time_ns(spike.sample_num, block) for spike in spikes], np.int64)
        unit = np.array([self._unit_of(spike) for spike in spikes], np.int32)
        self._block = block
        self._waiting = []
        self._cause = None
        self._restarted = False
        self._end_ns = self._time_ns(block.sample_num + block.num_samples, block)
        self._clock.observe(self._end_ns, host_ns)
        kept = time_ns >= self._start_ns
        batch = Spikes(self._source, self._watermark_ns, time_ns[kept], unit[kept])
        self.waveforms.add(batch, [Sampled(s, block.sample_rate) for s in compress(spikes, kept)])
        return batch

    def _time_ns(self, sample: int, block: Block) -> int:
        samples, seconds = block.sample_rate.as_integer_ratio()
        return sample * seconds * NS_PER_S // samples + self._offset_ns

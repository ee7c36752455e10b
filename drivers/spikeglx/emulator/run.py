"""An emulated run: a source's voltage as a probe acquires it, with faults. It does no I/O."""

import random
from collections.abc import Iterator

import numpy as np

from bmiloop.arrays import Int16s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S, to_ns
from bmiloop.rig.emulation import Episode, Faults
from bmiloop.rig.voltage import VoltageSource

from ...voltage_queue import SourceQueue
from .model import ModelOptions

_ZERO_FILLED = 0x0800
_SYNC_WAVE = 0x0040  # high for half of every second
_READ_AHEAD_NS = 10 * NS_PER_MS  # no more, so that a simulated subject feels rewards promptly
_LOST_AT_ONCE_NS = 10 * NS_PER_MS
_BETWEEN_RUNS_S = 1
_LINGER_NS = NS_PER_S  # after the source's end, so that a client can fetch the last of it
_UV_PER_COUNT_OF_FLOATS = 0.195


class Run:
    """Keeps the last seconds of the stream. Call `advance` before asking it anything.

    A `place` numbers the samples as the source does. The stream's own numbers are the same, until
    a new run counts from 0 again.
    """

    def __init__(self, source: VoltageSource, faults: Faults, options: ModelOptions) -> None:
        self._seed = source.setup.seed
        self._faults = faults
        self._options = options
        self._queue = SourceQueue(source)
        self.probe = probe = source.probe
        self.uv_per_count = probe.uv_per_count
        self.max_int = min(int(probe.rail) + 1, 32_768)
        if probe.dtype != "int16":
            self.uv_per_count = np.full_like(probe.uv_per_count, _UV_PER_COUNT_OF_FLOATS)
            self.max_int = 32_768
        self._start = self._stop = self._queue.first_sample  # the places of all that is acquired
        self._zero = min(self._start, 0)  # the place that has the number 0
        self._began_ns: int | None = None
        # Each row has the channels and a status word.
        n_kept = probe.sample_at(to_ns(options.history_s))
        self._history = np.zeros((n_kept, len(probe.electrodes) + 1), np.int16)
        self.is_running = True

    @property
    def count(self) -> int:
        """The number that the next sample will get."""
        return self._stop - self._zero if self.is_running else 0

    @property
    def first_sample(self) -> int:
        return max(self._start - self._zero, 0)

    def begin(self, now_ns: int) -> None:
        """Start the clock, unless it runs already."""
        if self._began_ns is None:
            self._began_ns = now_ns

    def source_time_ns(self, now_ns: int) -> int:
        """The time on the source's clock, even if the source has fallen behind it."""
        return self.probe.time_ns(self._start) + self._elapsed_ns(now_ns)

    def wait_for_ns(self, count: int, now_ns: int) -> int:
        """How long it is until the stream should have reached this count."""
        return self.probe.time_ns(count + self._zero) - self.source_time_ns(now_ns)

    def next_read_ns(self, now_ns: int) -> int | None:
        """When `read_source` is due, if it ever is as things stand."""
        if self._queue.has_ended or self._began_ns is None:
            return None
        return now_ns + self._left_ns(now_ns) - _READ_AHEAD_NS

    def is_over(self, now_ns: int) -> bool:
        """Whether the source has ended, and all of it has been on offer for a while."""
        return self._queue.has_ended and self._left_ns(now_ns) < -_LINGER_NS

    def read_source(self) -> None:
        """Take the source's next voltage."""
        self._queue.read()

    def advance(self, now_ns: int) -> None:
        """Acquire each sample whose time has passed."""
        elapsed_ns, faults = self._elapsed_ns(now_ns), self._faults
        if faults.delay and faults.delay.holds(elapsed_ns / NS_PER_S):
            elapsed_ns = to_ns(faults.delay.start_s)
        stop = min(self._start + self.probe.sample_at(elapsed_ns + 1) - 1, self._queue.stop or 0)
        if stop > self._stop:
            self._acquire(max(self._stop, stop - len(self._history)), stop)
        if faults.reset_s is not None:
            stopped, restarted = self._places(Episode(faults.reset_s, _BETWEEN_RUNS_S))
            self.is_running = not stopped <= self._stop < restarted
            if self._stop >= restarted:
                self._zero = restarted

    def fetch(self, first: int, most: int) -> Int16s | None:
        """Up to so many samples from this number on, or None if they are too old."""
        place = first + self._zero
        if place < max(self._stop - len(self._history), self._start):
            return None
        return self._history[self._rows(min(place, self._stop), min(place + most, self._stop))]

    def _acquire(self, start: int, stop: int) -> None:
        rows = np.zeros((stop - start, self._history.shape[1]), np.int16)
        rows[:, -1] = _ZERO_FILLED  # which stays wherever the source has no samples
        for first, counts, *_ in self._queue.take_before(stop):
            counts = counts[max(start - first, 0) :]
            real = rows[max(first - start, 0) :][: len(counts)]
            if counts.dtype != np.int16:
                scaled = counts * (self.probe.uv_per_count / self.uv_per_count)
                counts = np.rint(np.nan_to_num(scaled)).clip(-self.max_int, self.max_int - 1)
            is_sync_high = self.probe.time_ns(first) % NS_PER_S < NS_PER_S // 2
            real[:, :-1], real[:, -1] = counts, _SYNC_WAVE * is_sync_high
        for first, last, status in self._zeros(start, stop):
            zeros = rows[max(first - start, 0) : max(last - start, 0)]
            zeros[:, :-1], zeros[:, -1] = 0, status
        self._history[self._rows(start, stop)], self._stop = rows, stop

    def _zeros(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """The planted stretches of zeros that may touch these places, with their status word."""
        faults, options = self._faults, self._options
        if options.zeros_at_s is not None:
            yield *self._places(Episode(options.zeros_at_s, options.zeros_for_s)), 0
        if faults.silence:
            yield *self._places(faults.silence), _ZERO_FILLED
        if faults.loss:
            size = self.probe.sample_at(_LOST_AT_ONCE_NS)
            for block in range(start // size, stop // size + 1):
                if random.Random(f"{self._seed} {block}").random() < faults.loss:
                    yield block * size, (block + 1) * size, _ZERO_FILLED

    def _places(self, episode: Episode) -> tuple[int, int]:
        start, length = (self.probe.sample_at(to_ns(seconds)) for seconds in episode)
        return self._start + start, self._start + start + length

    def _rows(self, start: int, stop: int) -> Int64s:
        return np.arange(start, stop) % len(self._history)

    def _elapsed_ns(self, now_ns: int) -> int:
        return 0 if self._began_ns is None else now_ns - self._began_ns

    def _left_ns(self, now_ns: int) -> int:
        return self.probe.time_ns(self._queue.stop or 0) - self.source_time_ns(now_ns)

"""Turns the timestamps of a NEV file into times that never run backwards.

A timestamp can be lower than the one before it for three reasons:

- Packets are saved a little out of order, or a few of them are held up. Their times stand.
- A 32-bit counter wraps, after 39.8 hours at 30 kHz. It is unwrapped exactly.
- The clock is reset. Later times are moved on by whole steps, so ticks keep their phase.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S, format_seconds, round_up_to_step
from bmiloop.readers.damage import damaged
from bmiloop.readers.nev.packets import COMMENT, FORMAT, Header, Packets
from bmiloop.readers.recording import Break

_WRAP_TICKS = 1 << 32
_WRAP_MARGIN_TICKS = 1 << 24  # the longest silence across a wrap: 9 minutes at 30 kHz
_LOOKAHEAD_PACKETS = 64
_MAX_RESETS = 1000


class Timeline:
    """Gives a file's packets their times, and lists the clock's resets in `resets`."""

    def __init__(self, header: Header, step_ns: int) -> None:
        self.resets: list[Break] = []
        self._header = header
        self._step_ns = step_ns
        self._disorder_ticks = header.clock_hz  # a fall of up to a second is no reset
        self._wrapped_ticks = 0
        self._offset_ns = 0
        self._newest_ns = 0

    def place(self, blocks: Iterable[Packets]) -> Iterator[tuple[Packets, Int64s]]:
        """The same packets with their times, in blocks that are also cut at each reset."""
        previous_tick = None
        for packets, following in pairwise(chain(blocks, [None])):
            assert packets is not None
            if previous_tick is None:
                previous_tick = packets.tick[0]
            ahead = packets.tick[:0] if following is None else following.tick[:_LOOKAHEAD_PACKETS]
            ticks = np.concatenate([[previous_tick], packets.tick, ahead])
            yield from self._place_block(packets, ticks)
            previous_tick = packets.tick[-1]

    def _place_block(self, packets: Packets, ticks: Int64s) -> Iterator[tuple[Packets, Int64s]]:
        """`ticks` holds the tick before this block, then the block's own, then some of the next."""
        count = len(packets.tick)
        wraps = self._wraps(np.diff(ticks))
        ticks = ticks + self._wrapped_ticks + np.concatenate([[0], np.cumsum(wraps)]) * _WRAP_TICKS
        # The only comments kept announce a restart, so at one of those any fall is a reset.
        allowed_fall = np.where(packets.id == COMMENT, 0, self._disorder_ticks)
        start = 0
        for row in np.flatnonzero(np.diff(ticks[: count + 1]) < -allowed_fall).tolist():
            after = ticks[row + 1 :][:_LOOKAHEAD_PACKETS]
            if packets.id[row] != COMMENT and self._jumps_back_to(ticks[row], after):
                continue
            if row > start:
                yield packets.part(slice(start, row)), self._times(ticks[start + 1 : row + 1])
            ticks -= ticks[row + 1] - packets.tick[row]  # the new clock has yet to wrap
            self._reset(ticks[row + 1 :][:_LOOKAHEAD_PACKETS], packets.number[row])
            start = row
        yield packets.part(slice(start, count)), self._times(ticks[start + 1 : count + 1])
        self._wrapped_ticks = int(ticks[count] - packets.tick[-1])

    def _wraps(self, steps: Int64s) -> Int64s:
        """1 where the counter wraps, and -1 where a packet from before the wrap comes after it."""
        if self._header.tick_bytes == 8:
            return np.zeros_like(steps)
        forward = steps < _WRAP_MARGIN_TICKS - _WRAP_TICKS
        backward = steps > _WRAP_TICKS - self._disorder_ticks
        return forward.astype(np.int64) - backward

    def _jumps_back_to(self, tick_before: int, after: Int64s) -> bool:
        """Whether the clock soon leaps back to where it was: then the packets were only late."""
        landings = after[1:][np.diff(after) > self._disorder_ticks]
        return len(landings) > 0 and abs(landings[0] - tick_before) < self._disorder_ticks // 10

    def _reset(self, after: Int64s, packet_number: int) -> None:
        if len(self.resets) == _MAX_RESETS:
            cause = f"its clock has gone back more than {_MAX_RESETS:,} times"
            raise damaged(self._header.path, FORMAT, f"{cause} by packet {packet_number}")
        # The first packet to be saved after the reset need not be the earliest.
        earliest = after[after >= after[0] - self._disorder_ticks].min(keepdims=True)
        earliest_ns = int(self._clock_ns(earliest)[0])
        start_ns = self._newest_ns + 1
        self._offset_ns = round_up_to_step(start_ns + 1 - earliest_ns, self._step_ns)
        reason = f"clock reset; {format_seconds(self._offset_ns)} s added to later times"
        self.resets.append(Break(start_ns, earliest_ns + self._offset_ns, reason))

    def _times(self, ticks: Int64s) -> Int64s:
        time_ns = self._clock_ns(ticks) + self._offset_ns
        self._newest_ns = max(self._newest_ns, int(time_ns.max()))
        return time_ns

    def _clock_ns(self, ticks: Int64s) -> Int64s:
        clock_hz = self._header.clock_hz
        seconds = ticks // clock_hz  # taken apart, because ticks * NS_PER_S could overflow
        fraction_ns: Int64s = (ticks - seconds * clock_hz) * NS_PER_S // clock_hz
        return seconds * NS_PER_S + fraction_ns

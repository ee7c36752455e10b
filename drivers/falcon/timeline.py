"""From the plugin's blocks to voltage and TTL edges on one unbroken clock."""

import numpy as np

from bmiloop.clock import NS_PER_S, format_seconds, round_up_to_step
from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.messages import Samples
from bmiloop.rig.clocks import ClockOffset

from .wire import Block

_MAX_LEAD_NS = 10 * NS_PER_S  # sample numbers that outrun the host's clock by more have jumped
_PAUSE_S = 1


class Timeline:
    """Places each block in time. `rows` are the channels of a block that the probe has."""

    def __init__(self, source: str, probe: Probe, rows: list[int], step_ns: int) -> None:
        self._source = source
        self._probe = probe
        # A slice spares a copy of every block.
        is_range = rows[-1] - rows[0] == len(rows) - 1
        self._rows = slice(rows[0], rows[-1] + 1) if is_range else rows
        self._step_ns = step_ns
        self._last: Block | None = None
        self._clock = ClockOffset()
        self._offset_ns = 0
        self._lines: int | None = None

    def is_straggler(self, block: Block) -> bool:
        """Whether it was sent just before the last one. It is too late, and is no restart."""
        if (last := self._last) is None:
            return False
        return block.number <= last.number and 0 <= last.sent_s - block.sent_s < _PAUSE_S

    def take(self, block: Block, host_ns: int, lost_because: str) -> tuple[list[Samples], Voltage]:
        """Give a block's edges and its voltage. Say why, if blocks before it were dropped."""
        if last := self._last:
            lost_because = self._follow(last, block, host_ns, lost_because)
        self._last = block
        self._clock.observe(self._time_ns(block.stop_sample), host_ns)
        counts = block.uv[self._rows].T.copy(order="C")
        voltage = Voltage(block.first_sample, counts, self._offset_ns, lost_because if last else "")
        return self._find_edges(block), voltage

    def _follow(self, last: Block, block: Block, host_ns: int, lost_because: str) -> str:
        """Shift the clock if the count broke. Give the reason for a gap, or "" if there is none."""
        now_ns = host_ns - (self._clock.ns or 0)
        start_ns, stop_ns = self._time_ns(block.first_sample), self._time_ns(block.stop_sample)
        last_stop_ns = self._time_ns(last.stop_sample)
        # A block that was only held up on its way is late by our clock, but not by the sender's.
        late_s = block.sent_s - last.sent_s - (stop_ns - last_stop_ns) / NS_PER_S
        was_paused = late_s > _PAUSE_S and now_ns - stop_ns > _PAUSE_S * NS_PER_S
        if block.first_sample < last.stop_sample or block.number <= last.number or was_paused:
            broke = "acquisition was restarted, or the File Reader looped"
        elif start_ns > max(now_ns, last_stop_ns) + _MAX_LEAD_NS:
            broke = "the sample numbers jumped"
        elif block.first_sample == last.stop_sample:
            return ""
        elif block.number == last.number + 1:
            return "the GUI skipped some samples"
        else:
            return lost_because or "messages from Open Ephys were lost"
        # The break is given the length that it really had, and is never so short that it is missed.
        shift_ns = max(last_stop_ns + 1 - start_ns, now_ns - stop_ns)
        self._offset_ns += round_up_to_step(shift_ns, self._step_ns)
        return f"{broke}; the clock's offset is now {format_seconds(self._offset_ns)} s"

    def _find_edges(self, block: Block) -> list[Samples]:
        lines = block.lines
        if not len(lines) or (lines == self._lines).all():
            return []
        # The plugin does not write the sample before an edge, which keeps an older block's value.
        (trusted,) = np.append(lines[:-1] == lines[1:], True).nonzero()
        states = lines[trusted].astype(np.int64)
        before = states[0] if self._lines is None else self._lines
        self._lines = int(states[-1])
        (changes,) = np.diff(states, prepend=before).nonzero()
        if not len(changes):
            return []
        time_ns = [self._time_ns(block.first_sample + at) for at in trusted[changes].tolist()]
        data = states[changes].astype(np.float32)
        return [Samples(self._source, "digital_in", np.array(time_ns, np.int64), data)]

    def _time_ns(self, sample: int) -> int:
        return self._probe.time_ns(sample) + self._offset_ns

"""How each unit usually fires. A member of the target is judged against this."""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.jit import kernel
from bmiloop.protocol import Protocol

_STRETCH_NS = 5 * NS_PER_S
_LEAST_STRETCHES, _MOST_STRETCHES = 2, 360  # from ten seconds to half an hour
# The columns of a unit's row: its counts in this stretch, and runs of empty windows, in ticks.
_TOTAL, _PAUSE, _LONGEST_PAUSE = range(3)


class Baseline(NamedTuple):
    """One unit's firing, in the windows that could be trusted."""

    rate_hz: float  # the median of its stretches, which a spell of noise or silence does not move
    longest_pause_ns: int


class Baselines:
    """Follows every unit, so that one which is drawn or named later has a past at once."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._stretch_ticks = -(-_STRETCH_NS // protocol.step_ns)
        self._n_ticks = 0
        self._rows = np.zeros((0, 3), np.int64)
        self._rates_hz: deque[Float32s] = deque(maxlen=_MOST_STRETCHES)  # of each unit

    def add(self, counts: Int32s) -> bool:
        """Take each unit's count in one window, and say whether that has renewed the baselines."""
        if len(counts) > len(self._rows):
            self._rows = np.pad(self._rows, ((0, 2 * len(counts) - len(self._rows)), (0, 0)))
        _add_window(self._rows, counts)
        self._n_ticks += 1
        if self._n_ticks % self._stretch_ticks:
            return False
        windows_s = self._stretch_ticks * self._protocol.window_ms / 1000
        self._rates_hz.append((self._rows[: len(counts), _TOTAL] / windows_s).astype(np.float32))
        self._rows[:, _TOTAL] = 0
        return True

    def of(self, unit: int, noise_hz: float) -> Baseline | None:
        """This unit's baseline without the stretches above `noise_hz`, if there is enough of it."""
        rates_hz = [stretch.item(unit) for stretch in self._rates_hz if unit < len(stretch)]
        rates_hz = [hz for hz in rates_hz if hz <= noise_hz]
        if len(rates_hz) < _LEAST_STRETCHES:
            return None
        protocol, n_empty = self._protocol, self._rows.item(unit, _LONGEST_PAUSE)
        pause_ns = n_empty * protocol.step_ns + protocol.window_ns if n_empty else 0
        return Baseline(median(rates_hz), pause_ns)


@kernel
def _add_window(rows: Int64s, counts: Int32s) -> None:
    for unit in range(len(counts)):
        rows[unit, _TOTAL] += counts[unit]
        if counts[unit]:  # A pause counts only once it is over, or a dead unit would excuse itself.
            rows[unit, _LONGEST_PAUSE] = max(rows[unit, _LONGEST_PAUSE], rows[unit, _PAUSE])
            rows[unit, _PAUSE] = 0
        else:
            rows[unit, _PAUSE] += 1

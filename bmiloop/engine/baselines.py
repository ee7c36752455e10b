"""How each unit usually fires. A member of the target is judged against this."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.engine.reading import rate_hz
from bmiloop.jit import kernel
from bmiloop.protocol import Protocol

_LEAST_NS = 10 * NS_PER_S
# The columns of a unit's row. The last two are runs of empty windows, in ticks.
_TICKS, _TOTAL, _PAUSE, _LONGEST_PAUSE = range(4)


class Baseline(NamedTuple):
    """One unit's firing, over all the session's windows that could be trusted."""

    rate_hz: float
    longest_pause_ns: int


class Baselines:
    """Follows every unit, so that one which is drawn or named later has a past at once."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._rows = np.zeros((0, 4), np.int64)

    def add(self, counts: Int32s) -> None:
        """Take each unit's count in one window."""
        if len(counts) > len(self._rows):
            self._rows = np.pad(self._rows, ((0, 2 * len(counts) - len(self._rows)), (0, 0)))
        _add_window(self._rows, counts)

    def of(self, unit: int) -> Baseline | None:
        """This unit's baseline, or None until it has been seen for ten seconds."""
        if unit >= len(self._rows):
            return None
        n_ticks, total, _, longest_pause = self._rows[unit].tolist()
        protocol = self._protocol
        if n_ticks * protocol.step_ns < _LEAST_NS:
            return None
        pause_ns = longest_pause * protocol.step_ns + protocol.window_ns if longest_pause else 0
        return Baseline(rate_hz(total / n_ticks, protocol.window_ms), pause_ns)


@kernel
def _add_window(rows: Int64s, counts: Int32s) -> None:
    for unit in range(len(counts)):
        rows[unit, _TICKS] += 1
        rows[unit, _TOTAL] += counts[unit]
        if counts[unit]:  # A pause counts only once it is over, or a dead unit would excuse itself.
            rows[unit, _LONGEST_PAUSE] = max(rows[unit, _LONGEST_PAUSE], rows[unit, _PAUSE])
            rows[unit, _PAUSE] = 0
        else:
            rows[unit, _PAUSE] += 1

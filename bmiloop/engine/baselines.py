"""How each unit usually fires. A member of the target is judged against this."""

from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.engine.pending import MOST_PENDING, take_stacked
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
        self._pending: list[Int32s] = []
        self._rows = np.zeros((0, 3), np.int64)
        # A ring of stretches for each unit. Where it has none, its rate is beyond every limit.
        self._rates_hz: Float32s = np.zeros((0, _MOST_STRETCHES), np.float32)

    def add(self, counts: Int32s) -> bool:
        """Take each unit's count in one window, and say whether that has renewed the baselines."""
        self._pending.append(counts)
        self._n_ticks += 1
        if self._n_ticks % self._stretch_ticks:
            if len(self._pending) >= MOST_PENDING:
                self._take_pending()
            return False
        self._take_pending()
        windows_s = self._stretch_ticks * self._protocol.window_ms / 1000
        place = self._n_ticks // self._stretch_ticks % _MOST_STRETCHES
        self._rates_hz[: len(counts), place] = self._rows[: len(counts), _TOTAL] / windows_s
        self._rows[:, _TOTAL] = 0
        return True

    def of(self, unit: int, noise_hz: float) -> Baseline | None:
        """This unit's baseline without the stretches above `noise_hz`, if there is enough of it."""
        self._take_pending()
        rates_hz = self._rates_hz[unit : unit + 1]  # empty if the unit is newer than every window
        rates_hz = np.sort(rates_hz[rates_hz <= noise_hz])
        if len(rates_hz) < _LEAST_STRETCHES:
            return None
        protocol, n_empty = self._protocol, self._rows.item(unit, _LONGEST_PAUSE)
        pause_ns = n_empty * protocol.step_ns + protocol.window_ns if n_empty else 0
        middle = len(rates_hz) // 2  # np.median takes several times as long, inside a tick.
        return Baseline((rates_hz.item(middle) + rates_hz.item(-1 - middle)) / 2, pause_ns)

    def _take_pending(self) -> None:
        for windows in take_stacked(self._pending):
            if (n_units := windows.shape[1]) > len(self._rows):
                room = (0, n_units + n_units // 4 - len(self._rows)), (0, 0)
                self._rows = np.pad(self._rows, room)
                self._rates_hz = np.pad(self._rates_hz, room, constant_values=np.inf)
            _add_windows(self._rows, windows)


@kernel
def _add_windows(rows: Int64s, windows: Int32s) -> None:
    for counts in windows:
        for unit, count in enumerate(counts):
            rows[unit, _TOTAL] += count
            if count:  # A pause counts only once it is over, or a dead unit would excuse itself.
                rows[unit, _LONGEST_PAUSE] = max(rows[unit, _LONGEST_PAUSE], rows[unit, _PAUSE])
                rows[unit, _PAUSE] = 0
            else:
                rows[unit, _PAUSE] += 1

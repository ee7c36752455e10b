"""A unit's spikes as sound, a click for each, as from an amplifier's speaker."""

from collections import deque

import numpy as np

from bmiloop.arrays import Float32s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

LONGEST_DELAY_NS = 400 * NS_PER_MS
_CLICK_S, _LOUDNESS = 0.001, 0.5
_HEAD_START_S = 0.1  # so that the frames' jitter does not break the sound up


class Clicks:
    """The window calls `add`, and the sound card's thread `take`."""

    def __init__(self, samples_per_s: float) -> None:
        self._samples_per_s = samples_per_s
        turn = np.linspace(0, 2 * np.pi, round(_CLICK_S * samples_per_s))
        self._click = _LOUDNESS * np.sin(turn)
        self._pieces: deque[Float32s] = deque()
        self._playing: Float32s = np.empty(0, np.float32)

    def add(self, train_ns: Int64s, start_ns: int, stop_ns: int) -> None:
        """Queue the sound of this span. If too much is waiting already, it is left out."""
        n_waiting = sum(map(len, tuple(self._pieces))) + len(self._playing)
        if n_waiting > self._to_samples(LONGEST_DELAY_NS):
            return
        if not n_waiting:
            self._pieces.append(np.zeros(round(_HEAD_START_S * self._samples_per_s), np.float32))
        sound = np.zeros(self._to_samples(stop_ns - start_ns), np.float32)
        for time_ns in train_ns.tolist():
            place = sound[self._to_samples(time_ns - start_ns) :][: len(self._click)]
            place[:] = self._click[: len(place)]
        self._pieces.append(sound)

    def take(self, n_samples: int) -> Float32s:
        """The next samples, with silence where there are none yet."""
        while len(self._playing) < n_samples and self._pieces:
            self._playing = np.concatenate([self._playing, self._pieces.popleft()])
        taken, self._playing = self._playing[:n_samples], self._playing[n_samples:]
        return np.pad(taken, (0, n_samples - len(taken)))

    def _to_samples(self, span_ns: int) -> int:
        return round(span_ns * self._samples_per_s / NS_PER_S)

"""The waveforms that a saved session kept, for the electrode that the console shows."""

from pathlib import Path

import numpy as np

from bmiloop.detection.shapes import MeanWaveform
from bmiloop.graph.wire import Portraits
from bmiloop.session.portraits import MOST_PORTRAITS, Trail, portray, trails_of
from bmiloop.session.waveforms import read_records

_LOOKED_BACK = 500  # spikes, among which the latest rested ones are sought


class SavedWaveforms:
    """It reads the file again for each new electrode, and holds only that one in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._has_any = next(read_records(folder), None) is not None
        self._trails: dict[int, list[tuple[Trail, MeanWaveform | None]]] = {}

    def look(self, units: list[int], now_ns: int) -> Portraits:
        """These units as they were at this time, as a running session would have shown them."""
        if (units := units[:MOST_PORTRAITS]) != list(self._trails):
            self._load(units)
        portraits = []
        for unit, trails in self._trails.items():
            if begun := [each for each in trails if each[0].time_ns[0] <= now_ns]:
                (time_ns, uv, rate_hz), baseline = begun[-1]
                stop = int(np.searchsorted(time_ns, now_ns, "right"))
                past = slice(max(stop - _LOOKED_BACK, 0), stop)
                portraits.append(portray(unit, Trail(time_ns[past], uv[past], rate_hz), baseline))
        return Portraits("", portraits, self._has_any)

    def _load(self, units: list[int]) -> None:
        batches = [
            batch.select(is_wanted)
            for batch in (read_records(self._folder) if units else ())
            if (is_wanted := np.isin(batch.unit, units)).any()
        ]
        self._trails = {
            unit: [(trail, trail.find_baseline()) for trail in trails_of(unit, batches)]
            for unit in units
        }

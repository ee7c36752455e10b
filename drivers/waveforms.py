"""Spikes' waveforms, kept as they came until no reward is waiting for the source."""

from collections import defaultdict
from collections.abc import Callable
from math import gcd
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bmiloop.arrays import Int16s
from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Spikes, Waveforms

Raw = TypeVar("Raw")

_EVERY_NS = 100 * NS_PER_MS


class Form(NamedTuple):
    """What the waveforms of one message must have in common."""

    n_samples: int
    uv_per_count: float
    rate_hz: float
    channels: int = 1


class WaveformQueue(Generic[Raw]):
    """Holds what came with each spike, and makes messages of it ten times a second.

    They fall due halfway between two ticks, so that they hold up no batch that closes a window.

    `form_of` takes a spike's unit and what came with it, and gives None if that is no waveform.
    `to_counts` takes what came with several spikes of one form, and gives all their samples.
    """

    def __init__(
        self,
        step_ns: int,
        form_of: Callable[[int, Raw], Form | None],
        to_counts: Callable[[list[Raw]], Int16s],
    ) -> None:
        self._grid_ns = gcd(step_ns, _EVERY_NS)
        self._form_of = form_of
        self._to_counts = to_counts
        self._batches: list[Spikes] = []
        self._raws: list[Raw] = []
        self._due_ns: int | None = None

    def add(self, batch: Spikes, raws: list[Raw]) -> None:
        """Note a batch that is being sent, and what came with each of its spikes."""
        if self._due_ns is None:
            self._plan_next(batch.watermark_ns)
        self._batches.append(batch)
        self._raws += raws

    def take_due(self) -> list[Waveforms]:
        """Give all that is held, if it is time. Call it once the last batch has left."""
        if not self._batches or self._batches[-1].watermark_ns < (self._due_ns or 0):
            return []
        batches, raws, self._batches, self._raws = self._batches, self._raws, [], []
        self._plan_next(batches[-1].watermark_ns)
        time_ns = np.concatenate([batch.time_ns for batch in batches])
        unit = np.concatenate([batch.unit for batch in batches])
        rows_of: defaultdict[Form | None, list[int]] = defaultdict(list)
        for row, form in enumerate(map(self._form_of, unit.tolist(), raws)):
            rows_of[form].append(row)
        messages = []
        for form, rows in rows_of.items():
            if form is None:
                continue
            counts = self._to_counts([raws[row] for row in rows]).reshape(len(rows), -1)
            # A spike has crossed a threshold. So zeros are a blank, as in a doctor's capture.
            is_real = counts.any(axis=1)
            if len(kept := np.array(rows)[is_real]):
                spikes = batches[-1].source, time_ns[kept], unit[kept], counts[is_real].ravel()
                messages.append(Waveforms(*spikes, form.uv_per_count, form.rate_hz, form.channels))
        return messages

    def _plan_next(self, watermark_ns: int) -> None:
        self._due_ns = watermark_ns + _EVERY_NS - watermark_ns % self._grid_ns + self._grid_ns // 2

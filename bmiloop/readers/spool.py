"""Sorts more spikes than fit in memory.

Spikes are sorted a run at a time and written to a temporary file, and each run is cut into pages.
Reading the pages in order of their first spike merges the runs: whatever lies before the next
unread page is final, and at most one page of each run is left waiting.
"""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.errors import BmiloopError
from bmiloop.readers.recording import SpikeChunk

_RUN_SPIKES = 1 << 18
_PAGE_SPIKES = 1 << 10
_PAGES_PER_CHUNK = 128

_SPIKE = np.dtype([("time_ns", np.int64), ("unit", np.int32)])
_Spikes: TypeAlias = np.ndarray[Any, np.dtype[np.void]]


class Spool:
    """Takes spikes in any order and gives them back in time order."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
        weakref.finalize(self, self._file.close)
        self._run = bytearray()
        self._pages: list[Int64s] = []  # for each run, rows of (first time, offset, size)

    def add(self, time_ns: Int64s, unit: Int32s) -> None:
        """Take these spikes. Once enough have gathered, they are sorted and written out."""
        spikes = np.empty(len(time_ns), _SPIKE)
        spikes["time_ns"], spikes["unit"] = time_ns, unit
        self._run += spikes.data
        if len(self._run) >= _RUN_SPIKES * _SPIKE.itemsize:
            self._write_run()

    def chunks(self) -> Iterator[SpikeChunk]:
        """Every spike added so far. No chunk is empty, and each call starts again."""
        if self._run:
            self._write_run()
        if not self._pages:
            return
        pages = np.concatenate(self._pages)
        pages = pages[np.argsort(pages[:, 0], kind="stable")]
        waiting = bytearray()
        for first in range(0, len(pages), _PAGES_PER_CHUNK):
            unread = first + _PAGES_PER_CHUNK
            for _, offset, size in pages[first:unread].tolist():
                self._file.seek(offset)
                waiting += self._file.read(size)
            spikes = _in_time_order(waiting)
            final = len(spikes)
            if unread < len(pages):
                final = int(np.searchsorted(spikes["time_ns"], pages[unread, 0], side="right"))
            waiting = bytearray(spikes[final:].data)
            yield SpikeChunk(spikes["time_ns"][:final].copy(), spikes["unit"][:final].copy())

    def _write_run(self) -> None:
        spikes = _in_time_order(self._run)
        try:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(spikes.data)
            self._file.flush()
        except OSError as error:
            raise BmiloopError(
                f"Spikes cannot be sorted in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error
        starts = np.arange(0, len(spikes), _PAGE_SPIKES)
        sizes = np.diff(starts, append=len(spikes)) * _SPIKE.itemsize
        offsets = offset + starts * _SPIKE.itemsize
        self._pages.append(np.column_stack([spikes["time_ns"][starts], offsets, sizes]))
        self._run = bytearray()


def _in_time_order(packed: bytearray) -> _Spikes:
    spikes = np.frombuffer(packed, _SPIKE)
    # A stable sort keeps simultaneous spikes in their order, and is quick on nearly sorted data.
    return spikes.take(np.argsort(spikes["time_ns"], kind="stable"))

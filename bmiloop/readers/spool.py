"""Sorts more spikes than fit in memory.

Spikes are sorted a run at a time and written to a temporary file, and each run is cut into pages.
Reading the pages in order of their first spike merges the runs: whatever lies before the next
unread page is final, and at most one page of each run is left waiting.
"""

import os
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from bmiloop.arrays import Int32s, Int64s
from bmiloop.errors import BmiloopError
from bmiloop.readers.recording import SpikeChunk

_RUN_SPIKES = 1 << 18
_PAGE_SPIKES = 1 << 10
_PAGES_PER_CHUNK = 128
_TIME_BYTES, _UNIT_BYTES = 8, 4


class Spool:
    """Takes spikes in any order and gives them back in time order."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
        weakref.finalize(self, self._file.close)
        self._run: list[SpikeChunk] = []
        self._n_in_run = 0
        # A run is written as all its times, and then all its units. Each of its pages has a row
        # here: its first time, where its times and its units are in the file, and their number.
        self._pages: list[Int64s] = []

    def add(self, time_ns: Int64s, unit: Int32s) -> None:
        """Take these spikes, which must not change. Once there are enough, they are written out."""
        self._run.append(SpikeChunk(np.asarray(time_ns, np.int64), np.asarray(unit, np.int32)))
        self._n_in_run += len(unit)
        if self._n_in_run >= _RUN_SPIKES:
            self._write_run()

    def chunks(self) -> Iterator[SpikeChunk]:
        """Every spike added so far. No chunk is empty, and each call starts again."""
        if self._n_in_run:
            self._write_run()
        if not self._pages:
            return
        pages = np.concatenate(self._pages)
        pages = pages[np.argsort(pages[:, 0], kind="stable")]
        waiting: list[SpikeChunk] = []
        for first in range(0, len(pages), _PAGES_PER_CHUNK):
            unread = first + _PAGES_PER_CHUNK
            time_ns, unit = _in_time_order([*waiting, *self._read(pages[first:unread])])
            final = len(unit)
            if unread < len(pages):
                final = int(np.searchsorted(time_ns, pages[unread, 0], side="right"))
            waiting = [SpikeChunk(time_ns[final:], unit[final:])]
            yield SpikeChunk(time_ns[:final], unit[:final])

    def _read(self, pages: Int64s) -> Iterator[SpikeChunk]:
        """The spikes of these pages. Pages that follow each other in the file are read as one."""
        _, times_at, units_at, counts = pages.T
        is_start = np.append(True, times_at[1:] != (times_at + _TIME_BYTES * counts)[:-1])
        (starts,) = is_start.nonzero()
        for page, count in zip(starts, np.add.reduceat(counts, starts), strict=True):
            chunk = SpikeChunk(np.empty(count, np.int64), np.empty(count, np.int32))
            self._file.seek(times_at[page])
            self._file.readinto(chunk.time_ns.data)
            self._file.seek(units_at[page])
            self._file.readinto(chunk.unit.data)
            yield chunk

    def _write_run(self) -> None:
        time_ns, unit = _in_time_order(self._run)
        try:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(time_ns.data)
            self._file.write(unit.data)
            self._file.flush()
        except OSError as error:
            raise BmiloopError(
                f"Spikes cannot be sorted in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error
        starts = np.arange(0, len(unit), _PAGE_SPIKES)
        times_at = offset + starts * _TIME_BYTES
        units_at = offset + time_ns.nbytes + starts * _UNIT_BYTES
        counts = np.diff(starts, append=len(unit))
        self._pages.append(np.column_stack([time_ns[starts], times_at, units_at, counts]))
        self._run, self._n_in_run = [], 0


def _in_time_order(chunks: list[SpikeChunk]) -> SpikeChunk:
    time_ns, unit = map(np.concatenate, zip(*chunks, strict=True))
    if (time_ns[1:] >= time_ns[:-1]).all():
        return SpikeChunk(time_ns, unit)
    # A stable sort keeps simultaneous spikes in their order, and is quick on nearly sorted data.
    order = np.argsort(time_ns, kind="stable")
    return SpikeChunk(time_ns[order], unit[order])

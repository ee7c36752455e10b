"""What all files of voltage share: rows of samples, read a chunk at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bmiloop.clock import MAX_TIME_NS, format_seconds, round_up_to_step
from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.errors import InputError
from bmiloop.readers.damage import damaged
from bmiloop.readers.files import file_bytes
from bmiloop.readers.limits import MAX_SPAN_HOURS, MAX_SPAN_NS
from bmiloop.text import open_input
from bmiloop.wording import counted

MAX_RUNS = 100_000
_LEAST_READ_BYTES = 1 << 18  # A read for each millisecond would take longer than its detection.
_BATCH_BYTES = 1 << 21  # few enough that detection finds them still in the cache


class Run(NamedTuple):
    """Rows that follow each other in the file, and in time."""

    row: int  # of its first sample, counted from the file's beginning
    byte: int  # where that row is
    first_sample: int  # the recorder's own number for it
    offset_ns: int = 0  # these two are as in `Voltage`
    lost_because: str = ""


@dataclass(frozen=True, eq=False)
class VoltageFile:
    """A file of voltage. It is open only while its chunks are being read."""

    path: Path
    format: str  # as shown to the user
    probe: Probe
    row_type: np.dtype[Any]  # of one instant, with all its columns
    n_samples: int
    runs: Sequence[Run]
    warnings: Sequence[str] = ()  # about anything doubtful
    notes: Sequence[str] = ()  # about how it was read

    def __post_init__(self) -> None:
        if self.n_samples <= 0:
            raise InputError(f"{self.path} holds no samples. Check that it was copied completely.")
        self.probe.require_usable(str(self.path))
        start_ns, stop_ns = self.start_ns, self.stop_ns
        is_possible = -MAX_TIME_NS <= start_ns < stop_ns <= MAX_TIME_NS
        if not is_possible or stop_ns - start_ns > MAX_SPAN_NS:
            raise InputError(
                f"{self.path} runs from {format_seconds(start_ns)} to {format_seconds(stop_ns)} s, "
                f"which no clock gives or is more than the limit of {MAX_SPAN_HOURS} hours. "
                "Copy it again if it is damaged."
            )

    @property
    def first_sample(self) -> int:
        return self.runs[0].first_sample

    @property
    def start_ns(self) -> int:
        return self.time_ns(0)

    @property
    def stop_ns(self) -> int:
        return self.time_ns(self.n_samples - 1) + self.probe.time_ns(1)

    @property
    def batch_samples(self) -> int:
        """How many to read at a time, when nothing waits for them."""
        return min(max(_BATCH_BYTES // self.row_type.itemsize, 1), round(self.probe.rate_hz))

    def describe(self) -> str:
        """Its channels, rate and length, as a sentence."""
        probe = self.probe
        channels = counted(len(probe.electrodes), "channel")
        unused = f" ({len(probe.unused)} not in use)" if probe.unused else ""
        return (
            f"Voltage: {channels}{unused} at {probe.rate_hz:.12g} Hz, "
            f"{self.n_samples:,} samples ({self.n_samples / probe.rate_hz:.3f} s)."
        )

    def time_ns(self, row: int) -> int:
        """When this row was sampled, on the recorder's clock."""
        run = self.runs[self._run_of(row)]
        return self.probe.time_ns(run.first_sample + row - run.row) + run.offset_ns

    def row_at(self, time_ns: int) -> int:
        """The first row that was sampled at or after this time, or else `n_samples`."""
        return bisect_left(range(self.n_samples), time_ns, key=self.time_ns)

    def chunks(self, n_samples: int, start: int = 0, stop: int | None = None) -> Iterator[Voltage]:
        """The rows from `start` up to `stop`, at most `n_samples` at a time.

        Samples that the file marks as lost are left out. A chunk's memory is never used again.
        """
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        row = max(start, 0)
        per_read = n_samples * max(_LEAST_READ_BYTES // (n_samples * self.row_type.itemsize), 1)
        with open_input(self.path) as file:
            while row < stop:
                index = self._run_of(row)
                run, later = self.runs[index], self.runs[index + 1 : index + 2]
                end = min(row + per_read, stop, *(each.row for each in later))
                file.seek(run.byte + (row - run.row) * self.row_type.itemsize)
                counts = self._read_rows(file, end - row)
                if counts.dtype == np.uint16:  # its zero is in the middle of its range
                    counts ^= 0x8000
                    counts = counts.view(np.int16)
                first_sample = run.first_sample + row - run.row
                counts.flags.writeable = False
                for first in range(0, len(counts), n_samples):
                    part = counts[first : first + n_samples]
                    yield Voltage(first_sample + first, part, run.offset_ns, run.lost_because)
                row = end

    def _run_of(self, row: int) -> int:
        return bisect_right(self.runs, row, key=lambda run: run.row) - 1

    def _read_rows(self, file: BinaryIO, count: int) -> np.ndarray[Any, Any]:
        # Not a memory map, which would keep all that was read resident.
        rows = np.empty(count, self.row_type)
        if file.readinto(rows.view(np.uint8)) < rows.nbytes:  # type: ignore[attr-defined]
            raise InputError(f"{self.path} became shorter while it was being read. Try again.")
        return rows


def count_rows(path: Path, row_bytes: int, header_bytes: int = 0) -> tuple[int, int]:
    """How many whole rows follow the header, and how many bytes are left over."""
    return divmod(max(file_bytes(path) - header_bytes, 0), row_bytes)


def describe_cut(path: Path, probe: Probe, n_samples: int) -> str:
    """The warning for a file that has lost its end."""
    return (
        f"{path} is cut short. The {n_samples / probe.rate_hz:.3f} s that it has were read: "
        "copy it again if you can."
    )


def append_run(path: Path, runs: list[Run], run: Run, probe: Probe, step_ns: int) -> None:
    """Add the next run. If the clock began again, it is moved on by whole steps, as it is live."""
    if len(runs) == MAX_RUNS:
        cause = f"its clock jumps more than the limit of {MAX_RUNS:,} times"
        raise damaged(path, "a file of voltage", cause)
    if runs:
        last = runs[-1]
        end_ns = probe.time_ns(last.first_sample + run.row - last.row) + last.offset_ns
        if (fall_ns := end_ns - probe.time_ns(run.first_sample) - run.offset_ns) > 0:
            offset_ns = run.offset_ns + round_up_to_step(fall_ns + 1, step_ns)
            run = run._replace(offset_ns=offset_ns, lost_because="clock reset")
    runs.append(run)

"""Save a stretch of a source's voltage, so that templates can be made from it."""

import shutil
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.detection.voltage import Voltage
from bmiloop.errors import BmiloopError, InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import End
from bmiloop.readers.voltage.file import Run, VoltageFile
from bmiloop.rig.addresses import open_source
from bmiloop.rig.rendering import as_voltage
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource

_PATIENCE_NS = 5 * NS_PER_S


def record_baseline(
    setup: Setup, seconds: float, path: Path, on_progress: Callable[[float], None]
) -> VoltageFile:
    """Write the source's next `seconds` to a new file. A simulation is not held to real time."""
    with closing(open_source(setup)) as opened:
        if opened.hardware and not isinstance(opened, VoltageSource):
            raise InputError(
                f"{setup.address} gives spikes, and no voltage. Name spikeglx://, falcon://, or "
                "cerebus:// with the option voltage=."
            )
        source = as_voltage(opened)
        probe = source.probe
        probe.require_usable(setup.address)
        row_type = np.dtype((probe.dtype, (len(probe.electrodes),)))
        n_wanted = round(seconds * probe.rate_hz)
        if (n_bytes := n_wanted * row_type.itemsize) > shutil.disk_usage(path.parent).free:
            raise InputError(
                f"{seconds:g} s of {setup.address} need {n_bytes / 1e9:.1f} GB "
                "beside --out for a while. Make room, or lower --seconds."
            )
        runs, n_rows = _write(source, n_wanted, row_type.itemsize, path, on_progress)
    return VoltageFile(path, setup.address, probe, row_type, n_rows, runs)


def _write(
    source: VoltageSource,
    n_wanted: int,
    row_bytes: int,
    path: Path,
    on_progress: Callable[[float], None],
) -> tuple[list[Run], int]:
    runs: list[Run] = []
    n_rows, expected, heard_ns = 0, None, monotonic_ns()
    with path.open("xb") as file:
        while n_rows < n_wanted:
            for item in source.read_voltage():
                if isinstance(item, End):
                    return runs, n_rows
                if isinstance(item, Voltage):
                    if (item.first_sample, item.offset_ns) != expected:
                        runs.append(
                            Run(n_rows, n_rows * row_bytes, item.first_sample, item.offset_ns)
                        )
                    expected = item.first_sample + len(item.counts), item.offset_ns
                    file.write(item.counts[:, : len(source.probe.electrodes)].tobytes())
                    n_rows, heard_ns = n_rows + len(item.counts), monotonic_ns()
            if monotonic_ns() - heard_ns > _PATIENCE_NS:
                address = source.setup.address
                raise BmiloopError(f"{address} sends no voltage. Check it with: bmiloop doctor")
            on_progress(n_rows / n_wanted)
    return runs, n_rows

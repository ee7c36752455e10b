"""Sort a file as `replay` does, and have SpikeInterface score the result."""

import numpy as np
from measure import BMILOOP, timed
from spikeinterface.comparison import compare_sorter_to_ground_truth
from spikeinterface.core import NumpySorting

from bmiloop.detection.finder import SpikeFinder
from bmiloop.messages import Spikes
from bmiloop.protocol import load_protocol
from bmiloop.readers import read_recording
from bmiloop.readers.templates import read_templates
from bmiloop.readers.voltage import open_voltage_file


def make_templates(raw, layout, sorting, folder=None):
    """Run the installed command, and give its file."""
    out = (folder or raw.parent) / f"{raw.stem}-{'given' if sorting else 'found'}.npz"
    out.unlink(missing_ok=True)
    options = [f"--set={key}={value}" for key, value in layout.items()]
    timed(
        BMILOOP,
        "templates",
        raw,
        "--out",
        out,
        *options,
        *(["--sorting", sorting] if sorting else []),
    )
    return out


def open_file(raw, layout):
    """The file, and the default settings of detection."""
    protocol = load_protocol("bmi-only", {key: str(value) for key, value in layout.items()})
    return open_voltage_file(raw, protocol.raw), protocol.detect


def sort_file(raw, layout, templates, chunk=3000):
    """Each unit's spikes, in samples."""
    file, settings = open_file(raw, layout)
    finder = SpikeFinder("source", file.probe, settings, read_templates(templates))
    batches = [m for v in file.chunks(chunk) for m in finder.take(v) if isinstance(m, Spikes)]
    time_ns = np.concatenate([batch.time_ns for batch in batches])
    unit = np.concatenate([batch.unit for batch in batches])
    return as_samples(time_ns, unit, finder.units, file.probe.rate_hz)


def read_trains(path, rate_hz):
    """The same, of a table."""
    recording = read_recording(path)
    time_ns, unit = map(np.concatenate, zip(*recording.chunks(), strict=True))
    return as_samples(time_ns, unit, recording.units, rate_hz)


def as_samples(time_ns, unit, units, rate_hz):
    sample = np.round(time_ns * rate_hz / 1e9).astype(np.int64)
    return {each.name: np.sort(sample[unit == index]) for index, each in enumerate(units)}


def score(true, found, rate_hz, same_names=True):
    """Each true unit's accuracy: hits / (hits + misses + false spikes), within 0.4 ms.

    With `same_names`, a unit is held against the found one of its name, and not its best match.
    """
    found = {name: train for name, train in found.items() if not name.endswith("#0")}
    sortings = (NumpySorting.from_unit_dict(trains, rate_hz) for trains in (true, found))
    agreement = compare_sorter_to_ground_truth(*sortings, delta_time=0.4).agreement_scores
    if not same_names:
        return agreement.max(axis=1).to_dict()
    return {name: agreement.at[name, name] if name in found else 0.0 for name in true}

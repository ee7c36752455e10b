"""Templates from a baseline: a file of voltage, with or without a sorting of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.detection.averaging import average_units
from bmiloop.detection.baseline import Baseline, Noise, Trains
from bmiloop.detection.discovery import discover_units
from bmiloop.detection.finder import SpikeFinder
from bmiloop.detection.fitting import Verdict, fit_templates
from bmiloop.detection.templates import MAX_TEMPLATES, Templates
from bmiloop.errors import InputError
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.readers import Recording
from bmiloop.readers.voltage import VoltageFile

LEAST_BASELINE_S = 0.3
# Finding units holds every spike's shape in memory. This is two minutes of 384 channels at 30 kHz.
_MOST_TO_DISCOVER_IN = 120 * 384 * 30_000
_TRIED_S = 20  # of the baseline, to tell which clock a sorting is on
_CHECKED_S = 10  # of the baseline, for bad channels and artefacts
_PASSES_TO_FIT, _PASSES_TO_DISCOVER = 5 / 3, 4


class Built(NamedTuple):
    """Templates, a verdict on each unit, and sentences on how the baseline was used."""

    templates: Templates
    verdicts: list[Verdict]
    notes: list[str]


def build_templates(
    file: VoltageFile,
    sorting: Recording | None,
    settings: DetectSettings,
    seconds: float | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Built:
    """Make templates from the last `seconds` of this file. With no sorting, find its units."""
    probe, notes, n_done = file.probe, [], 0
    n_samples = min(round(seconds * probe.rate_hz), file.n_samples) if seconds else file.n_samples
    if not sorting and n_samples > (most := _MOST_TO_DISCOVER_IN // len(probe.electrodes)):
        n_samples = most
        notes.append(f"Units were sought in the last {most / probe.rate_hz:.0f} s, the limit.")
    if n_samples < LEAST_BASELINE_S * probe.rate_hz:
        raise InputError(
            f"{n_samples / probe.rate_hz:.2g} s of {file.path} is too short for a baseline. Record "
            "a minute or more, so that each unit fires some hundred times."
        )

    def count(n_read: int) -> None:
        nonlocal n_done
        n_done += n_read
        on_progress(n_done / n_samples / (_PASSES_TO_FIT + _PASSES_TO_DISCOVER * (not sorting)))

    baseline = Baseline(file, settings, file.n_samples - n_samples, file.n_samples, count)
    if (noise := baseline.measure_noise()) is None:
        raise InputError(f"{file.path} is flat or saturated on every channel. Record it again.")
    troubles = _check_signal(baseline)
    if sorting:
        trains, names, doubts = _take_units(sorting, file)
        trains = _put_on_clock(trains, names, file, baseline, noise)
    else:
        trains, names, doubts = discover_units(baseline, noise)
    templates, verdicts = fit_templates(baseline, noise, trains, names, doubts)
    if templates is None:
        raise InputError(" ".join([_explain_no_units(file, sorting), *troubles]))
    return Built(templates, verdicts, notes + troubles)


def _explain_no_units(file: VoltageFile, sorting: Recording | None) -> str:
    if sorting:
        return (
            f"No unit of {sorting.path} has a waveform in {file.path}. Check that it is a sorting "
            "of this very file, and that the file's rate and number of channels are right."
        )
    return (
        f"No unit was found in {file.path}. Record for longer, lower detect.threshold_sd, or "
        "give a sorting of it with --sorting."
    )


def _check_signal(baseline: Baseline) -> list[str]:
    """What `doctor` would say of the baseline's end. Blanked spikes would be missing from it."""
    finder = SpikeFinder("baseline", baseline.probe, baseline.settings)
    for voltage in baseline.last(_CHECKED_S).chunks():
        finder.take(voltage)
    return [health.text for health in finder.advise()]


def _take_units(sorting: Recording, file: VoltageFile) -> tuple[Trains, list[str], dict[str, str]]:
    """Multi-units are kept, since their templates keep their spikes from passing for others'."""
    taken = {f"{electrode}#0" for electrode in file.probe.electrodes}
    units = [unit for unit in sorting.units if unit.kind != "noise" and unit.name not in taken]
    if not units:
        raise InputError(f"{sorting.path} has no sorted unit. Leave out --sorting to find some.")
    if len(units) > MAX_TEMPLATES:
        raise InputError(f"{sorting.path} has more than the limit of {MAX_TEMPLATES:,} units.")
    index_of = {unit: index for index, unit in enumerate(units)}
    renumbered = np.array([index_of.get(unit, -1) for unit in sorting.units], np.int32)
    time_ns, unit = map(np.concatenate, zip(*sorting.chunks(), strict=True))
    kept = renumbered[unit] >= 0
    doubts = {unit.name: "a multi-unit in the sorting" for unit in units if unit.kind != "sorted"}
    return Trains(time_ns[kept], renumbered[unit[kept]]), [unit.name for unit in units], doubts


def _put_on_clock(
    trains: Trains, names: list[str], file: VoltageFile, baseline: Baseline, noise: Noise
) -> Trains:
    """A sorter counts the file's rows, and a recorder's own spikes are on its clock.

    Nothing says which this sorting does. But only on the right one do its units have waveforms.
    """
    by_rows = trains._replace(time_ns=_from_rows(trains.time_ns, file))
    if np.array_equal(by_rows.time_ns, trains.time_ns):
        return trains
    tried = replace(baseline.last(_TRIED_S), on_samples=lambda n_samples: None)

    def depth_sd(trains: Trains) -> float:
        return sum(each.depth_sd for each in average_units(tried, noise, trains, names) if each)

    return max(by_rows, trains, key=depth_sd)


def _from_rows(time_ns: Int64s, file: VoltageFile) -> Int64s:
    """From times that count the file's rows as if none were missing, to the recorder's clock."""
    counted_ns = np.array([file.probe.time_ns(run.row) for run in file.runs])
    shifts_ns = np.array([file.time_ns(run.row) for run in file.runs]) - counted_ns
    shifted_ns: Int64s = time_ns + shifts_ns[np.searchsorted(counted_ns[1:], time_ns, "right")]
    return shifted_ns

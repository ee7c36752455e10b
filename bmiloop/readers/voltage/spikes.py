"""A file of voltage as a `Recording`, of the spikes that detection finds in it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bmiloop.errors import InputError
from bmiloop.messages import Gap, Health, Spikes
from bmiloop.readers.collector import Collector
from bmiloop.readers.hints import Hints
from bmiloop.readers.recording import Break, Recording
from bmiloop.readers.voltage import VoltageFile, open_voltage_file

if TYPE_CHECKING:  # at run time these would load numba and pydantic, even for a file of spikes
    from bmiloop.detection.finder import SpikeFinder
    from bmiloop.protocol.voltage import VoltageSettings


def detect_if_voltage(
    path: Path, step_ns: int, hints: Hints, on_progress: Callable[[float], None] | None
) -> Recording | None:
    """The spikes in the voltage at this path. None if it holds something else, such as spikes."""
    given = _read_settings(hints) if hints.settings else None
    raw, rate_hz = given.raw if given else None, hints.sample_rate_hz
    file = open_voltage_file(path, raw, step_ns=step_ns, spikes_first=True, rate_hz=rate_hz)
    if file is None:
        return None

    from bmiloop.detection.finder import SpikeFinder
    from bmiloop.readers.templates import read_templates

    settings = (given or _read_settings(hints)).detect
    templates = read_templates(Path(settings.templates)) if settings.templates else None
    return _collect(file, SpikeFinder("file", file.probe, settings, templates), on_progress)


def _read_settings(hints: Hints) -> "VoltageSettings":
    from bmiloop.protocol.load import apply_settings
    from bmiloop.protocol.voltage import VoltageSettings

    settings = {key: str(value) for key, value in (hints.settings or {}).items()}
    if others := [key for key in settings if not key.startswith(("raw.", "detect."))]:
        raise InputError(f"--set {others[0]}: here only the raw. and detect. keys can be set.")
    return apply_settings(VoltageSettings, {}, settings, "the settings for voltage")


def _collect(
    file: VoltageFile, finder: "SpikeFinder", on_progress: Callable[[float], None] | None
) -> Recording:
    collector = Collector(file.path, None)
    for unit in finder.units:  # so that the collector numbers them as the finder does
        collector.index_of(unit)
    gaps: defaultdict[str, list[Break]] = defaultdict(list)  # by electrode, and "" for all
    reports = {each.part: each for each in finder.greeting if isinstance(each, Health)}
    alarms: dict[str, str] = {}
    start_ns: int | None = None
    stop_ns = n_spikes = n_samples = 0
    for voltage in file.chunks(file.batch_samples):
        for message in finder.take(voltage):
            if isinstance(message, Spikes):
                stop_ns = message.watermark_ns
                start_ns = stop_ns if start_ns is None else start_ns
                if n := len(message.unit):
                    collector.extend_span(message.time_ns, np.arange(n) + n_spikes + 1)
                    collector.add(message.time_ns, message.unit)
                    n_spikes += n
            elif isinstance(message, Gap):
                _join(gaps[message.electrode], message)
            elif isinstance(message, Health) and message.text:
                reports[message.part] = message
                if message.level != "ok":
                    alarms[message.part] = f"In {file.path}: {message.text}"
        n_samples += len(voltage.counts)
        if on_progress:
            on_progress(n_samples / file.n_samples)

    collector.warnings += [*file.warnings, *alarms.values()]
    collector.notes += [file.describe(), *file.notes]
    collector.notes += (each.text for each in reports.values() if each.level == "ok")
    if start_ns is None or stop_ns == start_ns:
        start_ns, stop_ns = file.start_ns, file.stop_ns
        collector.warnings.append(
            f"{file.path} has too little voltage to find spikes in: its start only measures the "
            "noise. Give a longer file."
        )
    collector.cover(start_ns, stop_ns)
    collector.coverage.is_all_marked = True
    collector.coverage.marked += (
        each._replace(stop_ns=min(each.stop_ns, stop_ns)) for each in gaps[""]
    )
    for index, unit in enumerate(finder.units):
        if own := gaps.get(unit.electrode):
            collector.coverage.miss(index, [(each.start_ns, each.stop_ns) for each in own])
    return replace(collector.finish(f"{file.format} voltage", may_be_empty=True), voltage=file)


def _join(breaks: list[Break], gap: Gap) -> None:
    """A fault that lasts is reported again and again, but is one break."""
    if breaks and gap.start_ns <= breaks[-1].stop_ns:
        breaks[-1] = breaks[-1]._replace(stop_ns=max(breaks[-1].stop_ns, gap.stop_ns))
    else:
        breaks.append(Break(gap.start_ns, gap.stop_ns, gap.reason))

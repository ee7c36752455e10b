"""`bmiloop verify`, `info` and `export`."""

import json
import re
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from bmiloop.cli.output import print_notes, progress_bar, warn
from bmiloop.clock import format_duration, format_seconds
from bmiloop.errors import InputError
from bmiloop.messages import Samples, Spikes
from bmiloop.offline.verify import verify
from bmiloop.readers import read_recording
from bmiloop.readers.census import describe_census
from bmiloop.readers.describe import describe_recording
from bmiloop.readers.hints import Hints
from bmiloop.readers.recording import Recording
from bmiloop.session.contents import as_recording, read_damage, read_signals
from bmiloop.session.describe import describe_session
from bmiloop.session.export import export_csv
from bmiloop.session.layout import ENTRY_TYPES
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.nwb_subject import SubjectDetails
from bmiloop.session.summary import describe_unended, summarize
from bmiloop.units import list_names, natural_order
from bmiloop.wording import counted

_MOST_UNITS_SHOWN = 400
_MOST_GAPS_SHOWN = 20


def verify_session(path: Path) -> None:
    """Say that a session verifies, or raise with the first difference."""
    with closing(SessionLog(path)) as log:
        verified = verify(log)
        unended = describe_unended(log)
        warn(read_damage(log))
    print(f"{path} verifies: {verified.describe()}.")
    if not verified.finished:
        print(unended)


def show_info(path: Path, as_json: bool, hints: Hints) -> None:
    """Print what a session or a recording holds, for a person or as JSON."""
    with _open(path, hints) as (recording, log):
        facts = describe_recording(recording)
        if log:
            facts |= describe_session(log)
        if file := recording.voltage:
            facts["voltage"] = {
                "channels": len(file.probe.electrodes),
                "unused": list(file.probe.unused),
                "rate_hz": file.probe.rate_hz,
                "samples": file.n_samples,
                "first_sample": file.first_sample,
            }
        if as_json:
            print(json.dumps(facts, indent=2))
            return
        print(f"{path}: {recording.format}")
        print(
            f"{counted(facts['spikes'], 'spike')} of {counted(len(recording.units), 'unit')} in "
            f"{format_duration(recording.stop_ns - recording.start_ns)}, "
            f"from {format_seconds(recording.start_ns)} s on the source's clock"
        )
        if log:
            print(
                f"Made by {facts['mode']} on {facts['created']} from {facts['source']}, with "
                f"protocol {facts['protocol']}, seed {facts['seed']} and subject "
                f"{facts['subject'] or 'unnamed'}.",
                *facts["remarks"],
                *summarize(log),
                sep="\n",
            )
        print(f"Units in an analysis: {describe_census(facts['unit_kinds'])}.")
        print_notes(recording)
        _print_gaps(facts["gaps"], recording)
        _print_rates(facts["rates_hz"])


def export_path(
    path: Path,
    folder: Path | None,
    nwb: Path | None,
    details: SubjectDetails,
    hints: Hints,
) -> None:
    """Write a session or a recording as a folder of CSV files, or as one NWB file."""
    if (folder is None) == (nwb is None):
        raise InputError("Say what to write: either --csv DIR or --nwb FILE.")
    with _open(path, hints) as (recording, log):
        if folder:
            export_csv(folder, recording, log)
            print(f"Wrote {', '.join(sorted(file.name for file in folder.iterdir()))} in {folder}")
        elif nwb:
            _write_nwb(nwb, recording, log, details)


def _write_nwb(
    path: Path, recording: Recording, log: SessionLog | None, details: SubjectDetails
) -> None:
    from bmiloop.session.nwb import export_nwb  # only now, because it loads pynwb

    if log and log.protocol.subject and not details.subject:
        details = replace(details, subject=re.sub(r"[/\\]", "-", log.protocol.subject))
    export_nwb(path, recording, log, details)
    print(f"Wrote {path}")
    if missing := ", ".join(details.missing):
        warn([f"An archive such as DANDI needs more about the subject. Give {missing}."])


@contextmanager
def _open(path: Path, hints: Hints) -> Iterator[tuple[Recording, SessionLog | None]]:
    """The spikes at this path, and its log too if it is a session. Warnings are printed."""
    if is_session(path):
        with closing(SessionLog(path)) as log:
            # A bad value shows only when its row is read, so read them all before the warnings.
            log.check([kind for kind in ENTRY_TYPES if kind not in (Spikes, Samples)])
            read_signals(log)
            recording = as_recording(log)
            warn([*recording.warnings, *hints.describe_unused(path)])
            yield recording, log
    else:
        with ExitStack() as stack:
            # Only detection reports progress, so the bar is put up when it first does.
            bar = cache(lambda: stack.enter_context(progress_bar("Detecting spikes")))
            recording = read_recording(path, **hints._asdict(), on_progress=lambda x: bar()(x))
        warn(recording.warnings)
        yield recording, None


def _print_gaps(gaps: list[str], recording: Recording) -> None:
    for gap in gaps[:_MOST_GAPS_SHOWN]:
        print(f"Gap from {gap}")
    if len(gaps) > _MOST_GAPS_SHOWN:
        print(f"There are {len(gaps):,} gaps in all (--json lists them).")
    if recording.unobserved:
        print(f"Units with further gaps of their own: {list_names(recording.unobserved, 10)}.")


def _print_rates(rates_hz: dict[str, float]) -> None:
    names = sorted(rates_hz, key=natural_order)[:_MOST_UNITS_SHOWN]
    rates = ", ".join(f"{name}={rates_hz[name]:.1f}" for name in names)
    more = ", ... (--json lists them all)" if len(rates_hz) > len(names) else ""
    print(textwrap.fill(f"Mean rates in Hz: {rates}{more}", 100, subsequent_indent="  "))

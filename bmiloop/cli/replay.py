"""`bmiloop replay`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from bmiloop.cli.output import print_notes, print_summary, progress_bar, warn
from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Command, CommandName
from bmiloop.offline.replaced import Replaced
from bmiloop.offline.replay import Replay, replay_of_recording, replay_of_session, replay_of_voltage
from bmiloop.protocol import Protocol, change_protocol, parse_settings
from bmiloop.protocol.warnings import find_warnings
from bmiloop.readers import read_recording
from bmiloop.readers.hints import Hints
from bmiloop.readers.voltage import VoltageFile, open_voltage_file
from bmiloop.rig.choice import load_offline
from bmiloop.session.contents import read_damage
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.writer import default_folder, require_new

_HARMLESS: tuple[CommandName, ...] = "start", "resume", "note"


def replay_path(
    path: Path,
    protocol_name: str | None,
    settings: list[str],
    out: Path | None,
    seed: int | None,
    hints: Hints,
) -> None:
    """Replay a session or a recording into a new session, and print its summary."""
    folder = out or default_folder(f"replay-{path.resolve().stem}")
    require_new(folder)
    changes = parse_settings(settings)
    if is_session(path):
        with closing(SessionLog(path)) as log:
            protocol = _protocol_for_session(log, protocol_name, changes)
            replaced = Replaced.by(protocol, bool(protocol_name), changes)
            replay = replay_of_session(path, log, protocol, replaced)
            has_hand = any(log.query("SELECT 1 FROM samples WHERE signal = 'hand' LIMIT 1"))
            warn(find_warnings(protocol, has_hand))
            if protocol_name or changes:
                warn(_describe_commands(log, replaced))
            _run(replay, folder, log.meta.seed if seed is None else seed)
            warn(read_damage(log))
    else:
        unattended = changes | {"wait_for_operator": "false"}
        protocol = load_offline(protocol_name or "bmi-only", unattended)
        replay = open_recording(path, protocol, hints)
        warn(find_warnings(protocol, may_have_hand=False))
        _run(replay, folder, seed or 0)
    print_summary(folder)


def open_recording(
    path: Path, protocol: Protocol, hints: Hints, with_waveforms: bool = True
) -> Replay:
    """Open a recording of spikes or of voltage for replay, and print its reader's warnings."""
    raw, step_ns, rate_hz = protocol.raw, protocol.step_ns, hints.sample_rate_hz
    if file := open_voltage_file(path, raw, step_ns=step_ns, spikes_first=True, rate_hz=rate_hz):
        return _open_voltage(path, file, protocol, rate_hz)
    recording = read_recording(path, step_ns=step_ns, **hints._asdict())
    warn(recording.warnings)
    if protocol.detect.templates:
        warn([f"{path} is read as spikes, so detect.templates has no effect."])
    print_notes(recording)
    if not with_waveforms:
        recording = replace(recording, waveforms=None)
    return replay_of_recording(path, recording, protocol)


def _open_voltage(
    path: Path, file: VoltageFile, protocol: Protocol, rate_hz: float | None
) -> Replay:
    if rate_hz == file.probe.rate_hz:  # so that the session says how its file was read
        protocol = change_protocol(protocol, {"raw.rate_hz": str(rate_hz)})
    replay = replay_of_voltage(path, file, protocol)
    warn(file.warnings)
    print(file.describe(), *file.notes, sep="\n")
    if file.stop_ns - file.start_ns < protocol.window_ms * NS_PER_MS + protocol.step_ns:
        short = f"{file.path} may end before its first window of {protocol.window_ms} ms is full."
        warn([f"{short} Give a longer file, or a shorter window_ms and step_ms."])
    return replay


def _protocol_for_session(log: SessionLog, name: str | None, changes: dict[str, str]) -> Protocol:
    if not name:
        return change_protocol(log.protocol, changes)
    # The operator's start is among the inputs only if the session waited for it.
    return load_offline(name, {"wait_for_operator": str(log.protocol.wait_for_operator)} | changes)


def _describe_commands(log: SessionLog, replaced: Replaced) -> Iterator[str]:
    commands = [command for command in log.read(Command) if command.name not in _HARMLESS]
    left_out = Counter(each.name for each in commands if replaced.keep_of(each) is not each)
    kept = Counter(each.name for each in commands if replaced.keep_of(each))
    for uses, fate in ((left_out, "are left out"), (kept, "still apply")):
        if named := [f"{name} ({n})" for name, n in uses.items()]:
            yield f"These commands of the operator {fate}: {', '.join(named)}."


def _run(replay: Replay, folder: Path, seed: int) -> None:
    with progress_bar("Replaying") as show:
        replay.run(folder, seed, show)

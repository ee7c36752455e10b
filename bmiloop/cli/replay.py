"""`bmiloop replay`."""

from contextlib import closing
from pathlib import Path

from bmiloop.cli.output import print_summary, progress_bar, warn
from bmiloop.offline.replay import Replay, replay_of_recording, replay_of_session
from bmiloop.protocol import Protocol, change_protocol, load_protocol, parse_settings
from bmiloop.readers import read_recording
from bmiloop.session.contents import read_damage
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.writer import default_folder, require_new


def replay_path(
    path: Path,
    protocol_name: str | None,
    settings: list[str],
    out: Path | None,
    seed: int | None,
    sample_rate_hz: float | None,
) -> None:
    """Replay a session or a recording into a new session, and print its summary."""
    folder = out or default_folder(f"replay-{path.resolve().stem}")
    require_new(folder)
    changes = parse_settings(settings)
    if is_session(path):
        with closing(SessionLog(path)) as log:
            protocol = _protocol_for_session(log, protocol_name, changes)
            replay = replay_of_session(path, log, protocol, changes)
            _run(replay, folder, log.meta.seed if seed is None else seed)
            warn(read_damage(log))
    else:
        unattended = changes | {"wait_for_operator": "false"}
        protocol = load_protocol(protocol_name or "bmi-only", unattended)
        _run(open_recording(path, protocol, sample_rate_hz), folder, seed or 0)
    print_summary(folder)


def open_recording(path: Path, protocol: Protocol, sample_rate_hz: float | None) -> Replay:
    """Read a recording for replay, and print its reader's warnings."""
    recording = read_recording(path, step_ns=protocol.step_ns, sample_rate_hz=sample_rate_hz)
    warn(recording.warnings)
    return replay_of_recording(path, recording, protocol)


def _protocol_for_session(log: SessionLog, name: str | None, changes: dict[str, str]) -> Protocol:
    if not name:
        return change_protocol(log.protocol, changes)
    # The operator's start is among the inputs only if the session waited for it.
    return load_protocol(name, {"wait_for_operator": str(log.protocol.wait_for_operator)} | changes)


def _run(replay: Replay, folder: Path, seed: int) -> None:
    with progress_bar("Replaying") as show:
        replay.run(folder, seed, show)

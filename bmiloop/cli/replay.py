"""`bmiloop replay`."""

from collections.abc import Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path

from bmiloop.cli.output import print_summary, progress_bar, warn
from bmiloop.clock import NS_PER_S
from bmiloop.engine.target import check_targets
from bmiloop.messages import Input, Relay, Yoke
from bmiloop.protocol import Protocol, change_protocol, load_protocol, parse_settings
from bmiloop.readers import read_recording
from bmiloop.rig.playback import Playback
from bmiloop.rig.source import Setup, batches
from bmiloop.session.contents import read_damage, read_units
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.offline import logged_inputs, run_offline
from bmiloop.session.writer import default_folder, require_new
from bmiloop.session.yoke import read_yoke

_SLICE_NS = 5 * NS_PER_S


def replay_path(
    path: Path,
    protocol_name: str | None,
    settings: list[str],
    out: Path | None,
    seed: int | None,
    sample_rate_hz: float | None,
) -> None:
    folder = out or default_folder(f"replay-{path.resolve().stem}")
    require_new(folder)
    changes = parse_settings(settings)
    if is_session(path):
        _replay_session(path, protocol_name, changes, seed, folder)
    else:
        _replay_recording(path, protocol_name, changes, seed, folder, sample_rate_hz)
    print_summary(folder)


def _replay_recording(
    path: Path,
    name: str | None,
    changes: dict[str, str],
    seed: int | None,
    folder: Path,
    sample_rate_hz: float | None,
) -> None:
    protocol = load_protocol(name or "bmi-only", changes | {"wait_for_operator": "false"})
    inputs, span_ns = recording_inputs(path, protocol, sample_rate_hz)
    _play(path, protocol, seed or 0, chain(read_yoke(protocol), inputs), span_ns, folder)


def recording_inputs(
    path: Path, protocol: Protocol, sample_rate_hz: float | None
) -> tuple[Iterable[Input | Relay], tuple[int, int]]:
    """A recording as the engine's inputs, and its start and stop."""
    recording = read_recording(path, step_ns=protocol.step_ns, sample_rate_hz=sample_rate_hz)
    warn(recording.warnings)
    check_targets(protocol.named_units, recording.units)
    source = Playback(Setup(str(path), protocol), recording, _SLICE_NS)
    return chain.from_iterable(batches(source)), (recording.start_ns, recording.stop_ns)


def _replay_session(
    path: Path, name: str | None, changes: dict[str, str], seed: int | None, folder: Path
) -> None:
    with closing(SessionLog(path)) as log:
        # The operator's start is among the inputs only if the session waited for it.
        waiting = {"wait_for_operator": str(log.protocol.wait_for_operator)} | changes
        protocol = load_protocol(name, waiting) if name else change_protocol(log.protocol, changes)
        check_targets(protocol.named_units, read_units(log))
        (span_ns,) = log.query("SELECT ifnull(min(time_ns), 0), ifnull(max(time_ns), 0) FROM ticks")
        seed = log.meta.seed if seed is None else seed
        inputs: Iterable[Input] = logged_inputs(log, changes)
        if protocol.yoke != log.protocol.yoke:
            inputs = chain(read_yoke(protocol), (m for m in inputs if not isinstance(m, Yoke)))
        _play(path, protocol, seed, inputs, span_ns, folder)
        warn(read_damage(log))


def _play(
    path: Path,
    protocol: Protocol,
    seed: int,
    inputs: Iterable[Input | Relay],
    span_ns: tuple[int, int],
    folder: Path,
) -> None:
    meta = Meta("replay", protocol.model_dump(mode="json"), seed, str(path))
    start_ns, stop_ns = span_ns
    with progress_bar("Replaying") as show:
        run_offline(
            folder,
            meta,
            inputs,
            on_progress=lambda engine: show((engine.now_ns - start_ns) / (stop_ns - start_ns + 1)),
        )

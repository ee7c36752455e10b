"""A recording or a session as the engine's inputs, and a new session made from them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import get_args

from bmiloop.clock import NS_PER_S
from bmiloop.engine.target import check_targets
from bmiloop.messages import Command, Delivery, FromSource, Input, Latency, Spikes, Tick, Yoke
from bmiloop.offline.replaced import Replaced
from bmiloop.offline.runner import run_offline
from bmiloop.protocol import Protocol
from bmiloop.readers.recording import Recording
from bmiloop.readers.voltage import VoltageFile
from bmiloop.rig.playback import Playback
from bmiloop.rig.source import Setup, Source, batches
from bmiloop.session.checks import UNKNOWN_UNIT, names_unknown_unit
from bmiloop.session.contents import read_units
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.yoke import read_yoke

_SLICE_NS = 5 * NS_PER_S


@dataclass(frozen=True)
class Replay:
    """The inputs of a replay, which can be read once, and the stretch of time that they cover."""

    path: Path
    protocol: Protocol
    inputs: Iterable[Input | FromSource]
    start_ns: int
    stop_ns: int
    original: Path | None = None  # the folder, if it is a session that is replayed

    def run(self, folder: Path, seed: int, on_progress: Callable[[float], None]) -> None:
        """Write a new session. `on_progress` is told the fraction that is done."""
        meta = Meta("replay", self.protocol.model_dump(mode="json"), seed, str(self.path))
        span_ns = self.stop_ns - self.start_ns + 1
        run_offline(
            folder,
            meta,
            self.inputs,
            on_progress=lambda now_ns: on_progress((now_ns - self.start_ns) / span_ns),
            original=self.original,
        )


def replay_of_recording(path: Path, recording: Recording, protocol: Protocol) -> Replay:
    """Play another program's recording as a source would send it."""
    check_targets(protocol.needed_units, recording.units)
    source = Playback(Setup(str(path), protocol), recording, _SLICE_NS)
    return Replay(path, protocol, _sent_by(source), recording.start_ns, recording.stop_ns)


def replay_of_voltage(path: Path, file: VoltageFile, protocol: Protocol) -> Replay:
    """Stream a file of voltage through detection, as a source would."""
    from bmiloop.rig.voltage_playback import VoltagePlayback  # only now, because it loads numba

    source = VoltagePlayback(Setup(str(path), protocol), file, file.batch_samples)
    check_targets(protocol.needed_units, source.units)
    return Replay(path, protocol, _sent_by(source), file.start_ns, file.stop_ns)


def _sent_by(source: Source) -> Iterator[Input | FromSource]:
    return chain(read_yoke(source.setup.protocol), chain.from_iterable(batches(source)))


def replay_of_session(
    path: Path, log: SessionLog, protocol: Protocol, replaced: Replaced | None = None
) -> Replay:
    """Play a session's own inputs, without the operator's changes that are `replaced`."""
    check_targets(protocol.needed_units, read_units(log))
    log.check([Tick])
    (span_ns,) = log.query("SELECT ifnull(min(time_ns), 0), ifnull(max(time_ns), 0) FROM ticks")
    inputs: Iterable[Input] = _logged_inputs(log, replaced or Replaced())
    if protocol.yoke != log.protocol.yoke:
        inputs = chain(read_yoke(protocol), (m for m in inputs if not isinstance(m, Yoke)))
    return Replay(path, protocol, inputs, span_ns[0], span_ns[1], log.folder)


def _logged_inputs(log: SessionLog, replaced: Replaced, first_seq: int = 0) -> Iterator[Input]:
    # Deliveries and latencies describe the original host, and would be false of the replay.
    kinds = [kind for kind in get_args(Input) if kind not in (Delivery, Latency)]
    n_units = len(read_units(log))
    for seq, entry in log.entries(kinds, first_seq):
        if isinstance(entry, Spikes) and names_unknown_unit(entry.unit, n_units):
            log.recover(UNKNOWN_UNIT)
            yield from _logged_inputs(log, replaced, seq)  # where there is now a gap
            return
        kept = replaced.keep_of(entry) if isinstance(entry, Command) else entry
        if isinstance(kept, Input):
            yield kept

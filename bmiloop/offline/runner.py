"""Run the engine in this process, as fast as it goes, and write an ordinary session."""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path
from time import monotonic

from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.messages import Cue, End, Entry, FromSource, Input, is_cue
from bmiloop.offline.waveforms import WaveformKeeper, carry_over
from bmiloop.protocol import Protocol
from bmiloop.session.layout import Meta
from bmiloop.session.templates import find_templates
from bmiloop.session.writer import OfflineWriter, create_session

_COMMIT_EVERY_S = 0.1
_MAX_PENDING = 2500


def run_offline(
    folder: Path,
    meta: Meta,
    inputs: Iterable[Input | FromSource],
    *,
    on_cue: Callable[[Cue], None] | None = None,
    on_progress: Callable[[int], None] = lambda now_ns: None,
    original: Path | None = None,
) -> None:
    """Write a new session of these inputs. `on_cue` closes the loop to a simulated subject.

    `original` is the folder of the session that the inputs come from, if they come from one.
    """
    engine = Engine(Protocol.model_validate(meta.protocol), meta.seed, meta.rules_version)
    create_session(folder, meta, None if original else find_templates(meta))
    waveforms = WaveformKeeper(folder, engine)
    pending: list[Entry] = []
    commit_at = monotonic() + _COMMIT_EVERY_S
    try:
        if original:
            carry_over(original, folder)
        with closing(OfflineWriter(folder)) as writer:
            for message in chain(waveforms.sift(inputs), [End("The recorded inputs ran out.")]):
                decisions = engine.step(message)
                pending += message, *decisions
                if on_cue:
                    for cue in filter(is_cue, decisions):
                        on_cue(cue)
                if engine.finished or len(pending) > _MAX_PENDING or monotonic() > commit_at:
                    writer.append(pending)
                    pending, commit_at = [], monotonic() + _COMMIT_EVERY_S
                    on_progress(engine.now_ns)
                if engine.finished:
                    waveforms.write()
                    return
    except sqlite3.Error as error:
        raise BmiloopError(f"Cannot write {folder}: {error}. Check the disk's space.") from None

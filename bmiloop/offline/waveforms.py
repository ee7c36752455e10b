"""Waveforms in a session that is written offline: kept and watched as the live recorder does."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bmiloop.clock import NS_PER_S
from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.messages import FromSource, Health, Input, Waveforms, join_waveforms
from bmiloop.session.interest import InterestFinder
from bmiloop.session.layout import TEMPLATES, WAVEFORMS
from bmiloop.session.shape_watch import SHAPE_ALARM, DriftAlarms, ShapeWatch
from bmiloop.session.waveforms import append_waveforms


class WaveformKeeper:
    """Takes the waveforms out of a source's messages, and puts the alarms about them in."""

    def __init__(self, folder: Path, engine: Engine) -> None:
        self._folder = folder
        self._engine = engine
        self._interest = InterestFinder(engine.protocol.needed_units)
        self._watch = ShapeWatch()
        self._alarms = DriftAlarms()
        self._waiting: list[Waveforms] = []
        self._drifts: dict[str, str] = {}
        self._reviewed_ns = 0

    def sift(self, messages: Iterable[Input | FromSource]) -> Iterator[Input]:
        """The engine's inputs. It must have taken each before the next is asked for."""
        for message in messages:
            if isinstance(message, Waveforms):
                self._waiting.append(message)
            elif isinstance(message, Input) and not self._is_stale_alarm(message):
                yield message
            is_due = abs(self._engine.now_ns - self._reviewed_ns) >= NS_PER_S
            if is_due and (self._waiting or self._drifts):
                yield from self._review()

    def write(self) -> None:
        """Add what is to be kept to the session's file."""
        batches, self._waiting = self._waiting, []
        interest = self._interest.find(self._engine.state())
        kept = (self._watch.take(batch, interest) for batch in join_waveforms(batches))
        with _naming_failure(self._folder):
            append_waveforms(self._folder, filter(None, kept))

    def _review(self) -> Iterator[Health]:
        self._reviewed_ns = now_ns = self._engine.now_ns
        self.write()
        members = self._interest.find(self._engine.state()).members
        self._drifts = self._watch.find_drifts(members)
        for health in self._alarms.update(self._drifts, members):
            yield Health(health.part, health.level, health.text, now_ns)

    def _is_stale_alarm(self, message: Input) -> bool:
        """A replayed session's alarm may be about a unit that is not the target this time."""
        return (
            isinstance(message, Health)
            and message.level != "ok"
            and message.part.startswith(SHAPE_ALARM)
            and message.part.removeprefix(SHAPE_ALARM) not in self._engine.state().members
        )


def carry_over(original: Path, folder: Path) -> None:
    """Give a replay the waveforms and templates of its session, whose log has their alarms."""
    for name in (WAVEFORMS, TEMPLATES):
        if (original / name).is_file():
            with _naming_failure(folder):
                shutil.copyfile(original / name, folder / name)


@contextmanager
def _naming_failure(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BmiloopError(f"Cannot write {folder}: {error}. Check the disk.") from None

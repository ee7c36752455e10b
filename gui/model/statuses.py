"""A saved session's `Status` at each tick, found by running the engine over its log again."""

from array import array
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from msgspec import convert
from msgspec.structs import replace

from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.graph.wire import Status
from bmiloop.messages import Decision, Event, Tick
from bmiloop.rig.wiring import Wiring
from bmiloop.session.log import SessionLog

_DIFFERS = "The log differs from what the rules give, and bmiloop verify says how."


class PastStatuses:
    """What the operator was told at each tick, for as long as the engine agrees with the log."""

    def __init__(self, folder: Path) -> None:
        # Only the tick and the block's clock change every time. They are left out of the statuses
        # kept here, so that a run of ticks can share one.
        self._statuses: list[Status] = []
        self._block_ns = array("q")
        self._to_come = _rerun_folder(folder)
        self.done = False
        self.problem = ""  # why it stopped short, in sentences

    def __len__(self) -> int:
        return len(self._statuses)

    def advance(self) -> None:
        """Find the next tick's status, or else become `done`."""
        try:
            status = next(self._to_come)
        except StopIteration:
            self.done = True
        except BmiloopError as error:
            self.done, self.problem = True, str(error)
        except Exception as error:  # a lab's own package may raise anything as it is imported
            self.done, self.problem = True, f"The engine failed ({type(error).__name__}: {error})."
        else:
            self._keep(status)

    def at(self, position: int, tick: Tick) -> Status | None:
        """The status just after this tick, which has this position among the session's ticks."""
        if position >= len(self):
            return None
        return replace(self._statuses[position], tick=tick, block_ns=self._block_ns[position])

    def close(self) -> None:
        """Let go of the log, if it is still being read."""
        self._to_come.close()

    def _keep(self, status: Status) -> None:
        self._block_ns.append(status.block_ns)
        lasting = replace(status, tick=None, block_ns=0)
        if self._statuses and lasting == self._statuses[-1]:
            lasting = self._statuses[-1]
        self._statuses.append(lasting)


def _rerun_folder(folder: Path) -> Generator[Status, None, None]:
    # The log is closed as soon as it has been read, since the session may yet be resumed.
    with closing(SessionLog(folder)) as log:
        yield from _rerun(log)


def _rerun(log: SessionLog) -> Iterator[Status]:
    """Each tick's status in turn. Raise where the log is damaged, or the engine departs from it."""
    engine = Engine(log.protocol, log.meta.seed, log.meta.rules_version)
    board = StatusBoard(engine, convert(log.meta.wiring, Wiring | None))
    decisions: Iterator[Decision] = iter(())
    # A status counts its tick's reward, so it is held back until that has been found in the log.
    held: Status | None = None
    for seq, entry in log.entries():
        if log.first_lost_seq is not None and seq >= log.first_lost_seq:
            break
        logged = entry if isinstance(entry, Decision) else None
        if not _agree(logged, next(decisions, None)):
            raise BmiloopError(" ".join(log.damage) or _DIFFERS)
        if held and (logged is None or isinstance(logged, Tick)):
            yield held
            held = None
        board.notice(entry)
        if isinstance(entry, Tick):
            held = board.status()  # the engine's stream is paused just after this tick
        elif held and isinstance(entry, Event) and entry.kind in ("alarm", "alarm_cleared"):
            held = replace(held, alarms=engine.state().alarms)  # They are found after the tick.
        elif not isinstance(entry, Decision):
            decisions = engine.stream(entry)
    if log.damage:
        raise BmiloopError(" ".join(log.damage))
    if next(decisions, None):
        raise BmiloopError(_DIFFERS)
    if held:
        yield held


def _agree(logged: Decision | None, decided: Decision | None) -> bool:
    if isinstance(logged, Event) and isinstance(decided, Event):
        return replace(logged, text=decided.text) == decided  # a later release may reword it
    return logged == decided

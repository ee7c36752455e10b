"""The supervisor's decisions, with no I/O: which process to kill or start, and when to give up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from bmiloop.errors import BmiloopError
from bmiloop.graph.wire import ENGINE, RECORDER, Reply, Status

ASK_TIMEOUT_S = 0.2
_START_LIMIT_S = 180  # the first start on a machine compiles the kernels
_RESTART_EVERY_S = 1.0
# The engine's silence is counted in unanswered questions and not in seconds, in case it is the
# supervisor that was frozen. One question is asked every 0.3 s.
_ENGINE_FROZEN_AFTER = 10
_FROZEN_S = 5  # longer, since all seem silent to an engine that was frozen itself
_MOST_FAILED_STARTS = 3
_LAST_COMMIT_S = 0.15


class ProcessState(NamedTuple):
    """A child process, as the operating system reports it."""

    alive: bool
    error: BmiloopError | None = None  # why it ended, unless it ended well


class Start(NamedTuple):
    """Start a process."""

    name: str


class Kill(NamedTuple):
    """Kill a process, after waiting so long."""

    name: str
    after_s: float = 0


class ForceOutputsLow(NamedTuple):
    """Use the failsafe."""


class Say(NamedTuple):
    """Tell the operator."""

    text: str


Order: TypeAlias = Start | Kill | ForceOutputsLow | Say


class Supervision:
    """Decides what to do about a session's processes. `others` are all but the engine."""

    def __init__(self, others: Sequence[str], folder: str, waits_for_remote: bool) -> None:
        self._others = others
        self._waits_for_remote = waits_for_remote
        self._started_s: dict[str, float] = {}
        self._have_spoken: set[str] = set()  # since they were last started
        self._seen_ended: set[str] = set()
        self._n_unanswered = self._n_failed_starts = 0
        self._last_restart_tick_ns: int | None = None
        self.folder = folder  # as the operator is told it
        self.status: Status | None = None
        self.has_begun = False
        self.is_over = False

    def start(self, now_s: float) -> list[Order]:
        """The orders that start a session."""
        return [self._start(name, now_s) for name in (ENGINE, *self._others)]

    def restart_recorder(self, now_s: float) -> list[Order]:
        """The orders that replace the recorder, once the session has another folder."""
        return [Kill(RECORDER), self._start(RECORDER, now_s)]

    def review(
        self, processes: Mapping[str, ProcessState], reply: Reply | None, now_s: float
    ) -> Iterator[Order]:
        """Look the graph over, with the engine's latest reply if it gave one.

        Raise if the session cannot go on.
        """
        engine = processes[ENGINE]
        if reply:
            self.status = reply.status
            self.has_begun = self.has_begun or reply.status.state != "starting"
            self._have_spoken.add(ENGINE)
            self._n_unanswered = 0
        else:
            self._n_unanswered += 1
            yield ForceOutputsLow()
        finished = self.status is not None and self.status.state == "finished"
        if not engine.alive and (finished or not engine.error):
            self.is_over = True
            if engine.error:
                raise engine.error
        elif not self.has_begun:
            self._check_start(processes, now_s)
        elif not engine.alive or self._is_stuck(
            ENGINE, self._n_unanswered > _ENGINE_FROZEN_AFTER, now_s
        ):
            yield from self._restart_engine(engine, now_s)
        else:
            for name in [RECORDER] if finished else self._others:
                unheard_s = reply.unheard_s.get(name) if reply else None
                yield from self._revive(name, processes[name], unheard_s, now_s)

    def _check_start(self, processes: Mapping[str, ProcessState], now_s: float) -> None:
        for name in (ENGINE, *self._others):
            if error := processes[name].error:
                raise error
        if now_s - self._started_s[ENGINE] > _START_LIMIT_S and not self._waits_for_remote:
            raise BmiloopError(
                f"The rig was not ready after {_START_LIMIT_S} s. Check that the source is sending."
            )

    def _restart_engine(self, engine: ProcessState, now_s: float) -> Iterator[Order]:
        tick_ns = self.status.tick.time_ns if self.status and self.status.tick else 0
        if self._last_restart_tick_ns is None or tick_ns > self._last_restart_tick_ns:
            self._n_failed_starts = 0
        else:
            self._n_failed_starts += 1
        self._last_restart_tick_ns = tick_ns
        if self._n_failed_starts >= _MOST_FAILED_STARTS:
            cause = engine.error or "The engine froze."
            raise BmiloopError(f"{cause} Mend that, then run: bmiloop resume {self.folder}")
        yield from self._kill(ENGINE, engine)
        yield ForceOutputsLow()
        # The recorder commits what it has, and then must not write while the log is read back.
        yield Kill(RECORDER, after_s=_LAST_COMMIT_S)
        yield self._start(ENGINE, now_s)
        yield self._start(RECORDER, now_s)

    def _revive(
        self, name: str, process: ProcessState, unheard_s: float | None, now_s: float
    ) -> Iterator[Order]:
        age_s = now_s - self._started_s[name]
        if unheard_s is not None and unheard_s < age_s:
            self._have_spoken.add(name)
        if process.alive and not self._is_stuck(name, (unheard_s or 0) > _FROZEN_S, now_s):
            return
        if not (process.alive or process.error or name in self._seen_ended):
            # It ended well, so the engine has probably said goodbye. The next review will tell.
            self._seen_ended.add(name)
        elif age_s > _RESTART_EVERY_S and (unheard_s is not None or process.error):
            self._seen_ended.discard(name)
            yield from self._kill(name, process)
            yield self._start(name, now_s)

    def _is_stuck(self, name: str, is_silent: bool, now_s: float) -> bool:
        """A process that has not spoken yet is given time to start."""
        if name in self._have_spoken:
            return is_silent
        return now_s - self._started_s[name] > _START_LIMIT_S

    def _kill(self, name: str, process: ProcessState) -> Iterator[Order]:
        cause = f"The {name} froze." if process.alive else process.error or f"The {name} ended."
        yield Say(f"{cause} Restarting it.")
        yield Kill(name)

    def _start(self, name: str, now_s: float) -> Start:
        self._started_s[name] = now_s
        self._have_spoken.discard(name)
        return Start(name)

"""Start a session's processes, restart those that die or freeze, and leave none behind."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import sleep

from bmiloop.errors import BmiloopError
from bmiloop.graph.archive import serve_archive
from bmiloop.graph.child import Child
from bmiloop.graph.client import Client, open_client
from bmiloop.graph.last_resort import force_outputs_low
from bmiloop.graph.plan import Plan, Windows, announce, write_plan
from bmiloop.graph.sockets import Endpoints, make_endpoints
from bmiloop.graph.wire import CONSOLE, ENGINE, RECORDER, Status
from bmiloop.messages import Command
from bmiloop.rig.subjects import used_electrodes
from bmiloop.rig.wiring import MOUSE, REMOTE, Wiring
from bmiloop.session.layout import Meta
from bmiloop.session.writer import discard_if_empty

_START_LIMIT_S = 180  # the first start on a machine compiles the kernels
_RESTART_EVERY_S = 1.0
_ENGINE_FROZEN_S = 3
_FROZEN_S = 5  # longer, since all seem silent to an engine that was frozen itself
_FAILED_STARTS = 3
_ENGINE_PATIENCE_S = 15
_PATIENCE_S = 5


class Supervisor:
    def __init__(self, plan: Plan, client: Client) -> None:
        self._private = Path(plan.private)
        self._plan = plan
        self._client = client
        # The mouse lives in the display's process, and a remote source on its own machine.
        sources = [
            n for n, part in plan.wiring.sources.items() if part.address not in (MOUSE, REMOTE)
        ]
        self._others = [RECORDER, *sources, *plan.needed_viewers]
        self._children: dict[str, Child] = {}
        self._parted: set[str] = set()
        self._unanswered = self._failed_starts = 0
        self._reached_ns: int | None = None  # when the engine was last restarted
        self.status: Status | None = None
        self.has_begun = False
        self.news: list[str] = []

    def start(self) -> None:
        for name in (ENGINE, *self._others, *[CONSOLE] * bool(self._plan.windows)):
            self._children[name] = Child(self._private, name)

    @property
    def has_console(self) -> bool:
        return CONSOLE in self._children and self._children[CONSOLE].alive

    def watch(self) -> bool:
        """Look the graph over, and say whether it is still running. Raise if it cannot go on."""
        engine, unheard_s = self._children[ENGINE], {}
        # Counted in tries, not seconds, in case it is this process that was frozen.
        if engine.alive and (reply := self._client.ask(timeout_s=0.2)):
            self.status, unheard_s = reply.status, reply.unheard_s
            self.has_begun |= reply.status.state != "starting"
            engine.has_spoken, self._unanswered = True, 0
        else:
            self._unanswered += 1
            force_outputs_low(self._private, self._plan.wiring)
        finished = self.status is not None and self.status.state == "finished"
        if not engine.alive and (finished or not engine.error()):
            self._raise_if_failed(ENGINE)
            return False
        if not self.has_begun:
            self._check_start()
        elif not engine.alive or engine.is_stuck(
            self._unanswered * 0.3, _ENGINE_FROZEN_S, _START_LIMIT_S
        ):
            self._restart_engine()
        else:
            for name in [RECORDER] if finished else self._others:
                self._revive(name, unheard_s.get(name))
        return True

    def stop(self, origin: str) -> None:
        """End the session as the operator's stop does."""
        if self.has_begun and self._client.ask(Command("stop", origin=origin)):
            self._children[ENGINE].wait(_ENGINE_PATIENCE_S)
            self._raise_if_failed(ENGINE)

    def shut_down(self) -> None:
        # The engine goes first, while the recorder can still take its last entries.
        if engine := self._children.get(ENGINE):
            engine.end(_PATIENCE_S if self.has_begun else 1)
        force_outputs_low(self._private, self._plan.wiring)
        for child in self._children.values():
            child.dismiss()
        for child in self._children.values():
            child.end(_PATIENCE_S if self.has_begun else 0.5)
            if self.has_begun and child.log.stat().st_size:
                with suppress(OSError):
                    shutil.copy(child.log, self._plan.folder)

    def _check_start(self) -> None:
        for name in (ENGINE, *self._others):
            self._raise_if_failed(name)
        if self._children[ENGINE].age_s > _START_LIMIT_S and not self._plan.remote:
            raise BmiloopError(
                f"The rig was not ready after {_START_LIMIT_S} s. Check that the source is sending."
            )

    def _raise_if_failed(self, name: str) -> None:
        if error := self._children[name].error():
            raise error

    def _restart_engine(self) -> None:
        reached_ns = self.status.tick.time_ns if self.status and self.status.tick else 0
        advanced = self._reached_ns is None or reached_ns > self._reached_ns
        self._failed_starts, self._reached_ns = (
            0 if advanced else self._failed_starts + 1,
            reached_ns,
        )
        if self._failed_starts >= _FAILED_STARTS:
            cause = self._children[ENGINE].error() or "The engine froze."
            raise BmiloopError(f"{cause} Mend that, then run: bmiloop resume {self._plan.folder}")
        self._kill(ENGINE)
        force_outputs_low(self._private, self._plan.wiring)
        # The recorder commits what it has, and then must not write while the log is read back.
        sleep(0.15)
        self._children[RECORDER].end(0)
        for name in (ENGINE, RECORDER):
            self._children[name] = Child(self._private, name)

    def _revive(self, name: str, unheard_s: float | None) -> None:
        child = self._children[name]
        child.has_spoken |= unheard_s is not None and unheard_s < child.age_s
        if child.alive and not child.is_stuck(unheard_s or 0, _FROZEN_S, _START_LIMIT_S):
            return
        # One that ended well was told goodbye, unless the engine is still there a moment later.
        if not (child.alive or child.error() or name in self._parted):
            self._parted.add(name)
        elif child.age_s > _RESTART_EVERY_S and (unheard_s is not None or child.error()):
            self._parted.discard(name)
            self._kill(name)
            self._children[name] = Child(self._private, name)

    def _kill(self, name: str) -> None:
        child = self._children[name]
        cause = f"The {name} froze." if child.alive else child.error() or f"The {name} ended."
        self.news.append(f"{cause} Restarting it.")
        child.end(0)


@contextmanager
def supervise(
    folder: Path, meta: Meta, wiring: Wiring, windows: Windows | None, remote: Endpoints | None
) -> Iterator[Supervisor]:
    """Run the session in this folder, from its start or from where its log ends."""
    with ExitStack() as stack:
        stack.callback(discard_if_empty, folder)
        subject = meta.protocol["subject"]
        private = Path(stack.enter_context(TemporaryDirectory(prefix="bmiloop-")))
        plan = Plan(
            folder=str(folder.resolve()),
            private=str(private),
            protocol=meta.protocol,
            seed=meta.seed,
            wiring=wiring,
            used_electrodes=used_electrodes(subject) if subject else (),
            endpoints=make_endpoints(private),
            windows=windows,
            remote=remote,
        )
        write_plan(plan)
        stack.enter_context(announce(plan))
        if remote:
            stack.enter_context(serve_archive(plan, remote))
        supervisor = Supervisor(plan, stack.enter_context(open_client(plan.endpoints)))
        stack.callback(supervisor.shut_down)
        supervisor.start()
        yield supervisor

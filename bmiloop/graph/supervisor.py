"""Start a session's processes, watch them, and leave none behind."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from bmiloop.errors import BmiloopError
from bmiloop.graph.child import Child
from bmiloop.graph.client import Client, open_client
from bmiloop.graph.last_resort import force_outputs_low
from bmiloop.graph.plan import Plan, Windows, write_plan
from bmiloop.graph.sockets import make_endpoints
from bmiloop.graph.wire import CONSOLE, ENGINE, RECORDER, Status
from bmiloop.messages import Command
from bmiloop.rig.subjects import used_electrodes
from bmiloop.rig.wiring import MOUSE, Wiring
from bmiloop.session.layout import LIVE_POINTER, Meta
from bmiloop.session.writer import create_session, discard_if_empty

_START_LIMIT_S = 180  # the first start on a machine compiles the kernels
_RESTART_EVERY_S = 1.0
_ENGINE_PATIENCE_S = 15
_PATIENCE_S = 5


class Supervisor:
    def __init__(self, plan: Plan, client: Client) -> None:
        self._private = Path(plan.private)
        self._plan = plan
        self._client = client
        # The mouse is a source too, but it lives in the display's process.
        self._sources = [n for n, part in plan.wiring.sources.items() if part.address != MOUSE]
        self._children: dict[str, Child] = {}
        self._started_at = self._restarted_at = monotonic()
        self.status: Status | None = None

    def start(self) -> None:
        plan = self._plan
        for name in (ENGINE, RECORDER, *self._sources, *plan.needed_viewers):
            self._children[name] = Child(self._private, name)
        if plan.windows:
            self._children[CONSOLE] = Child(self._private, CONSOLE)

    @property
    def has_console(self) -> bool:
        return CONSOLE in self._children and self._children[CONSOLE].alive

    @property
    def has_begun(self) -> bool:
        return self.status is not None and self.status.state != "starting"

    def watch(self) -> bool:
        """Look the graph over, and say whether it is still running. Raise if it cannot go on."""
        if reply := self._client.ask(timeout_s=0.2):
            self.status = reply.status
        else:
            force_outputs_low(self._private, self._plan.wiring)
        if not self._children[ENGINE].alive:
            self._raise_if_failed(ENGINE)
            return False
        if self.status and self.status.state == "finished":
            self._restart_if_failed(RECORDER)
            return True
        for name in self._sources:
            self._raise_if_failed(name)
        for name in (RECORDER, *self._plan.needed_viewers):
            self._restart_if_failed(name) if self.has_begun else self._raise_if_failed(name)
        if self.has_begun:
            return True
        if monotonic() - self._started_at > _START_LIMIT_S:
            raise BmiloopError(
                f"The rig was not ready after {_START_LIMIT_S} s. Check that the source is sending."
            )
        return True

    def stop(self, origin: str) -> None:
        """End the session as the operator's stop does."""
        if self.has_begun:
            self._client.ask(Command("stop", origin=origin))
        self._children[ENGINE].end(_ENGINE_PATIENCE_S if self.has_begun else 1)
        if self.has_begun:
            self._raise_if_failed(ENGINE)

    def shut_down(self) -> None:
        # The engine goes first, while the recorder can still take its last entries.
        if engine := self._children.get(ENGINE):
            engine.end(_ENGINE_PATIENCE_S if self.has_begun else 1)
        force_outputs_low(self._private, self._plan.wiring)
        for child in self._children.values():
            child.dismiss()
        for child in self._children.values():
            child.end(_PATIENCE_S if self.has_begun else 0.5)
            if self.has_begun and child.log.stat().st_size:
                with suppress(OSError):
                    shutil.copy(child.log, self._plan.folder)

    def _raise_if_failed(self, name: str) -> None:
        if error := self._children[name].error():
            raise error

    def _restart_if_failed(self, name: str) -> None:
        child = self._children[name]
        finished = self.status is not None and self.status.state == "finished"
        if child.alive or (finished and not child.error()):
            return
        if monotonic() - self._restarted_at > _RESTART_EVERY_S:
            child.dismiss()
            self._children[name], self._restarted_at = Child(self._private, name), monotonic()


@contextmanager
def supervise(
    folder: Path, meta: Meta, wiring: Wiring, windows: Windows | None
) -> Iterator[Supervisor]:
    subject = meta.protocol["subject"]
    electrodes = used_electrodes(subject) if subject else ()
    with ExitStack() as stack:
        private = Path(stack.enter_context(TemporaryDirectory(prefix="bmiloop-")))
        plan = Plan(
            folder=str(folder.resolve()),
            protocol=meta.protocol,
            seed=meta.seed,
            private=str(private),
            wiring=wiring,
            windows=windows,
            used_electrodes=electrodes,
            endpoints=make_endpoints(private),
        )
        write_plan(plan)
        create_session(folder, meta)
        stack.callback(discard_if_empty, folder)
        (folder / LIVE_POINTER).write_text(str(private), "utf-8")
        stack.callback((folder / LIVE_POINTER).unlink, missing_ok=True)
        supervisor = Supervisor(plan, stack.enter_context(open_client(plan.endpoints)))
        stack.callback(supervisor.shut_down)
        supervisor.start()
        yield supervisor

"""Start a session's processes, restart those that die or freeze, and leave none behind."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, sleep

from bmiloop.graph.archive import serve_archive
from bmiloop.graph.child import Child
from bmiloop.graph.client import Client, open_client
from bmiloop.graph.failsafe import force_outputs_low
from bmiloop.graph.plan import Plan, Windows, announce, write_plan
from bmiloop.graph.sockets import Endpoints, make_endpoints
from bmiloop.graph.supervision import (
    ASK_TIMEOUT_S,
    ForceOutputsLow,
    Kill,
    Order,
    Say,
    Start,
    Supervision,
)
from bmiloop.graph.wire import CONSOLE, ENGINE, RECORDER, Status
from bmiloop.messages import Command
from bmiloop.rig.subjects import used_electrodes
from bmiloop.rig.wiring import MOUSE, REMOTE, Wiring
from bmiloop.session.layout import Meta
from bmiloop.session.writer import discard_if_empty

_ENGINE_PATIENCE_S = 15
_PATIENCE_S = 5


class Supervisor:
    """Owns a session's processes, and carries out what `Supervision` decides about them."""

    def __init__(self, plan: Plan, client: Client) -> None:
        self._private = Path(plan.private)
        self._plan = plan
        self._client = client
        # The mouse lives in the display's process, and a remote source on its own machine.
        sources = [
            name
            for name, part in plan.wiring.sources.items()
            if part.address not in (MOUSE, REMOTE)
        ]
        others = [RECORDER, *sources, *plan.needed_viewers]
        self._supervision = Supervision(others, plan.folder, plan.remote is not None)
        self._children: dict[str, Child] = {}
        self.news: list[str] = []  # for the operator, until they are taken

    @property
    def status(self) -> Status | None:
        return self._supervision.status

    @property
    def has_begun(self) -> bool:
        return self._supervision.has_begun

    @property
    def has_console(self) -> bool:
        return CONSOLE in self._children and self._children[CONSOLE].alive

    def start(self) -> None:
        """Start every process. The console is never restarted, since the operator may close it."""
        self._carry_out(self._supervision.start(monotonic()))
        if self._plan.windows:
            self._carry_out([Start(CONSOLE)])

    def watch(self) -> bool:
        """Look the graph over, and say whether it is still running. Raise if it cannot go on."""
        reply = self._client.ask(timeout_s=ASK_TIMEOUT_S) if self._children[ENGINE].alive else None
        processes = {name: child.state() for name, child in self._children.items()}
        self._carry_out(self._supervision.review(processes, reply, monotonic()))
        return not self._supervision.is_over

    def stop(self, origin: str) -> None:
        """End the session as the operator's stop does."""
        if self.has_begun and self._client.ask(Command("stop", origin=origin)):
            self._children[ENGINE].wait(_ENGINE_PATIENCE_S)
            if error := self._children[ENGINE].state().error:
                raise error

    def shut_down(self) -> None:
        """End every process, with the outputs low, and keep what they printed with the session."""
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

    def _carry_out(self, orders: Iterable[Order]) -> None:
        for order in orders:
            match order:
                case Start(name):
                    self._children[name] = Child(self._private, name)
                case Kill(name, after_s):
                    sleep(after_s)
                    self._children[name].end(0)
                case ForceOutputsLow():
                    force_outputs_low(self._private, self._plan.wiring)
                case Say(text):
                    self.news.append(text)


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

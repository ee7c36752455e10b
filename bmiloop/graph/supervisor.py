"""Start a session's processes, restart those that die or freeze, and leave none behind."""

import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import date
from time import monotonic, sleep

from msgspec.structs import replace

from bmiloop.codec import encode
from bmiloop.errors import BmiloopError
from bmiloop.graph.child import Child
from bmiloop.graph.client import Client, open_client
from bmiloop.graph.custody import Custody, RescueError
from bmiloop.graph.failsafe import force_outputs_low
from bmiloop.graph.plan import Plan, Windows
from bmiloop.graph.private import PrivateFolder
from bmiloop.graph.remote_archive import serve_archive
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
from bmiloop.graph.wire import CONSOLE, DISPLAY, ENGINE, RECORDER, Status
from bmiloop.messages import Command
from bmiloop.rig.animal import read_animal
from bmiloop.rig.subjects import used_electrodes
from bmiloop.rig.wiring import MOUSE, REMOTE, Wiring
from bmiloop.session.layout import Meta

_ENGINE_PATIENCE_S = 15
_PATIENCE_S = 5
_RESCUE_EVERY_S = 3


class Supervisor:
    """Owns a session's processes, and carries out what `Supervision` decides about them."""

    def __init__(
        self, plan: Plan, client: Client, custody: Custody, private: PrivateFolder
    ) -> None:
        self._plan = plan
        self._custody = custody
        self._private = private
        self._next_rescue_s = 0.0
        self._rescue_failure = ""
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
        self._look_after_files()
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

    def leave_open(self) -> None:
        """End the engine but not the session, which can be resumed. Raise if entries were lost."""
        if self.has_begun:
            self._end_engine()
            if error := self._children[ENGINE].state().error:
                raise BmiloopError(f"{error} To go on, run: bmiloop resume {self._custody.path}")

    def shut_down(self) -> None:
        """End every process, with the outputs low, and keep what they printed with the session."""
        # The engine goes first, while the recorder can still take its last entries.
        if ENGINE in self._children:
            self._end_engine()
        for child in self._children.values():
            child.dismiss()
        for child in self._children.values():
            child.end(_PATIENCE_S if self.has_begun else 0.5)
        self._custody.look_now()
        if self._custody.loss:
            self._custody.rescue(stop_writing=lambda: None)
        for child in self._children.values():
            with suppress(OSError):
                if self.has_begun and child.log.stat().st_size:
                    shutil.copy(child.log, self._custody.path)

    def _end_engine(self) -> None:
        engine = self._children[ENGINE]
        engine.dismiss()
        # The outputs must not wait for an engine that is frozen, or is saving its last entries.
        engine.wait(ASK_TIMEOUT_S)
        self._carry_out([ForceOutputsLow()])
        engine.end(_ENGINE_PATIENCE_S if self.has_begun else 1)
        self._carry_out([ForceOutputsLow()])

    def _look_after_files(self) -> None:
        """Follow the session's folder, and rescue the session if its files are taken away."""
        custody, path_before = self._custody, self._custody.path
        custody.follow()
        if custody.path != path_before:
            self.news.append(f"The session's folder is now {custody.path}. Recording goes on.")
        if custody.loss and monotonic() >= self._next_rescue_s:
            self._rescue()
        self._keep_plan()

    def _rescue(self) -> None:
        """This may take seconds, in which the gate is closed for want of a recorder."""
        try:
            self._custody.rescue(stop_writing=lambda: self._carry_out([Kill(RECORDER)]))
        except RescueError as error:
            self._next_rescue_s = monotonic() + _RESCUE_EVERY_S
            if str(error) != self._rescue_failure:
                self._rescue_failure = str(error)
                self.news.append(f"{error} Make room there before you stop it, or it is lost.")
            return
        self.news.append(f"Steer it from now on with: bmiloop ctl {self._custody.path}")
        self._carry_out(self._supervision.restart_recorder(monotonic()))

    def _keep_plan(self) -> None:
        custody = self._custody
        self._supervision.folder = folder = str(custody.absolute_path)
        self._plan = replace(
            self._plan, folder=folder, locked=custody.folder, notice=custody.notice
        )
        with suppress(OSError, sqlite3.Error):  # It is tried again at the next look.
            self._private.keep(encode(self._plan))

    def _carry_out(self, orders: Iterable[Order]) -> None:
        for order in orders:
            match order:
                case Start(name):
                    self._keep_plan()
                    # A window that hangs on a lost display must not keep `resume` out.
                    lock = None if name in (CONSOLE, DISPLAY) else self._custody.folder.descriptor
                    self._children[name] = Child(self._private.path, name, lock)
                case Kill(name, after_s):
                    sleep(after_s)
                    self._children[name].end(0)
                case ForceOutputsLow():
                    force_outputs_low(self._private.path, self._plan.wiring)
                case Say(text):
                    self.news.append(text)


@contextmanager
def supervise(
    custody: Custody, meta: Meta, wiring: Wiring, windows: Windows | None, remote: Endpoints | None
) -> Iterator[Supervisor]:
    """Run the session that is in custody, from its start or from where its log ends."""
    with ExitStack() as stack:
        subject = meta.protocol["subject"]
        animal = read_animal(subject) if subject else None
        private = stack.enter_context(closing(PrivateFolder()))
        plan = Plan(
            folder=str(custody.absolute_path),
            private=str(private.path),
            protocol=meta.protocol,
            seed=meta.seed,
            wiring=wiring,
            used_electrodes=used_electrodes(subject) if subject else (),
            endpoints=make_endpoints(private.path),
            windows=windows,
            remote=remote,
            locked=custody.folder,
            other_fluid_ml=animal.other_fluid_ml(meta.created, date.today()) if animal else None,
            daily_cap_ml=animal.daily_cap_ml if animal else None,
        )
        private.keep(encode(plan))
        custody.announce(private.path)
        if remote:
            stack.enter_context(serve_archive(plan, remote))
        client = stack.enter_context(open_client(plan.endpoints))
        supervisor = Supervisor(plan, client, custody, private)
        stack.callback(supervisor.shut_down)
        supervisor.start()
        yield supervisor

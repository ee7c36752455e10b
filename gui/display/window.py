"""The subject's window, which is also the hand when that is the mouse."""

from collections.abc import Callable
from contextlib import ExitStack
from threading import Event
from time import monotonic

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QGuiApplication, QKeyEvent, QMouseEvent
from typing_extensions import override

from bmiloop import messages
from bmiloop.codec import decoder, encode
from bmiloop.graph.client import open_client
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import connect, drain, offer
from bmiloop.graph.source_node import Uplink
from bmiloop.graph.wire import DISPLAY, REMOTE_DISPLAY, Entries, Ready
from bmiloop.messages import Command
from bmiloop.protocol import Protocol
from bmiloop.rig.source import introduce, setup_for
from bmiloop.rig.wiring import MOUSE, SourcePlan

from ..model.screen import Screen
from ..theme import em
from .monitor import fill, find_monitor, leave_keys_to_others
from .mouse import Mouse
from .scene import Scene

_ENTRIES = decoder(Entries)
_READY_EVERY_S = 0.2


class Display(Scene):
    """Follows a running session at the screen's refresh rate, on the subject's monitor."""

    def __init__(self, plan: Plan) -> None:
        protocol = Protocol.model_validate(plan.protocol)
        super().__init__(protocol.movement)
        self.setWindowTitle("bmiloop: the subject's display")
        self._screen = Screen(protocol)
        has_mouse = plan.wiring.sources.get("hand") == SourcePlan(MOUSE, "hand")
        self._show_on(plan.windows.screen if plan.windows else None, has_mouse)
        self._sockets = ExitStack()
        name = DISPLAY if plan.private else REMOTE_DISPLAY
        self._view = self._sockets.enter_context(connect(plan.endpoints, to="view"))
        self._hub = self._sockets.enter_context(connect(plan.endpoints, name))
        self._client = self._sockets.enter_context(open_client(plan.endpoints))
        self._client.send()  # ask for the status, since a trial may already be under way
        self._said_ready_s = 0.0
        self._every(1000 / (self.screen().refreshRate() or 60), self._refresh)

        self._mouse: Mouse | None = None
        if plan.private and has_mouse:
            self._mouse = mouse = Mouse(setup_for(plan.wiring, "hand", protocol), self)
            uplink = Uplink(
                self._sockets.enter_context(connect(plan.endpoints, "hand")), mouse, Event()
            )
            uplink.send(introduce(mouse))
            self.setMouseTracking(True)
            self._every(10, lambda: uplink.send(mouse.read()))
            self._every(100, uplink.listen)
            self.setCursor(Qt.CursorShape.BlankCursor)

    @override
    def close(self) -> bool:
        for timer in self.findChildren(QTimer):
            timer.stop()
        self._sockets.close()
        self.hide()
        return True

    @override
    def closeEvent(self, event: QCloseEvent) -> None:
        event.ignore()  # it closes when the session ends, and never because of a stray key

    @override
    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._mouse:
            self._mouse.pointer = event.position()
            self._mouse.gripping = bool(event.buttons())

    mousePressEvent = mouseReleaseEvent = mouseDoubleClickEvent = mouseMoveEvent

    @override
    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Some desktops give this window the keyboard all the same. Pause must work then too."""
        if event.key() in (Qt.Key.Key_Space, Qt.Key.Key_F6) and not event.isAutoRepeat():
            self._client.send(Command("pause", origin=DISPLAY))

    def _show_on(self, number: int | None, has_mouse: bool) -> None:
        leave_keys_to_others(self)
        self.setWindowFlag(Qt.WindowType.WindowStaysOnTopHint)
        if screen := find_monitor(number):
            fill(self, screen)
            return
        # Full screen would bury the console. So it lies on the console's own picture of it or, if
        # the mouse needs more room, on the plots at the bottom.
        area = self.screen().availableGeometry()
        if has_mouse:
            self.resize(em(29), em(21))
            self.move(area.left(), area.bottom() - em(29))
        else:
            self.resize(em(26), em(7))
            self.move(area.right() - em(26.6), area.top() + em(8.1))
        self.show()

    def _every(self, interval_ms: float, action: Callable[[], object]) -> None:
        timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        timer.timeout.connect(action)
        timer.start(int(interval_ms))

    def _refresh(self) -> None:
        now_s = monotonic()
        frames = list(map(_ENTRIES.decode, drain(self._view)))
        for reply in self._client.take_replies():
            self._screen.phase = self._screen.phase or reply.status.phase
            self._screen.catch_up(reply.status.changed)
        for frame in frames:
            for entry in frame.entries:
                self._screen.absorb(entry, now_s)
                if isinstance(entry, messages.Event) and entry.kind == "finished":
                    QGuiApplication.exit()
        self.show_picture(self._screen.picture(now_s), self._screen.task)
        # Once entries are coming, keep telling the engine that the subject can see them.
        if (frames or self._said_ready_s) and now_s - self._said_ready_s > _READY_EVERY_S:
            self._said_ready_s = now_s
            offer(self._hub, encode(Ready()))

"""The subject's window, which is also the hand when that is the mouse."""

from contextlib import ExitStack, suppress
from time import monotonic, monotonic_ns

import numpy as np
import zmq
from PySide6.QtCore import QPointF, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QGuiApplication, QMouseEvent

from bmiloop.codec import decoder, encode
from bmiloop.errors import InputError
from bmiloop.graph.client import open_client
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import Socket, connect, drain
from bmiloop.graph.wire import DISPLAY, Data, Entries, Frame, Ready
from bmiloop.messages import HAND, Connected, Samples, Spikes
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import MOUSE

from ..model.screen import Screen
from ..theme import em
from .scene import Scene

_ENTRIES = decoder(Entries)


class Display(Scene):
    def __init__(self, plan: Plan) -> None:
        protocol = Protocol.model_validate(plan.protocol)
        super().__init__(protocol.movement)
        self.setWindowTitle("bmiloop: the subject's display")
        self._screen = Screen(protocol)
        self._show_on(plan.windows.screen if plan.windows else None)
        self._sockets = ExitStack()
        self._view = self._sockets.enter_context(connect(plan.endpoints, view=True))
        self._hub = self._sockets.enter_context(connect(plan.endpoints, DISPLAY))
        self._client = self._sockets.enter_context(open_client(plan.endpoints))
        self._client.send()  # a trial may be under way
        self._said_at = 0.0
        self._every(1000 / (self.screen().refreshRate() or 60), self._refresh)

        self._pointer, self._grip_n = QPointF(), 0.0
        self._firm_n = 2 * protocol.movement.min_grip_n
        for name, source in plan.wiring.sources.items():
            if source.address == MOUSE:
                hand = self._sockets.enter_context(connect(plan.endpoints, name))
                _send(hand, Data([Connected(name, MOUSE, source.role)], monotonic_ns()))
                self.setMouseTracking(True)
                self._every(10, lambda hand=hand, name=name: self._send_hand(hand, name))
        if self.isFullScreen() or self.hasMouseTracking():
            self.setCursor(Qt.CursorShape.BlankCursor)

    def close(self) -> bool:
        for timer in self.findChildren(QTimer):
            timer.stop()
        self._sockets.close()
        self.hide()
        return True

    def closeEvent(self, event: QCloseEvent) -> None:
        event.ignore()  # it goes with the session, and not with a stray key

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._pointer = event.position()
        self._grip_n = self._firm_n if event.buttons() else 0.0

    mousePressEvent = mouseReleaseEvent = mouseDoubleClickEvent = mouseMoveEvent

    def _show_on(self, number: int | None) -> None:
        screens = QGuiApplication.screens()
        if number is None and len(screens) == 1:  # full screen would bury the console
            self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
            self.resize(em(40), em(30))
            self.show()
            return
        if (number or 2) > len(screens):
            names = ", ".join(f"{n + 1} ({screen.name()})" for n, screen in enumerate(screens))
            raise InputError(f"There is no screen {number}. The screens are: {names}.")
        self.setScreen(screen := screens[(number or 2) - 1])
        self.setGeometry(screen.geometry())
        self.showFullScreen()

    def _every(self, interval_ms: float, action: object) -> None:
        timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        timer.timeout.connect(action)
        timer.start(int(interval_ms))

    def _refresh(self) -> None:
        now_s = monotonic()
        frames = list(map(_ENTRIES.decode, drain(self._view)))
        for reply in self._client.take_replies():
            self._screen.phase = self._screen.phase or reply.status.phase
        for frame in frames:
            for entry in frame.entries:
                self._screen.absorb(entry, now_s)
        self.show_picture(self._screen.picture(now_s))
        if (frames or self._said_at) and now_s - self._said_at > 0.2:
            self._said_at = now_s
            _send(self._hub, Ready())

    def _send_hand(self, hand: Socket, name: str) -> None:
        now_ns = monotonic_ns()
        sample = np.array([*self.unproject(self._pointer), self._grip_n], np.float32)
        clock = Spikes(name, now_ns, np.empty(0, np.int64), np.empty(0, np.int32))
        _send(hand, Data([clock, Samples(name, HAND, np.array([now_ns]), sample)], now_ns))
        for _ in drain(hand):  # the cues, which the view has too
            pass


def _send(socket: Socket, frame: Frame) -> None:
    with suppress(zmq.Again):
        socket.send(encode(frame), zmq.NOBLOCK)

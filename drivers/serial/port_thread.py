"""The thread that owns the port. Any call to a serial port may wait, and the engine must not."""

from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread
from time import sleep

from serial import Serial

from bmiloop.errors import BmiloopError
from bmiloop.host_clock import monotonic_ns

from .board import CHECK_CABLE, Board, News, Order
from .port import PORT_ERRORS, open_port

_RETRY_S = 0.5
_EAGER_WAKE_S = 0.001
_IDLE_WAKE_S = 0.02
_STOP_LIMIT_S = 2


class PortThread:
    """Moves bytes between the port and a `Board`, and connects again after any failure.

    The engine's thread puts pulses into `orders`, and takes what became of them from `news`.
    """

    def __init__(self, output: str, port_name: str, needed_pulse_ms: int) -> None:
        self._port_name = port_name
        self._needed_pulse_ms = needed_pulse_ms
        self._last_number = 0
        self._stopping = Event()
        self.orders: SimpleQueue[Order] = SimpleQueue()
        self.news: SimpleQueue[News] = SimpleQueue()
        self.heard_ns = 0  # when the board last answered a ping
        self._thread = Thread(target=self._run, name=f"{output} port", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Finish any pulse, shut the valve and free the port. A stuck port is abandoned."""
        self._stopping.set()
        self._thread.join(_STOP_LIMIT_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with open_port(self._port_name) as port:
                    self._converse(port)
            except BmiloopError as error:
                self.news.put(error)
            except PORT_ERRORS:
                text = f"The board on {self._port_name} is unplugged, or takes no data."
                self.news.put(BmiloopError(f"{text} {CHECK_CABLE}"))
            self._stopping.wait(_RETRY_S)

    def _converse(self, port: Serial) -> None:
        board = Board(self._port_name, self._needed_pulse_ms, self._last_number, monotonic_ns())
        try:
            while board.stage not in ("ending", "finished") and not self._may_stop(board):
                self._exchange(port, board)
        finally:
            self._last_number = board.last_number
            with suppress(*PORT_ERRORS):  # however this ends, try to leave the valve shut
                if board.stage != "ending":
                    port.write(board.hang_up(monotonic_ns()))
                while board.stage != "finished":
                    self._exchange(port, board)

    def _may_stop(self, board: Board) -> bool:
        """A reward on the session's last tick counts as given, so it is not cut short."""
        idle = board.stage == "ready" and not board.is_pulsing(monotonic_ns())
        return self._stopping.is_set() and self.orders.empty() and idle

    def _exchange(self, port: Serial, board: Board) -> None:
        if board.stage == "ready":
            with suppress(Empty):
                wait_s = _EAGER_WAKE_S if board.owes_answer else _IDLE_WAKE_S
                self._send(port, board, self.orders.get(timeout=wait_s))
        else:
            sleep(_EAGER_WAKE_S)
        before_ns = monotonic_ns()
        data = port.read(4096)
        reply = board.take(data, before_ns, monotonic_ns())
        self._pass_on_news(board)  # first, since the write may fail or never return
        if reply:
            port.write(reply)

    def _send(self, port: Serial, board: Board, order: Order) -> None:
        if line := board.pulse(order, monotonic_ns()):
            port.write(line)
            board.note_sent(order.number, monotonic_ns())
        self._pass_on_news(board)

    def _pass_on_news(self, board: Board) -> None:
        self.heard_ns = board.heard_ns or self.heard_ns
        for news in board.take_news():
            self.news.put(news)

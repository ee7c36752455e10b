"""The thread that owns the port. No system promises that a call to a serial port will not wait."""

from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread
from time import monotonic_ns
from typing import NamedTuple

from bmiloop.clock import NS_PER_MS
from bmiloop.errors import BmiloopError
from bmiloop.messages import Delivery

from .board import Board, connect

_OPEN_WITHIN_NS = 100 * NS_PER_MS
_RETRY_S = 0.5
_EAGER_WAKE_S = 0.001
_IDLE_WAKE_S = 0.02
_STOP_LIMIT_S = 2


class Ready(NamedTuple):
    longest_pulse_ms: int


class Refused(NamedTuple):
    number: int
    reason: str


class _Order(NamedTuple):
    number: int
    pulse_ms: int
    by_ns: int


class Courier:
    """Carries pulses to the board, brings back news, and connects again after any failure."""

    def __init__(self, output: str, port_name: str, needed_pulse_ms: int) -> None:
        self._output = output
        self._port_name = port_name
        self._needed_pulse_ms = needed_pulse_ms
        self._orders: SimpleQueue[_Order] = SimpleQueue()
        self._last_number = 0
        self._stopping = Event()
        self.news: SimpleQueue[Ready | Refused | Delivery | BmiloopError] = SimpleQueue()
        self.heard_ns = 0
        self._thread = Thread(target=self._run, name=f"{output} port", daemon=True)
        self._thread.start()

    def carry(self, number: int, pulse_ms: int) -> None:
        self._orders.put(_Order(number, pulse_ms, monotonic_ns() + _OPEN_WITHIN_NS))

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_STOP_LIMIT_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with connect(self._port_name, self._needed_pulse_ms, self._last_number) as board:
                    self._serve(board)
            except BmiloopError as error:
                self.news.put(error)
            self._stopping.wait(_RETRY_S)

    def _serve(self, board: Board) -> None:
        self.heard_ns = board.heard_ns
        self.news.put(Ready(board.longest_pulse_ms))
        try:
            # A reward on the session's last tick counts as given, so it is not cut short.
            while not self._stopping.is_set() or not self._orders.empty() or board.is_pulsing:
                with suppress(Empty):
                    wait_s = _EAGER_WAKE_S if board.owes_answer else _IDLE_WAKE_S
                    self._send(board, self._orders.get(timeout=wait_s))
                for number, refusal in board.listen().items():
                    acknowledged = Delivery(self._output, number, "acknowledged", monotonic_ns())
                    self.news.put(Refused(number, refusal) if refusal else acknowledged)
                self.heard_ns = board.heard_ns
        except BmiloopError as error:
            self.news.put(error)  # the gate closes now, and not once the port has been let go

    def _send(self, board: Board, order: _Order) -> None:
        if monotonic_ns() > order.by_ns:
            self.news.put(Refused(order.number, "it could not be sent in time"))
            return
        self._last_number = max(self._last_number, order.number)
        board.pulse(*order)
        self.news.put(Delivery(self._output, order.number, "sent", monotonic_ns()))

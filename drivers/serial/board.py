"""One conversation with the sketch, from opening the port to the first thing that goes wrong."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic, monotonic_ns, sleep

from serial import Serial

from bmiloop.clock import NS_PER_MS
from bmiloop.errors import BmiloopError, InputError

from .lines import LineReader, encode_line
from .port import PORT_ERRORS, open_port

SKETCH = Path(__file__).with_name("reward_valve") / "reward_valve.ino"
ACKNOWLEDGE_WITHIN_NS = 500 * NS_PER_MS
_CHECK_CABLE = "Check its USB cable, or unplug it and plug it in again."

_VERSION = 1
_RESET_S = 2.5  # opening the port restarts most boards, and a bootloader must be left in peace
_ANSWER_S = 1.0
_LOW_ANSWER_S = 0.2
_PING_EVERY_NS = 100 * NS_PER_MS
_MOST_UNANSWERED_PINGS = 10
_SLOWEST_PING_MS = 50  # a slower answer says too little about the board's clock
_WRAP = 1 << 32
_REFUSALS = {
    "IDLING": "the board had restarted",
    "REPEATED": "the board had seen its number before",
    "LATE": "it reached the board too late",
    "LENGTH": "it was longer than the sketch allows",
    "BUSY": "the valve was still open",
}


class BoardRestartedError(BmiloopError):
    """It lost power or was reset, and so shut the valve."""


def describe_silence(port_name: str) -> str:
    return f"The reward board on {port_name} does not answer. {_CHECK_CABLE}"


class Board:
    """Any call may wait on the operating system, so none is made from the engine's thread."""

    def __init__(self, port: Serial) -> None:
        self._port = port
        self._reader = LineReader()
        self._offset_ms = 0  # the board's clock less the host's, never overestimated
        self._pinged_ns = 0
        self._unanswered_pings = 0
        self._sent_ns: dict[int, int] = {}  # of the pulses that have had no answer yet
        self._shuts_ns = 0
        self.longest_pulse_ms = 0
        self.heard_ns = 0

    @property
    def owes_answer(self) -> bool:
        return bool(self._sent_ns or self._unanswered_pings)

    @property
    def is_pulsing(self) -> bool:
        return bool(self._sent_ns) or monotonic_ns() < self._shuts_ns

    def begin(self, needed_pulse_ms: int, last_number: int) -> None:
        name = self._port.name
        self._wait_for("IDLE", _RESET_S)
        self._send("LOW")
        match self._wait_for("IDLE", _ANSWER_S):
            case [version, longest_ms] if version == _VERSION:
                self.longest_pulse_ms = longest_ms
            case _:
                raise BmiloopError(
                    f"The board on {name} does not answer as this version's sketch does. Check "
                    f"the port, and upload {SKETCH} with the Arduino IDE."
                )
        if needed_pulse_ms > self.longest_pulse_ms:
            raise InputError(
                f"max_pulse_ms is {needed_pulse_ms}, but the board on {name} gives at most "
                f"{self.longest_pulse_ms} ms. Lower it, or raise LONGEST_PULSE_MS in {SKETCH}."
            )
        self._send("BEGIN", last_number)
        if self._wait_for("BEGUN", _ANSWER_S) is None:
            raise self._silence()
        while not self.heard_ns:
            self.listen()
            sleep(0.001)

    def pulse(self, number: int, pulse_ms: int, by_ns: int) -> None:
        """The board opens the valve only if the line reaches it by this time of the host's."""
        self._send("PULSE", number, pulse_ms, (by_ns // NS_PER_MS + self._offset_ms) % _WRAP)
        self._sent_ns[number] = monotonic_ns()
        self._shuts_ns = max(self._shuts_ns, by_ns + pulse_ms * NS_PER_MS)

    def listen(self) -> dict[int, str | None]:
        """Keep in touch. Gives the pulses answered, each with the reason if it was refused."""
        began_ns = monotonic_ns()
        answers: dict[int, str | None] = {}
        for line in self._reader.take(self._port.read(4096)):
            match line:
                case "PONG", [pinged_ms, board_ms]:
                    self._note_clock(pinged_ms, board_ms)
                case "IDLE", _:
                    raise BoardRestartedError(
                        f"The reward board on {self._port.name} restarted, and may have cut a "
                        "pulse short. Give the valve a power supply of its own and a flyback diode."
                    )
                case word, [number] if word in ("OPENED", *_REFUSALS) and number in self._sent_ns:
                    del self._sent_ns[number]
                    answers[number] = _REFUSALS.get(word)
        if not answers:  # nothing that can fail comes between an answer and its report
            self._keep_in_touch(began_ns)
        return answers

    def set_low(self) -> None:
        self._send("LOW")
        self._wait_for("IDLE", _LOW_ANSWER_S)

    def _keep_in_touch(self, now_ns: int) -> None:
        if any(now_ns - sent_ns > ACKNOWLEDGE_WITHIN_NS for sent_ns in self._sent_ns.values()):
            raise self._silence()
        if now_ns - self._pinged_ns >= _PING_EVERY_NS:
            # Pings are counted, not timed, so that a stall of the host is not blamed on the board.
            if self._unanswered_pings >= _MOST_UNANSWERED_PINGS:
                raise self._silence()
            self._send("PING", now_ns // NS_PER_MS % _WRAP)
            self._pinged_ns = now_ns
            self._unanswered_pings += 1

    def _note_clock(self, pinged_ms: int, board_ms: int) -> None:
        now_ns = monotonic_ns()
        if (now_ns // NS_PER_MS - pinged_ms) % _WRAP <= _SLOWEST_PING_MS:
            self._offset_ms = board_ms - now_ns // NS_PER_MS
            self._unanswered_pings = 0
            self.heard_ns = now_ns

    def _silence(self) -> BmiloopError:
        return BmiloopError(describe_silence(str(self._port.name)))

    def _send(self, word: str, *numbers: int) -> None:
        self._port.write(encode_line(word, *numbers))

    def _wait_for(self, wanted: str, limit_s: float) -> list[int] | None:
        deadline = monotonic() + limit_s
        while monotonic() < deadline:
            sleep(0.005)
            for word, numbers in self._reader.take(self._port.read(4096)):
                if word == wanted:
                    return numbers
        return None


@contextmanager
def connect(port_name: str, needed_pulse_ms: int, last_number: int) -> Iterator[Board]:
    """A board that is ready for pulses after `last_number`. However this ends, it is set low."""
    try:
        with open_port(port_name) as port:
            board = Board(port)
            try:
                board.begin(needed_pulse_ms, last_number)
                yield board
            finally:
                with suppress(*PORT_ERRORS):
                    board.set_low()
    except PORT_ERRORS:
        raise BmiloopError(
            f"The reward board on {port_name} is unplugged, or takes no data. {_CHECK_CABLE}"
        ) from None

"""One conversation with the sketch, from opening the port until the valve is left shut.

    stage       we have sent    and wait for
    booting     nothing         IDLE, which shows that the bootloader has finished
    greeting    LOW             IDLE, with the sketch's version and longest pulse
    beginning   BEGIN           BEGUN
    syncing     PING            a quick PONG, which gives the board's clock
    ready       PULSE, PING     their answers
    ending      LOW             IDLE
    finished

Whatever goes wrong leads to `ending`. Nothing here does I/O or reads a clock.
"""

from pathlib import Path
from typing import Literal, NamedTuple

from bmiloop.clock import NS_PER_MS
from bmiloop.errors import BmiloopError, InputError

from .lines import Line, LineReader, encode_line

SKETCH = Path(__file__).with_name("reward_valve") / "reward_valve.ino"
ACKNOWLEDGE_WITHIN_NS = 500 * NS_PER_MS
CHECK_CABLE = "Check its USB cable, or unplug it and plug it in again."

_VERSION = 1
# Opening the port restarts most boards, and anything sent meanwhile could upset the bootloader.
_BOOT_NS = 2500 * NS_PER_MS
_ANSWER_NS = 1000 * NS_PER_MS
_LOW_ANSWER_NS = 200 * NS_PER_MS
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

_Stage = Literal["booting", "greeting", "beginning", "syncing", "ready", "ending", "finished"]


class Order(NamedTuple):
    """A pulse that must begin by this time on the host's clock, or never."""

    number: int
    pulse_ms: int
    by_ns: int


class Ready(NamedTuple):
    """The board is connected, and takes pulses."""

    longest_pulse_ms: int


class Progress(NamedTuple):
    """A pulse has left the host, or the board has opened the valve for it."""

    number: int
    stage: Literal["sent", "acknowledged"]
    host_ns: int


class Refused(NamedTuple):
    """A pulse that was certainly not given."""

    number: int
    reason: str


class BoardRestartedError(BmiloopError):
    """The board lost power or was reset, and so shut the valve."""


News = Ready | Progress | Refused | BmiloopError


def describe_silence(port_name: str) -> str:
    """Say that the board does not answer, and what to do about it."""
    return f"The board on {port_name} does not answer. {CHECK_CABLE}"


class Board:
    """The host's side of the conversation. A method that returns bytes wants them sent at once.

    The board will refuse any pulse numbered `last_number` or lower, so none can be given twice.
    """

    def __init__(self, port_name: str, needed_pulse_ms: int, last_number: int, now_ns: int) -> None:
        self._port_name = port_name
        self._needed_pulse_ms = needed_pulse_ms
        self._reader = LineReader()
        self._news: list[News] = []
        self._deadline_ns = now_ns + _BOOT_NS  # of a stage that waits for one word
        self._longest_pulse_ms = 0
        self._offset_ms = 0  # the board's clock less the host's, never overestimated
        self._ping_due_ns = now_ns
        self._unanswered_pings = 0
        self._sent_ns: dict[int, int] = {}  # of the pulses that have had no answer yet
        self._shuts_ns = now_ns
        self.stage: _Stage = "booting"
        self.last_number = last_number
        self.heard_ns: int | None = None  # when a ping was last answered

    @property
    def owes_answer(self) -> bool:
        return bool(self._sent_ns or self._unanswered_pings)

    def is_pulsing(self, now_ns: int) -> bool:
        """Whether the valve may be open, or about to open."""
        return bool(self._sent_ns) or now_ns < self._shuts_ns

    def pulse(self, order: Order, now_ns: int) -> bytes:
        """Give the line for a pulse, or nothing if it is too late. Then call `note_sent`."""
        if now_ns > order.by_ns:
            self._news.append(Refused(order.number, "it could not be sent in time"))
            return b""
        self.last_number = max(self.last_number, order.number)
        self._shuts_ns = max(self._shuts_ns, order.by_ns + order.pulse_ms * NS_PER_MS)
        by_board_ms = (order.by_ns // NS_PER_MS + self._offset_ms) % _WRAP
        return encode_line("PULSE", order.number, order.pulse_ms, by_board_ms)

    def note_sent(self, number: int, now_ns: int) -> None:
        """The port has taken the pulse's line, so its answer is awaited from now."""
        self._sent_ns[number] = now_ns
        self._news.append(Progress(number, "sent", now_ns))

    def take(self, data: bytes, before_ns: int, after_ns: int) -> bytes:
        """Take what a read of the port gave, if anything, with the times before and after it.

        The host may stall between the two. An answer is taken to have come as late as `after_ns`,
        but is missed only as of `before_ns`, so that a stall is never blamed on the board.
        """
        lines = self._reader.take(data)
        try:
            if self.stage in ("syncing", "ready"):
                for line in lines:
                    self._hear(line, after_ns)
                return self._keep_in_touch(before_ns)
            wanted = "BEGUN" if self.stage == "beginning" else "IDLE"
            answer = next((numbers for word, numbers in lines if word == wanted), None)
            if answer is None and before_ns < self._deadline_ns:
                return b""
            return self._next_stage(answer, after_ns)
        except BmiloopError as error:
            self._news.append(error)
            return self.hang_up(after_ns)

    def hang_up(self, now_ns: int) -> bytes:
        """Shut the valve, and end the conversation."""
        self._enter("ending", now_ns + _LOW_ANSWER_NS)
        return encode_line("LOW")

    def take_news(self) -> list[News]:
        """Give what has happened since the last call."""
        news, self._news = self._news, []
        return news

    def _enter(self, stage: _Stage, deadline_ns: int) -> None:
        self.stage = stage
        self._deadline_ns = deadline_ns

    def _next_stage(self, answer: list[int] | None, now_ns: int) -> bytes:
        """Leave a stage that waited for one word. `answer` is None if that never came."""
        if self.stage == "booting":  # a board that did not restart has nothing to announce
            self._enter("greeting", now_ns + _ANSWER_NS)
            return encode_line("LOW")
        if self.stage == "greeting":
            self._check_sketch(answer)
            self._enter("beginning", now_ns + _ANSWER_NS)
            return encode_line("BEGIN", self.last_number)
        if self.stage == "beginning":
            if answer is None:
                raise self._silence()
            self.stage = "syncing"
            return self._keep_in_touch(now_ns)
        self.stage = "finished"
        return b""

    def _check_sketch(self, answer: list[int] | None) -> None:
        match answer:
            case [version, longest_ms] if version == _VERSION:
                self._longest_pulse_ms = longest_ms
            case _:
                raise BmiloopError(
                    f"The board on {self._port_name} does not answer as this version's sketch "
                    f"does. Check the port, and upload {SKETCH} with the Arduino IDE."
                )
        if self._needed_pulse_ms > longest_ms:
            raise InputError(
                f"max_pulse_ms is {self._needed_pulse_ms}, but the board on {self._port_name} "
                f"gives at most {longest_ms} ms. Lower it, or raise LONGEST_PULSE_MS in {SKETCH}."
            )

    def _hear(self, line: Line, now_ns: int) -> None:
        match line:
            case "PONG", [pinged_ms, board_ms]:
                self._note_clock(pinged_ms, board_ms, now_ns)
            case "IDLE", _:
                raise BoardRestartedError(
                    f"The board on {self._port_name} restarted, and may have cut a pulse short. "
                    "Give what it switches a power supply of its own, and a valve a flyback diode."
                )
            case "OPENED", [number] if number in self._sent_ns:
                del self._sent_ns[number]
                self._news.append(Progress(number, "acknowledged", now_ns))
            case word, [number] if word in _REFUSALS and number in self._sent_ns:
                del self._sent_ns[number]
                self._news.append(Refused(number, _REFUSALS[word]))

    def _keep_in_touch(self, now_ns: int) -> bytes:
        if any(now_ns - sent_ns > ACKNOWLEDGE_WITHIN_NS for sent_ns in self._sent_ns.values()):
            raise self._silence()
        if now_ns < self._ping_due_ns:
            return b""
        # Pings are counted, not timed, so that a stall of the host is not blamed on the board.
        if self._unanswered_pings >= _MOST_UNANSWERED_PINGS:
            raise self._silence()
        self._ping_due_ns = now_ns + _PING_EVERY_NS
        self._unanswered_pings += 1
        return encode_line("PING", now_ns // NS_PER_MS % _WRAP)

    def _note_clock(self, pinged_ms: int, board_ms: int, now_ns: int) -> None:
        if (now_ns // NS_PER_MS - pinged_ms) % _WRAP > _SLOWEST_PING_MS:
            return
        self._offset_ms = board_ms - now_ns // NS_PER_MS
        self._unanswered_pings = 0
        self.heard_ns = now_ns
        if self.stage == "syncing":
            self.stage = "ready"
            self._news.append(Ready(self._longest_pulse_ms))

    def _silence(self) -> BmiloopError:
        return BmiloopError(describe_silence(self._port_name))

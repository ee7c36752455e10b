"""The device and its thread, with the real sketch at the far end of a pseudo-terminal."""

import errno
from contextlib import closing
from itertools import count
from threading import Event
from types import SimpleNamespace

import pytest
from serial import Serial, SerialException
from serial.tools.list_ports_common import ListPortInfo

from bmiloop.drivers.serial import board as board_module
from bmiloop.drivers.serial import monitor, port, port_thread
from bmiloop.drivers.serial.lines import encode_line
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Delivery, Health
from bmiloop.rig.addresses import open_device
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import wait_until
from support.reference import S
from support.valve import PluggedBoard, compile_sketch


def open_valve(path, **keys):
    return open_device(Setup(f"serial://{path}", protocol(**keys), name="reward"))


class Watched:
    """A device, and all that it has reported."""

    def __init__(self, device):
        self.device, self.messages, self._numbers = device, [], count(1)

    def shows(self, level, words=""):
        self.messages += self.device.poll()
        health = [message for message in self.messages if isinstance(message, Health)][-1]
        return health.level == level and words in health.text

    def try_pulse(self, pulse_ms=50, then=lambda: None):
        """Give whether it was acknowledged. On a busy machine it may rightly be too late."""
        self.device.pulse(number := next(self._numbers), pulse_ms)
        then()

        def stages():
            return [
                m.stage for m in self.messages if isinstance(m, Delivery) and m.number == number
            ]

        wait_until(lambda: self.shows("alarm", f"Reward {number} ") or len(stages()) == 2)
        return stages() == ["sent", "acknowledged"]


@pytest.fixture
def board(tmp_path_factory, tmp_path, monkeypatch):
    """The time limits are tested on virtual time. Here they are too long for any stall to reach."""
    for name in ("_BOOT_NS", "_ANSWER_NS", "_LOW_ANSWER_NS", "ACKNOWLEDGE_WITHIN_NS"):
        monkeypatch.setattr(board_module, name, 60 * S)
    monkeypatch.setattr(board_module, "_MOST_UNANSWERED_PINGS", 600)
    monkeypatch.setattr(monitor, "ACKNOWLEDGE_WITHIN_NS", 60 * S)
    monkeypatch.setattr(port_thread, "_STOP_LIMIT_S", 60)
    monkeypatch.setattr(port_thread, "_RETRY_S", 0.05)
    board = PluggedBoard(compile_sketch(tmp_path_factory.getbasetemp()), tmp_path / "ttyACM0")
    yield board
    board.unplug()


@pytest.fixture
def valve(board):
    with closing(open_valve(board.path)) as device:
        yield Watched(device)


def test_a_last_pulse_is_finished_and_then_the_board_is_left_idle(board):
    def is_given_while_closing():
        device = open_valve(board.path)
        return Watched(device).try_pulse(200, then=device.close)

    wait_until(is_given_while_closing)
    (pulse_ms,) = wait_until(lambda: board.pulses_ms)
    board.unplug()
    assert pulse_ms >= 200  # on the board's own clock
    assert b"IDLING" in board.sketch.run(0, encode_line("PULSE", 2, 50, 100))


def test_a_port_has_one_owner_and_is_taken_up_again_after_unplugging(board, valve):
    with pytest.raises(BmiloopError, match="is in use"):
        open_valve(board.path)
    wait_until(valve.try_pulse)
    board.unplug()
    wait_until(lambda: valve.shows("fault", "Plug the board in"))
    assert any("is unplugged" in m.text for m in valve.messages if isinstance(m, Health))
    board.plug_in()
    wait_until(lambda: valve.shows("ok"))
    wait_until(valve.try_pulse)


def test_a_call_that_never_returns_holds_up_nothing(board, valve, monkeypatch):
    stuck, released, read = Event(), Event(), Serial.read
    monkeypatch.setattr(Serial, "read", lambda *a: (stuck.set(), released.wait(), read(*a))[2])
    try:
        assert stuck.wait(60)
        valve.device.pulse(1, 50)
        wait_until(lambda: valve.shows("fault", "does not answer"))
    finally:
        released.set()
    wait_until(lambda: valve.shows("alarm", "Reward 1 was not given") or board.pulses_ms)


def test_a_board_that_cannot_serve_is_refused_at_the_start_and_its_port_is_freed(board):
    for _ in range(2):
        with pytest.raises(InputError, match="at most 1000 ms"):
            open_valve(board.path, reward={"max_pulse_ms": 2000})


def test_a_port_that_cannot_be_opened_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setattr(port, "comports", lambda: [ListPortInfo("/dev/ttyACM7", True)])
    (tmp_path / "file").touch()
    for path in ("", tmp_path / "missing", tmp_path / "file"):
        with pytest.raises(InputError, match="ports here are: /dev/ttyACM7"):
            open_valve(path)

    def deny(*_, **__):
        raise SerialException(errno.EACCES, "Permission denied")

    monkeypatch.setattr(port, "Serial", deny)
    for system, remedy in ("linux", "dialout"), ("darwin", "Ask an administrator"):
        monkeypatch.setattr(port, "sys", SimpleNamespace(platform=system))
        with pytest.raises(BmiloopError, match=remedy):
            open_valve(tmp_path / "file")

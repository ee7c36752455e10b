"""The driver, with the real sketch at the far end of a pseudo-terminal."""

import errno
import time
from threading import Event

import pytest
from serial import Serial, SerialException
from serial.tools.list_ports_common import ListPortInfo

from bmiloop.drivers.serial import board as board_module
from bmiloop.drivers.serial import port
from bmiloop.drivers.serial.lines import encode_line
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Delivery, Health
from bmiloop.rig.addresses import open_device
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import sets, sql, wait_until
from support.valve import PluggedBoard, compile_sketch


def open_valve(path, **keys):
    return open_device(Setup(f"serial://{path}", protocol(**keys), name="reward"))


class Watched:
    """Calls the device as the engine does, and checks that it never waits."""

    def __init__(self, device):
        self.device = device
        self.messages = []

    def pulse(self, number, pulse_ms=50):
        self._promptly(self.device.pulse, number, pulse_ms)

    def poll(self):
        self.messages += self._promptly(self.device.poll)
        return [m for m in self.messages if isinstance(m, Health)][-1]

    def until(self, level, words=""):
        wait_until(lambda: (health := self.poll()).level == level and words in health.text, 8)

    def stages(self, number):
        self.poll()
        return [m.stage for m in self.messages if isinstance(m, Delivery) and m.number == number]

    def give(self, number):
        self.pulse(number)
        wait_until(lambda: self.stages(number) == ["sent", "acknowledged"], 3)

    def _promptly(self, call, *arguments):
        began_s = time.monotonic()
        result = call(*arguments)
        assert time.monotonic() - began_s < 0.15
        return result


@pytest.fixture
def board(tmp_path_factory, tmp_path):
    board = PluggedBoard(compile_sketch(tmp_path_factory.getbasetemp()), tmp_path / "ttyACM0")
    yield board
    board.unplug()


@pytest.fixture
def valve(board):
    device = open_valve(board.path)
    yield Watched(device)
    device.close()


def test_a_last_pulse_is_finished_and_then_the_board_is_left_idle(board, valve):
    valve.until("ok", str(board.path))
    valve.pulse(1, 200)
    valve.device.close()
    assert valve.stages(1) == ["sent", "acknowledged"]
    assert valve.poll().level == "ok"
    assert len(board.pulses_ms) == 1 and board.pulses_ms[0] >= 200
    board.unplug()
    assert b"IDLING" in board.sketch.run(0, encode_line("PULSE", 2, 50, 100))


def test_a_refused_pulse_is_an_alarm_until_one_is_given(board, valve):
    valve.pulse(1, 200)
    valve.pulse(2)
    valve.until("alarm", "Reward 2 was not given: the valve was still open")
    assert valve.stages(2) == ["sent"]
    wait_until(lambda: board.pulses_ms)
    valve.give(3)
    assert valve.poll().level == "ok"


def test_a_pulse_stuck_in_a_buffer_never_opens_the_valve(board, valve):
    board.frozen = True
    valve.pulse(1)
    valve.until("fault", "Reward 1 was not acknowledged")
    board.frozen = False
    valve.until("alarm")
    assert (valve.stages(1), board.pulses_ms) == (["sent"], [])


def test_a_lost_acknowledgement_sets_the_valve_low(board, valve):
    board.mute = True
    valve.pulse(1, 1000)
    valve.until("fault", "does not answer")
    assert wait_until(lambda: board.pulses_ms)[0] < 1000
    board.mute = False


def test_a_board_that_falls_silent_is_a_fault(board, valve):
    board.mute = True
    valve.until("fault", "Check its USB cable")
    board.mute = False
    valve.until("ok")


def test_a_call_that_never_returns_holds_up_nothing(board, valve, monkeypatch):
    stuck, released, read = Event(), Event(), Serial.read
    monkeypatch.setattr(Serial, "read", lambda *a: (stuck.set(), released.wait(10), read(*a))[2])
    assert stuck.wait(3)
    valve.pulse(1)
    valve.until("fault", "Reward 1 was not acknowledged")
    released.set()
    valve.until("alarm", "could not be sent in time")
    assert (valve.stages(1), board.pulses_ms) == ([], [])


def test_a_board_that_restarts_is_taken_up_again(board, valve):
    board.restart()
    valve.until("alarm", "power supply")
    assert "fault" in [m.level for m in valve.messages]
    valve.give(1)


def test_a_port_has_one_owner(board, valve):
    with pytest.raises(BmiloopError, match="is in use"):
        open_valve(board.path)
    valve.give(1)


def test_a_board_that_cannot_serve_is_refused_at_the_start(board, monkeypatch):
    with pytest.raises(InputError, match="at most 1000 ms"):
        open_valve(board.path, reward={"max_pulse_ms": 2000})
    monkeypatch.setattr(board_module, "_RESET_S", 0.05)
    monkeypatch.setattr(board_module, "_ANSWER_S", 0.05)
    board.mute = True
    with pytest.raises(BmiloopError, match=r"upload .*reward_valve\.ino"):
        open_valve(board.path)


def test_a_port_that_cannot_be_opened_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setattr(port, "comports", lambda: [ListPortInfo("/dev/ttyACM7", True)])
    (tmp_path / "file").touch()
    for path in ("", tmp_path / "missing", tmp_path / "file"):
        with pytest.raises(InputError, match="ports here are: /dev/ttyACM7"):
            open_valve(path)

    def deny(*_, **__):
        raise SerialException(errno.EACCES, "Permission denied")

    monkeypatch.setattr(port, "Serial", deny)
    with pytest.raises(BmiloopError, match="dialout"):
        open_valve(tmp_path / "file")


def test_a_live_session_gives_no_reward_while_unplugged(board, start_run, table):
    keys = {"target": "c", "threshold_hz": 5, "iti_ms": 300, "reward.min_interval_ms": 200}
    run = start_run(
        "bmi-only", "--source", table, "--reward", f"serial://{board.path}", *sets(keys)
    )
    wait_until(lambda: board.pulses_ms)
    assert run.ask("pause").outcome == "done"
    wait_until(lambda: run.status().rewards == len(board.pulses_ms))
    given = len(board.pulses_ms)
    board.unplug()
    assert wait_until(lambda: run.alarms().get("reward")).level == "fault"
    run.ask("resume")
    run.run_for(0.5)
    assert run.status().rewards == given
    board.plug_in()
    wait_until(lambda: len(board.pulses_ms) > given)
    run.stop()

    assert ("reward fault",) in sql(run.folder, "SELECT reason FROM refusals")
    numbers = sql(run.folder, "SELECT number FROM rewards")
    assert len(numbers) == len(board.pulses_ms) and min(board.pulses_ms) >= 80
    for stage in ("asked", "sent", "acknowledged"):
        assert sql(run.folder, "SELECT number FROM deliveries WHERE stage = ?", stage) == numbers

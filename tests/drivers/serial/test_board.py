"""The driver's logic against the real sketch, on virtual time."""

import pytest

from bmiloop.drivers.serial.board import Board, Order, Refused
from bmiloop.drivers.serial.lines import encode_line
from bmiloop.drivers.serial.monitor import ValveMonitor
from bmiloop.errors import InputError
from bmiloop.messages import Delivery, Health
from support.reference import MS
from support.valve import Sketch, compile_sketch


class Valve:
    """Monitor, board and sketch, joined as the port's thread joins them, a millisecond at a time.

    While `deaf`, bytes for the sketch wait in a buffer. While `mute`, its answers are lost.
    While `stuck`, the host's side of the port does nothing.
    """

    def __init__(self, library, needed_pulse_ms=500):
        self._library, self._needed_pulse_ms = library, needed_pulse_ms
        self.now_ms = 2**32 - 700  # both clocks wrap early in every test, at different times
        self.deaf = self.mute = self.stuck = False
        self.monitor = ValveMonitor("reward", "COM3")
        self.board = Board("COM3", needed_pulse_ms, 0, self.now_ms * MS)
        self.orders, self.news, self.messages, self.pulses_ms = [], [], [], []
        self._to_sketch = self._to_host = b""
        self._heard_ns = 0
        self.restart()

    def restart(self):
        self._born_ms, self._level = self.now_ms + 300, 0
        self.sketch = Sketch(self._library, self.now_ms - self._born_ms)

    def pulse(self, number, pulse_ms=50):
        if order := self.monitor.order(number, pulse_ms, self.now_ms * MS):
            self.orders.append(order)

    def wait(self, n_ms):
        for _ in range(n_ms):
            self.now_ms += 1
            self._run_sketch()
            self.news += (news := [] if self.stuck else self._run_host(self.now_ms * MS))
            self.messages += self.monitor.report(news, self._heard_ns, self.now_ms * MS)
        return self

    def shows(self, level, words=""):
        health = [message for message in self.messages if isinstance(message, Health)][-1]
        return health.level == level and words in health.text

    def stages(self, number):
        return [m.stage for m in self.messages if isinstance(m, Delivery) and m.number == number]

    def gives(self, number):
        self.pulse(number)
        self.wait(60)
        return self.stages(number) == ["sent", "acknowledged"] and self.pulses_ms[-1] == 50

    def send(self, data):
        self._to_sketch += data

    def _run_sketch(self):
        data = b""
        if not self.deaf:
            data, self._to_sketch = self._to_sketch, b""
        said = self.sketch.run(self.now_ms - self._born_ms, data)
        if not self.mute:
            self._to_host += said
        if self.sketch.level:
            if not self._level:
                self.pulses_ms.append(0)
            self.pulses_ms[-1] += 1
        self._level = self.sketch.level

    def _run_host(self, now_ns):
        if self.board.stage == "finished":
            self.board = Board("COM3", self._needed_pulse_ms, self.board.last_number, now_ns)
        if self.board.stage == "ready" and self.orders:
            order = self.orders.pop(0)
            if line := self.board.pulse(order, now_ns):
                self.send(line)
                self.board.note_sent(order.number, now_ns)
        data, self._to_host = self._to_host, b""
        self.send(self.board.take(data, now_ns, now_ns))
        self._heard_ns = self.board.heard_ns or self._heard_ns
        return self.board.take_news()


@pytest.fixture
def library(tmp_path_factory):
    return compile_sketch(tmp_path_factory.getbasetemp())


@pytest.fixture
def valve(library):
    valve = Valve(library).wait(10)
    assert valve.shows("ok", "COM3. Its board times each pulse, up to 1000 ms")
    valve.messages[:-1] = []
    return valve


def test_pulses_are_given_and_acknowledged_across_the_wraps_of_both_clocks(valve):
    assert all(valve.gives(number) for number in range(1, 21))
    assert valve.pulses_ms == [50] * 20
    assert {message.level for message in valve.messages if isinstance(message, Health)} == {"ok"}


def test_the_board_counts_as_pulsing_until_the_valve_has_shut_and_is_then_left_idle(valve):
    valve.pulse(1, 200)
    valve.wait(1)
    while valve.board.is_pulsing(valve.now_ms * MS):
        valve.wait(1)
    valve.send(valve.board.hang_up(valve.now_ms * MS))
    valve.wait(1)
    assert (valve.pulses_ms, valve.board.stage) == ([200], "finished")
    assert b"IDLING" in valve.sketch.run(0, encode_line("PULSE", 2, 50, 100))


def test_a_refused_pulse_is_an_alarm_until_one_is_given(valve):
    valve.pulse(1, 200)
    valve.pulse(2)
    assert valve.wait(2000).shows("alarm", "Reward 2 was not given: the valve was still open")
    assert (valve.stages(2), valve.pulses_ms) == (["sent"], [200])
    assert valve.gives(3) and valve.shows("ok")


@pytest.mark.parametrize(("held_ms", "pulses_ms"), [(95, [50]), (101, []), (900, [])])
def test_a_pulse_stuck_in_a_buffer_opens_the_valve_within_100_ms_or_never(
    valve, held_ms, pulses_ms
):
    valve.deaf = True
    valve.pulse(1)
    valve.wait(held_ms)
    assert valve.shows("fault", "Reward 1 was not acknowledged") == (held_ms > 500)
    valve.deaf = False
    assert valve.wait(2000).shows("ok" if pulses_ms else "alarm")
    assert valve.pulses_ms == pulses_ms


def test_a_lost_acknowledgement_sets_the_valve_low(valve):
    valve.mute = True
    valve.pulse(1, 1000)
    assert valve.wait(1100).shows("fault", "does not answer")
    assert valve.pulses_ms == [501]


def test_a_board_that_falls_silent_is_a_fault_and_is_sent_no_pulse(valve):
    valve.mute = True
    assert valve.wait(900).shows("ok")
    assert valve.wait(300).shows("fault", "Check its USB cable")
    valve.pulse(1)
    valve.mute = False
    assert valve.wait(500).shows("alarm", "Reward 1 was not given: the board was not connected")
    assert valve.pulses_ms == []
    assert valve.gives(2) and valve.shows("ok")


def test_a_stuck_port_is_noticed_and_its_pulse_is_never_sent(valve):
    valve.stuck = True
    valve.pulse(1)
    assert valve.wait(501).shows("alarm", "Reward 1 was not acknowledged")
    assert valve.wait(501).shows("fault", "does not answer")
    valve.stuck = False
    assert valve.wait(10).shows("alarm", "could not be sent in time")
    assert (valve.stages(1), valve.pulses_ms) == ([], [])


def test_a_stall_of_the_host_during_a_read_is_not_blamed_on_the_board(valve):
    board, now_ns = valve.board, valve.now_ms * MS
    board.pulse(Order(1, 50, now_ns), now_ns)
    board.note_sent(1, now_ns)
    board.take(b"", now_ns, now_ns + 5000 * MS)
    board.take(encode_line("OPENED", 1), now_ns + 5000 * MS, now_ns + 5000 * MS)
    assert [news.stage for news in board.take_news()] == ["sent", "acknowledged"]


def test_a_board_that_restarts_is_taken_up_again_and_repeats_no_pulse(valve):
    assert valve.gives(1)
    valve.restart()
    assert valve.wait(120).shows("alarm", "power supply")
    assert "fault" in [message.level for message in valve.messages if isinstance(message, Health)]
    valve.pulse(1)
    assert valve.wait(10).shows("alarm", "had seen its number before")
    assert valve.gives(2)
    assert valve.pulses_ms == [50, 50]


def test_a_pulse_whose_fate_is_unknown_at_the_close_is_an_alarm(valve):
    valve.stuck = True
    valve.pulse(1)
    valve.monitor.closed = True
    assert valve.wait(1).shows("alarm", "Reward 1 was not acknowledged")


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("reward", "Reward 4 was not given: why. Test the valve with a manual reward."),
        ("stimulation", "Stimulation pulse 4 was not given: why. Check the stimulator."),
        ("sync", "Sync pulse 4 was not given: why. Check the sync line."),
    ],
)
def test_an_alarm_names_the_output_whose_pulse_was_refused(output, words):
    reports = ValveMonitor(output, "COM3").report([Refused(4, "why")], heard_ns=0, now_ns=0)
    assert reports == [Health(output, "alarm", words)]


def test_a_board_whose_pulses_are_too_short_is_refused(library):
    error = Valve(library, needed_pulse_ms=2000).wait(10).news[0]
    assert isinstance(error, InputError) and "at most 1000 ms" in str(error)


@pytest.mark.parametrize("answer", [b"", encode_line("IDLE", 2, 1000)])
def test_a_bootloader_is_left_in_peace_and_another_sketch_is_refused(answer):
    board = Board("COM3", 500, 0, 0)
    assert board.take(b"", 2499 * MS, 2499 * MS) == b""
    assert board.take(b"", 2500 * MS, 2500 * MS) == encode_line("LOW")
    assert board.take(answer, 3500 * MS, 3500 * MS) == encode_line("LOW")
    (error,) = board.take_news()
    assert "reward_valve.ino with the Arduino IDE" in str(error)

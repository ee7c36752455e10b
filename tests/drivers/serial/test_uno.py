"""The driver's logic against the sketch's machine code, on a simulated Uno and its virtual time."""

import random

import pytest

from bmiloop.drivers.serial.board import Board, Order, Progress, Ready
from bmiloop.drivers.serial.lines import encode_line
from support.reference import MS
from support.uno import Uno, build

pytestmark = pytest.mark.long


class Valve:
    def __init__(self, folder):
        self.uno, self.board, self.news = Uno(folder), Board("COM3", 1000, 0, 0), []
        self._unsent = b""
        self.wait(50_000)

    @property
    def now_ns(self):
        return self.uno.now_us * 1000

    def wait(self, n_us, noise=b""):
        self._unsent += noise
        for start_us in range(0, n_us, 1000):
            said = self.uno.run(min(1000, n_us - start_us), self._unsent)
            self._unsent = self.board.take(said, self.now_ns, self.now_ns)
            self.news += self.board.take_news()

    def pulse(self, number, pulse_ms):
        self._unsent += self.board.pulse(
            Order(number, pulse_ms, self.now_ns + 100 * MS), self.now_ns
        )
        self.board.note_sent(number, self.now_ns)


@pytest.fixture
def valve(tmp_path_factory):
    valve = Valve(build(tmp_path_factory.getbasetemp()))
    assert valve.news == [Ready(1000)]
    return valve


@pytest.mark.parametrize(("pulse_ms", "n_pulses"), [(1, 40), (2, 40), (5, 40), (80, 20), (1000, 2)])
def test_a_pulse_lasts_as_asked_whenever_it_begins_and_whatever_comes_in_it(
    valve, pulse_ms, n_pulses
):
    rng = random.Random(pulse_ms)
    for number in range(1, n_pulses + 1):
        valve.pulse(number, pulse_ms)
        valve.wait(rng.randrange(max(1000 * pulse_ms - 3000, 1), 1000 * pulse_ms + 2000))
        valve.wait(rng.randrange(15_000, 16_000), noise=encode_line("PING", 2**32 - 1))
    errors_us = [pulse_us - 1000 * pulse_ms for pulse_us in valve.uno.pulses_us]
    print(f"{pulse_ms} ms: {min(errors_us):+.0f} to {max(errors_us):+.0f} us")
    assert len(errors_us) == n_pulses and 0 <= min(errors_us) <= max(errors_us) <= 50
    stages = [news.stage for news in valve.news if isinstance(news, Progress)]
    assert stages == ["sent", "acknowledged"] * n_pulses
    assert valve.board.stage == "ready"


def test_neither_a_flood_nor_a_dead_host_holds_the_valve_open(valve):
    valve.pulse(1, 80)
    valve.wait(5000)
    valve.uno.run(200_000, encode_line("PING", 2**32 - 1) * 80)
    valve.pulse(2, 80)
    valve.wait(1)
    valve.uno.run(200_000)
    assert valve.uno.pulses_us == pytest.approx([80_025] * 2, abs=25)


def test_hanging_up_shuts_the_valve_at_once(valve):
    valve.pulse(1, 1000)
    valve.wait(10_000)
    valve.wait(10_000, noise=valve.board.hang_up(valve.now_ns))
    assert (valve.board.stage, valve.uno.pulses_us[0] < 12_000) == ("finished", True)

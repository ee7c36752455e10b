"""The sketch's own logic, on a clock that the test turns."""

import pytest

from bmiloop.drivers.serial.lines import LineReader, encode_line
from support.valve import Sketch, compile_sketch

WRAP = 1 << 32


@pytest.fixture
def fresh(tmp_path_factory):
    return Sketch(compile_sketch(tmp_path_factory.getbasetemp()))


@pytest.fixture
def sketch(fresh):
    assert tell(fresh, 0, "BEGIN", 0)[-1] == ("BEGUN", [])
    return fresh


def tell(sketch, now_ms, *line):
    return LineReader().take(sketch.run(now_ms, encode_line(*line)))


def test_it_boots_low_and_gives_nothing_until_begun(fresh):
    assert fresh.level == 0
    assert tell(fresh, 0, "PULSE", 1, 80, 50) == [("IDLE", [1, 1000]), ("IDLING", [1])]
    assert fresh.level == 0


def test_a_board_that_never_reports_room_to_write_still_answers(tmp_path_factory):
    """An Uno R4 WiFi is one."""
    sketch = Sketch(compile_sketch(tmp_path_factory.getbasetemp()), buffer_bytes=0)
    assert tell(sketch, 0, "BEGIN", 0) == [("IDLE", [1, 1000]), ("BEGUN", [])]
    assert tell(sketch, 0, "PULSE", 1, 80, 50) == [("OPENED", [1])]


def test_a_pulse_that_begins_late_in_a_millisecond_is_not_cut_short(sketch):
    sketch.run(0, encode_line("PULSE", 1, 1, 50), and_us=900)
    assert (sketch.run(1, and_us=899), sketch.level)[1] == 1
    assert (sketch.run(1, and_us=900), sketch.level) == (encode_line("OPENED", 1), 0)


@pytest.mark.parametrize("start_ms", [5, WRAP // 1000 - 30, WRAP - 80, WRAP - 30])
def test_a_pulse_lasts_as_asked_even_across_the_wrap(sketch, start_ms):
    assert tell(sketch, start_ms, "PULSE", 1, 80, (start_ms + 100) % WRAP) == [("OPENED", [1])]
    levels = []
    for ms in range(200):
        sketch.run(start_ms + ms)
        levels.append(sketch.level)
    assert levels == [1] * 80 + [0] * 120


@pytest.mark.parametrize(
    ("pulse_ms", "by_ms", "answer"),
    [(1001, 600, "LENGTH"), (0, 600, "LENGTH"), (80, 499, "LATE"), (80, 9000, "LATE")],
)
def test_a_pulse_out_of_bounds_is_refused_for_good(sketch, pulse_ms, by_ms, answer):
    assert tell(sketch, 500, "PULSE", 1, pulse_ms, by_ms) == [(answer, [1])]
    assert tell(sketch, 500, "PULSE", 1, 80, 600) == [("REPEATED", [1])]
    assert sketch.level == 0


def test_a_number_pulses_once_and_an_open_valve_is_not_extended(sketch):
    tell(sketch, 0, "PULSE", 1, 80, 500)
    assert tell(sketch, 70, "PULSE", 2, 80, 500) == [("BUSY", [2])]
    sketch.run(80)
    assert sketch.level == 0
    assert tell(sketch, 100, "PULSE", 1, 80, 500) == [("REPEATED", [1])]
    tell(sketch, 100, "BEGIN", 7)
    assert tell(sketch, 100, "PULSE", 7, 80, 500) == [("REPEATED", [7])]
    assert sketch.level == 0


@pytest.mark.parametrize("line", [("LOW",), ("BEGIN", 1)])
def test_the_host_can_shut_the_valve_at_once(sketch, line):
    tell(sketch, 0, "PULSE", 1, 1000, 50)
    assert tell(sketch, 7, "PING", WRAP - 1) == [("PONG", [WRAP - 1, 7])]
    assert sketch.level == 1
    tell(sketch, 10, *line)
    assert sketch.level == 0


def test_no_damaged_line_opens_the_valve_or_hides_the_next(sketch):
    good = encode_line("PULSE", 12, 80, 100)
    damaged = [b"$" + b"9" * 500 + b"\n", b"$\n", encode_line("PULSE", 12, 80)]
    damaged += encode_line("PULSE", 12, WRAP + 80, 100), encode_line("PULSE", 12, 80, 100, 1)
    for at in range(len(good) - 1):
        damaged += good[:at], good[:at] + b"\n", good[:at] + good[at + 1 :]
        others = set(range(256)) - {good[at]}
        damaged += (good[:at] + bytes([byte]) + good[at + 1 :] for byte in others)
    for line in damaged:
        assert (sketch.run(0, line), sketch.level) == (b"", 0), line
        assert LineReader().take(line) != [("PULSE", [12, 80, 100])]
    sketch.run(0, good[:9] + good)
    assert sketch.level == 1

"""The valve's tools."""

import subprocess
from itertools import pairwise

import pytest

from bmiloop.errors import BmiloopError
from bmiloop.messages import Delivery, Health
from bmiloop.rig.pulse_train import PulseTrain
from bmiloop.rig.saved import load_rig
from bmiloop.rig.valve_lock import session_in_progress, valve_to_oneself
from support.cerebus import free_address, output_is_high
from support.cli import COMMAND, bmiloop, sets, wait_until
from support.reference import MS, S


def give(train, reports=lambda now_ns, given: []):
    """Each pulse's onset and length, in ms."""
    given, now_ns = [], 0
    while not train.is_done(now_ns):
        train.hear(reports(now_ns, given))
        if pulse := train.poll(now_ns):
            given.append((now_ns // MS, pulse[1]))
        now_ns += 10 * MS
    return given


@pytest.mark.parametrize("open_s", [0.001, 0.5, 0.501, 7.3, 120])
def test_a_flush_is_as_long_as_asked_in_pulses_that_end_by_themselves(open_s):
    given = give(PulseTrain.of_flush(open_s))
    assert sum(ms for _, ms in given) == round(open_s * 1000)
    assert max(ms for _, ms in given) <= 500
    assert all(0 < later - (onset + ms) <= 60 for (onset, ms), (later, _) in pairwise(given))


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        ("flush 121", "up to 120 seconds"),
        ("flush nan", "up to 120 seconds"),
        ("pulses 1001 --ms 1", "1 to 1000 pulses"),
        ("pulses 1 --ms 2001", "1 to 2000 ms"),
        ("pulses 61 --ms 2000", "the limit is 120"),
        ("calibrate --ms 0", "1 to 2000 ms"),
    ],
)
def test_too_much_is_refused_before_the_device_is_opened(words, limit):
    assert limit in bmiloop("valve", *words.split(), "--reward=serial://x", status=2).stderr


def test_it_waits_for_the_device_and_stops_at_its_first_fault():
    def reports(now_ns, given):
        return [Health("reward", "fault" if now_ns < S or len(given) == 3 else "ok", "No answer.")]

    with pytest.raises(BmiloopError, match=r"No answer\. It stopped after 3 pulses"):
        give(PulseTrain.of_pulses(10, 50), reports)
    with pytest.raises(BmiloopError, match="after 0 pulses"):
        give(PulseTrain.of_pulses(1, 50), lambda *_: [Health("reward", "fault", "No answer.")])


@pytest.mark.parametrize(
    ("n_confirmed", "high_ms", "doubt"),
    [(2, 51, ""), (1, 50, "only 1 of 2"), (2, 60, "60 ms on average")],
)
def test_pulses_that_were_lost_or_stretched_are_doubted(n_confirmed, high_ms, doubt):
    give(train := PulseTrain.of_pulses(2, 50))
    for n in range(1, n_confirmed + 1):
        stages = {"sent": 0, "acknowledged": MS, "ended": high_ms * MS}
        train.hear(Delivery("reward", n, stage, ns) for stage, ns in stages.items())
    assert doubt in train.doubt() and bool(doubt) == bool(train.doubt())


def test_sessions_and_the_valve_s_tools_keep_each_other_out(table, tmp_path):
    with session_in_progress(), session_in_progress():
        for words in ("valve flush 1", "doctor --pulse"):
            assert (
                "A session is running"
                in bmiloop(*words.split(), "--reward=cerebus://127.0.0.1:1", status=1).stderr
            )
    with valve_to_oneself(), pytest.raises(BmiloopError, match="Start when that has ended"):
        session_in_progress().__enter__()


def test_a_calibration_asks_again_after_a_slip_and_saves_nothing_until_it_is_whole(monkeypatch):
    def answer(*texts):
        left = list(texts)

        def typed(_):
            if not left:
                raise EOFError
            return left.pop(0)

        monkeypatch.setattr("builtins.input", typed)

    trains = []
    monkeypatch.setattr("bmiloop.cli.valve.give_pulses", lambda _, train, __: trains.append(train))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    words = "valve", "calibrate", "--ms=100", "--ms=50", "--pulses=20", "--reward=serial://x"
    answer("", "1", "")
    bmiloop(*words, status=2)
    assert load_rig(None).valve is None
    answer("", "much", "0", "1,5 g", "", "0.4", "", "4")
    bmiloop(*words)
    assert [train.lengths_ms for train in trains[2:]] == [[50] * 20, [100] * 20, [100] * 20]
    valve = load_rig(None).valve
    assert [(p.pulse_ms, p.volume_ml) for p in valve.calibration] == [(50, 0.075), (100, 0.2)]
    assert valve.line == "serial://x"


@pytest.mark.long
def test_the_valve_is_shut_if_the_doctor_is_killed_in_its_pulse(table, start_emulator):
    address = free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    keys = sets({"reward.pulse_ms": 5000, "reward.max_pulse_ms": 5000})
    with subprocess.Popen([COMMAND, "doctor", "--pulse", f"--reward={address}", *keys]) as doctor:
        try:
            wait_until(lambda: output_is_high(emulator))
        finally:
            doctor.kill()
    wait_until(lambda: not output_is_high(emulator), 30)

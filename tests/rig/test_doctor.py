"""`bmiloop doctor`, listening on virtual time."""

import pytest

from bmiloop.rig import doctor
from bmiloop.rig.device import Device
from support.cli import bmiloop
from support.reference import MS, S


class Clock:
    now_ns = 5 * S

    def sleep(self, seconds):
        self.now_ns += round(seconds * S)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(doctor, "monotonic_ns", lambda: clock.now_ns)
    monkeypatch.setattr(doctor, "sleep", clock.sleep)
    return clock


def examine(*words, status=0):
    return " ".join(bmiloop("doctor", *words, status=status).stdout.split())


@pytest.mark.parametrize(("seconds", "rate"), [(2, "10.0"), (60, "20.9")])
def test_a_recording_is_heard_in_real_time_and_no_further_than_its_end(tmp_path, seconds, rate):
    times_s = [n / 10 + 0.05 for n in range(40)] + [4 + n / 100 for n in range(55)]
    (path := tmp_path / "a.csv").write_text(
        "unit,time_s\n" + "".join(f"a,{t:.2f}\n" for t in times_s)
    )
    report = examine("--source", path, "--seconds", seconds)
    assert f"1 sorted units of 1 fire at {rate}" in report


def test_a_missing_target_makes_the_rig_not_ready(table):
    report = examine("--source", table, "--set", "target=z", status=1)
    assert "PROBLEM target The target z is not one of the source's units." in report


def test_the_valve_is_opened_once_after_a_wait_and_only_if_asked(clock, monkeypatch):
    pulses = []

    class Valve(Device):
        def pulse(self, number, pulse_ms):
            pulses.append((self.setup.name, (clock.now_ns - start_ns) // MS, pulse_ms))

    monkeypatch.setattr(doctor, "open_device", Valve)
    assert "No source was checked" in examine()
    start_ns = clock.now_ns
    assert "not acknowledged" in examine("--pulse", "--set", "reward.pulse_ms=50")
    assert pulses == [("reward", 701, 50)]

"""`bmiloop doctor`, listening on virtual time."""

import sys
from itertools import groupby
from unittest.mock import Mock

import pytest

from bmiloop.messages import Health
from bmiloop.rig import doctor
from bmiloop.rig.device import Device, NoDevice
from bmiloop.rig.subjects import record_target
from support.cli import bmiloop, sets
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
    assert f"1 sorted unit of 1 fires at {rate}" in report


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
    assert pulses == [("reward", 1301, 50)]


def test_an_output_that_stays_high_is_guarded_and_set_low_even_after_ctrl_c(monkeypatch):
    calls = Mock()

    class Line(Device):
        last_resort, force_low = b"line", calls.force_low

        def pulse(self, number, pulse_ms):
            calls.pulse()
            raise KeyboardInterrupt

    monkeypatch.setattr(doctor, "open_device", Line)
    monkeypatch.setattr("bmiloop.rig.valve.Guardian", calls.Guardian)
    examine("--pulse", status=130)
    names = [name for name, _ in groupby(name for name, *_ in calls.mock_calls)]
    assert names == ["Guardian", "Guardian().reassure", "pulse", "force_low", "Guardian().close"]


def test_a_valve_that_has_a_fault_is_not_opened(monkeypatch):
    class Broken(Device):
        def pulse(self, number, pulse_ms):
            pytest.fail("it was opened")

        def poll(self):
            return [Health("reward", "fault", "No answer.")]

    monkeypatch.setattr(doctor, "open_device", Broken)
    assert "PROBLEM reward pulse No answer." in examine("--pulse", status=1)


def test_a_simulated_or_recorded_source_with_a_real_valve_is_a_problem(table, monkeypatch):
    monkeypatch.setattr(doctor, "open_device", NoDevice)
    report = examine("--source", table, "--reward=serial://x", "--seconds=1.5", status=1)
    assert "PROBLEM reward Simulated or recorded spikes would open a real valve." in report


def test_an_animal_on_hardware_with_no_reward_device_is_a_problem(monkeypatch):
    monkeypatch.setattr(
        "bmiloop.cli.doctor.examine", lambda *_: [Health("reward", "ok", "Logged.")]
    )
    assert "PROBLEM" not in examine("--source=cerebus://127.0.0.1:1")
    report = examine("--source=cerebus://127.0.0.1:1", "--set=subject=M", status=1)
    assert "M would work for nothing" in report and "Logged." not in report


def test_a_tone_with_no_sound_is_a_problem(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "PROBLEM tone" in examine("--set=tone.on=true", status=1)


@pytest.mark.parametrize(
    ("used", "max_hz", "mark"), [("", 99, "ok"), ("", 14, "WARNING"), ("ab", 99, "PROBLEM")]
)
def test_too_few_electrodes_for_the_draw_are_found(table, tmp_path, used, max_hz, mark):
    for electrode in used:
        record_target("M", electrode, electrode, tmp_path)
    keys = {"subject": "M", "ensemble.up": "random,random", "draw.max_hz": max_hz}
    report = examine("--source", table, *sets(keys), status=int(mark == "PROBLEM"))
    assert f"{mark} draw The draw needs 2 of the {3 - len(used)} unused" in report

"""Whole sessions on virtual time: emulator, client, engine and digital output."""

from types import SimpleNamespace

import pytest

from bmiloop.drivers.cerebus.address import Options
from bmiloop.drivers.cerebus.client import Client
from bmiloop.drivers.cerebus.commands import ask_config
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Delivery, Gap, Health, Refusal, Reward, Stimulation, Tick
from bmiloop.protocol import load_protocol
from bmiloop.rig.emulation import Episode
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cerebus import (
    ADDRESS,
    ClosedLoop,
    VirtualEmulator,
    onsets_s,
    output_is_high,
    pulses_ms,
)
from support.cortex import SMALL
from support.reference import MS, S, condition, read_trains

EAGER = {"target": "ch3#1", "threshold_hz": 5, "iti_ms": 300, "reward": {"min_interval_ms": 200}}


def assert_decided_as_the_reference(loop, train, threshold_hz, origin_s=0):
    ticks = {tick.time_ns - origin_s * S: tick.count for tick in loop.all(Tick)}
    counts, rewards = condition(train, min(ticks) - 400 * MS, max(ticks), threshold_hz)
    assert ticks == counts
    assert [reward.time_ns - origin_s * S for reward in loop.all(Reward)] == rewards != []
    assert not loop.all(Gap)


@pytest.mark.parametrize(
    ("model", "options", "origin_s"),
    [
        ("&version=3.11&clock_s=143163", "", 143_163),  # wraps after 2.6 s
        ("&version=4.0", "", 0),
        ("&version=4.1", "", 0),
        ("&version=4.2", "", 0),
        ("&model=gemini-hub", "&receive_only=true", 1_700_000_000),
    ],
)
def test_a_served_table_decides_as_the_reference_does(table, model, options, origin_s):
    rules = protocol(target="ch3#1", threshold_hz=40)
    loop = ClosedLoop(VirtualEmulator(table, [model]), rules, options, outputs=())
    loop.run_until(3)
    assert_decided_as_the_reference(loop, read_trains(table)["c"], 40, origin_s)


def test_a_real_recording_decides_as_the_reference_does_and_each_reward_is_one_pulse(shared):
    path = shared / "data/monkey-reach-datahigh/spikes.csv"
    loop = ClosedLoop(VirtualEmulator(path), protocol(target="ch12#1", threshold_hz=15))
    loop.run_until(6.09)
    assert_decided_as_the_reference(loop, read_trains(path)["12"], 15)
    assert pulses_ms(loop.emulator) == [80] * len(loop.all(Reward))


def test_each_fault_is_reported_and_earns_nothing(table):
    faults = {"delay": Episode(2, 0.9), "silence": Episode(4, 1.5), "reset_s": 7}
    loop = ClosedLoop(emulator := VirtualEmulator(table, **faults), protocol(**EAGER))
    loop.run_until(8.5)
    loop.run_until(9, or_until=lambda: not output_is_high(emulator))
    reasons = " ".join(gap.reason for gap in loop.all(Gap))
    assert "nothing came for 1.50" in reasons and "was reset" in reasons
    faults = [health.text for health in loop.all(Health) if health.level == "fault"]
    assert ["does not answer" in text for text in faults] == [True, True]
    assert {refusal.reason for refusal in loop.all(Refusal)} == {"gap in window"}
    rewards_s = [reward.time_ns / S for reward in loop.all(Reward)]
    assert not [s for s in rewards_s if 4 < s < 5.9 or 7 < s < 7.4]
    assert rewards_s[-1] > 7.4
    assert len(onsets_s(emulator)) == len(pulses_ms(emulator)) > 5
    assert max(pulses_ms(emulator)) == 80


def test_a_gemini_takes_spikes_from_a_hub_and_the_arm_and_reward_from_its_nsp():
    holds = {f"movement.{key}_ms": "300" for key in ("hold_min", "hold_max", "target_hold")}
    demo = load_protocol("demo", SMALL | holds)
    emulator = VirtualEmulator("sim", ["&model=gemini-hub", "&model=gemini-nsp"], demo)
    loop = ClosedLoop(emulator, demo)
    loop.run_until(20, or_until=lambda: "went low" in emulator.output)
    assert [reward.cause for reward in loop.all(Reward)] == ["movement"]
    assert [delivery.stage for delivery in loop.all(Delivery)] == ["sent", "acknowledged"]
    assert "Refused" not in emulator.output


def test_the_second_output_stimulates_the_subject_and_the_first_rewards_it(table, monkeypatch):
    felt = []
    monkeypatch.setattr("bmiloop.rig.playback.Playback.cue", lambda _, cue: felt.append(type(cue)))
    rules = protocol(**EAGER, stimulation={"on": "start", "probability": 1, "pulse_ms": 10})
    loop = ClosedLoop(VirtualEmulator(table), rules, outputs=("reward", "stimulation"))
    loop.run_until(3.05)
    assert "Output 2 went low" in loop.emulator.output
    for kind, output in (Reward, "reward"), (Stimulation, "stimulation"):
        acknowledged = [d for d in loop.all(Delivery) if d.stage == "acknowledged"]
        assert felt.count(kind) == len(loop.all(kind)) > 0
        assert felt.count(kind) == [d.output for d in acknowledged].count(output)


@pytest.mark.parametrize(
    ("target", "role", "listened_ms"),
    [("ch3#1", "spikes", 500), ("ch9#1", "spikes", 5500), ("ch9#1", "hand", 0)],
)
def test_a_target_that_has_not_fired_is_waited_for(table, target, role, listened_ms):
    emulator = VirtualEmulator(table)
    keys = {"target": target, "hand": {"x_mm": {"channel": 1}}}
    emulator.connect(Setup(ADDRESS, protocol(**keys), role=role))
    assert emulator.now_ns // (100 * MS) == listened_ms // 100


def test_a_target_whose_extraction_is_off_is_refused(table):
    emulator = VirtualEmulator(table)
    channels = emulator.rig.devices[0].channels
    channels[2] = channels[2]._replace(spike_options=0)
    with pytest.raises(InputError, match="ch3#1 is on a channel whose spike extraction is off"):
        emulator.connect(Setup(ADDRESS, protocol(target="ch3#1")))


@pytest.mark.parametrize(("silent_s", "n_requests"), [(2.4, 0), (2.6, 1)])
def test_the_settings_are_asked_for_again_after_a_long_silence(table, silent_s, n_requests):
    loop = ClosedLoop(VirtualEmulator(table, silence=Episode(1, silent_s)), protocol(**EAGER))
    sent, layout = [], loop.emulator.rig.devices[0].layout
    loop.emulator.send = lambda datagrams, device: sent.extend(datagrams) or len(datagrams)
    loop.run_until(4)
    assert sent.count(ask_config(layout)) == n_requests


@pytest.mark.parametrize(
    ("system", "words"), [("linux", "rmem_max"), ("darwin", "maxsockbuf"), ("win32", "Close other")]
)
def test_a_small_buffer_is_an_alarm_and_a_device_that_has_stopped_an_error(
    table, monkeypatch, system, words
):
    monkeypatch.setattr("bmiloop.drivers.cerebus.client.sys", SimpleNamespace(platform=system))
    identity = VirtualEmulator(table).shake_hands()
    client = Client(Setup(ADDRESS, protocol()), Options(), identity, 0)
    client.introduce(buffer_bytes=212_992)
    assert (client.greeting[1].level, words in client.greeting[1].text) == ("alarm", True)
    client.start(0)
    assert client.poll(99 * MS) == []
    with pytest.raises(BmiloopError, match="has stopped sending"):
        client.poll(100 * MS)

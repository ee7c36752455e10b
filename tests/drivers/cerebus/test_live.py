"""The emulator and its clients as separate programs, over real UDP."""

import json
import re
import subprocess
import sys

import pytest

import bmiloop as api
from support.cerebus import free_address, output_is_high, pulses_ms
from support.cli import bmiloop, earned_ns, sets, sql, wait_until
from support.cortex import SMALL, learning_ratio
from support.reference import MS, S, condition, read_trains

EAGER = {"target": "ch3#1", "threshold_hz": 5, "iti_ms": 300, "reward.min_interval_ms": 200}

VENDOR_CLIENT = """
import json, sys, time
from pycbsdk import cbsdk
port, listen, version = sys.argv[1:]
device = cbsdk.get_device(cbsdk.create_params(inst_addr="127.0.0.1", inst_port=int(port),
    client_addr="127.0.0.1", client_port=int(listen), protocol=version))
runlevel, spikes = cbsdk.connect(device), []
note = lambda p: spikes.append((p.header.time, p.header.chid, p.header.type))
cbsdk.register_spk_callback(device, note)
time.sleep(0.7)
cbsdk.disconnect(device)
print(json.dumps([runlevel, spikes]))
"""


@pytest.fixture
def serve(start_emulator, table):
    def start(*options, model="", source=table):
        address = free_address()
        words = "cerebus", "--source", source, "--address", address + model, *options
        return address, start_emulator(*words)

    return start


@pytest.mark.parametrize("version", ["3.11", "4.0", "4.1", "4.2"])
def test_blackrock_s_own_client_gets_the_spikes(serve, table, version):
    address, emulator = serve(model=f"&version={version}")
    ports = re.findall(r":(\d+)", address)
    command = [sys.executable, "-c", VENDOR_CLIENT, *ports, version]
    runlevel, spikes = json.loads(subprocess.check_output(command, timeout=30))
    trains = read_trains(table).values()
    sent = sorted([ns * 3 // 100_000, n + 1, 1] for n, train in enumerate(trains) for ns in train)
    first = sent.index(min(spikes))
    assert (runlevel, len(spikes) > 10) == (50, True)
    assert sorted(spikes) == sent[first : first + len(spikes)]
    assert "Refused" not in emulator.output


@pytest.mark.parametrize(
    ("model", "client", "origin_s"),
    [
        ("&version=3.11&clock_s=143160", "", 143_160),  # wraps after 5.6 s
        pytest.param("&version=4.0", "", 0, marks=pytest.mark.long),
        pytest.param("&version=4.1", "", 0, marks=pytest.mark.long),
        pytest.param("&version=4.2", "", 0, marks=pytest.mark.long),
        ("&model=gemini-hub", "&receive_only=true", 1_700_000_000),
    ],
)
def test_a_served_recording_decides_as_the_file_does(
    shared, serve, start_run, model, client, origin_s
):
    path = shared / "data/monkey-reach-datahigh/spikes.csv"
    address, _ = serve(model=model, source=path)
    keys = {"target": "ch12#1", "threshold_hz": 15, "duration_s": 6}
    run = start_run("bmi-only", "--source", address + client, *sets(keys))
    run.finish()
    session = api.open_session(run.folder)
    ticks_ns = session.ticks["time_ns"] - origin_s * S
    train = read_trains(path)["12"]
    counts, rewards = condition(train, ticks_ns[0] - 400 * MS, ticks_ns[-1], 15)
    assert dict(zip(ticks_ns, session.ticks["count"], strict=True)) == counts
    assert [ns - origin_s * S for ns in earned_ns(run.folder)] == rewards != []


def test_each_fault_gives_its_alarm_and_no_unearned_reward(serve, start_run, table):
    faults = "--delay", "9:0.5", "--silence", "11:1.5", "--reset", "14"
    address, emulator = serve(*faults)
    run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *sets(EAGER))
    for alarm in ("a step late", "sends no data", "does not answer", "nothing came", "was reset"):
        wait_until(lambda alarm=alarm: alarm in run.output)
    run.run_for(1.5)
    run.stop()
    rewards_s = [ns / S for (ns,) in sql(run.folder, "SELECT time_ns FROM rewards")]
    assert not [s for s in rewards_s if 9 < s < 9.35 or 11 < s < 12.9 or 14 < s < 14.4]
    assert rewards_s[-1] > 14.4
    assert len(pulses_ms(emulator)) == len(rewards_s)
    assert not output_is_high(emulator)


@pytest.mark.parametrize(("fault", "alarm"), [("--loss", "lost"), ("--reorder", "after their")])
def test_the_doctor_finds_loss_and_lateness(serve, fault, alarm):
    address, _ = serve(fault, 0.2, *sets(SMALL), source="sim")
    report = " ".join(bmiloop("doctor", "--source", address, "--seconds", 1.5).stdout.split())
    assert re.search(r"WARNING source (loss|lateness)", report)
    assert alarm in report or "nothing came" in report


def test_the_doctor_passes_a_sound_rig_and_gives_one_pulse(serve):
    address, emulator = serve()
    done = bmiloop("doctor", "--source", address, "--reward", "cerebus", "--pulse", "--seconds", 2)
    for words in ("protocol 4.1", "30000 Hz", "3 sorted units", "No loss", "was acknowledged"):
        assert words in " ".join(done.stdout.split())
    assert len(pulses_ms(emulator)) == 1


def test_the_doctor_fails_a_rig_that_is_not_there():
    assert "firewall" in bmiloop("doctor", "--source", free_address(), status=1).stdout


@pytest.mark.parametrize("victims", [("engine",), ("engine", "supervisor")])
def test_the_valve_shuts_when_its_owner_dies(serve, start_run, victims):
    address, emulator = serve()
    keys = EAGER | {"reward.pulse_ms": 9000, "reward.max_pulse_ms": 9000}
    run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *sets(keys))
    processes = run.children() | {"supervisor": run.process}
    wait_until(lambda: output_is_high(emulator))
    for victim in reversed(victims):
        processes[victim].kill()
    assert wait_until(lambda: pulses_ms(emulator))[0] < 3000


def test_the_last_reward_is_given_whole(serve, start_run):
    address, emulator = serve()
    keys = EAGER | {"reward.pulse_ms": 2000, "reward.max_pulse_ms": 2000, "blocks.bmi.trials": 1}
    start_run("bmi-only", "--source", address, "--reward", "cerebus", *sets(keys)).finish()
    (pulse_ms,) = wait_until(lambda: pulses_ms(emulator))
    assert pulse_ms > 1500  # the session ended 100 ms into it


def test_a_gemini_takes_spikes_from_a_hub_and_the_arm_and_reward_from_its_nsp(
    start_emulator, start_run
):
    hub, nsp = free_address(), free_address()
    devices = "--address", f"{hub}&model=gemini-hub", "--address", f"{nsp}&model=gemini-nsp"
    emulator = start_emulator("cerebus", "--source", "sim", *devices, *sets(SMALL), "--seed", 0)
    holds = {f"movement.{key}_ms": 300 for key in ("hold_min", "hold_max", "target_hold")}
    run = start_run("demo", "--source", hub, "--hand", nsp, "--reward", nsp, *sets(holds))
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM pulses WHERE acknowledged_ns"))
    run.stop()
    assert sql(run.folder, "SELECT DISTINCT cause FROM rewards") == [("movement",)]
    assert "Refused" not in emulator.output


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_cortex_learns_through_the_emulator(serve, start_run):
    address, emulator = serve("--seed", 1, source="sim")
    run = start_run("demo", "--source", address, "--reward", "cerebus", "--seed", 1)
    run.process.wait(400)
    run.finish()
    bmiloop("verify", run.folder)
    session = api.open_session(run.folder)
    print(learning_ratio(session), run.output[-500:])
    assert learning_ratio(session) > 1.5
    assert len(pulses_ms(emulator)) == len(session.rewards["time_ns"])

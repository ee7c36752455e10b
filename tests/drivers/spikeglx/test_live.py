"""The emulator and `bmiloop run` as separate programs, over TCP on loopback."""

import re
import socket
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import bmiloop as api
from bmiloop.detection.voltage import Voltage
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import bmiloop, earned_ns, is_running, manual_s_code, sets, sql, wait_until
from support.cortex import SURE_TO_LEARN, learning_ratio
from support.reference import S
from support.spikeglx import free_address, is_high, onsets_s, write_recording

pytestmark = pytest.mark.long

DOWN = Path(__file__).parents[3] / "protocols/down.toml"
FIRST_S = 732_562 / 30_000.25  # of the recordings
TRIES = 4  # A busy machine may rightly refuse a reward as late. Such a session proves nothing.


def train_s(rate_hz, start_s, stop_s, seed=0):
    intervals_s = 0.003 + np.random.default_rng(seed).exponential(1 / rate_hz, 9999)
    times_s = start_s + np.cumsum(intervals_s)
    return times_s[times_s < stop_s]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Two minutes, in which channel 3 fires at 30 Hz."""
    path = tmp_path_factory.mktemp("voltage") / "run.imec0.ap.bin"
    return write_recording(path, {3: train_s(30, 0.1, 119.9)}, seconds=120, n_channels=8)


@pytest.fixture
def serve(start_emulator):
    def serve(source, *words, options="", address=None):
        address = address or free_address()
        return address, start_emulator(
            "spikeglx", "--source", source, "--address", address + options, *words
        )

    return serve


@pytest.fixture
def run_on_time(serve, start_run):
    """A whole session on a new emulator, in which nothing was refused or lost for being late."""

    def run(served, *words, options=""):
        for _ in range(TRIES):
            address, emulator = serve(*served, options=options)
            session = start_run(*words, "--source", address, "--reward", "spikeglx", wait=False)
            session.finish()
            emulator.stop()
            bmiloop("verify", session.folder)
            late = "SELECT reason FROM refusals UNION SELECT reason FROM gaps"
            if not re.search("late|behind|no longer", str(sql(session.folder, late))):
                return session.folder, emulator
        pytest.fail("the machine is too busy")

    return run


def gaps_s(folder, reason):
    query = "SELECT min(start_ns) / 1e9, max(stop_ns) / 1e9 FROM gaps WHERE reason LIKE ?"
    return sql(folder, query, f"%{reason}%")[0]


@pytest.mark.parametrize("is_sorted", [False, True], ids=["unsorted", "sorted"])
def test_a_served_file_gives_the_same_spikes_and_rewards_as_its_replay(
    tmp_path, run_on_time, monkeypatch, is_sorted
):
    trains_s = {channel: train_s(25, 0.1, 13.9, channel) for channel in (2, 5, 11)}
    path = write_recording(tmp_path / "run.imec0.ap.bin", trains_s, seconds=14)
    counts = np.memmap(path, np.int16).reshape(-1, 17)
    counts[150_000:151_000] = [0] * 16 + [0x800]  # as SpikeGLX fills in for lost samples
    counts.flush()
    keys = {"target": "ch5#0", "threshold_hz": 25, "iti_ms": 300, "reward.min_interval_ms": 200}
    keys["duration_s"] = 12
    if is_sorted:
        rows = (f"u{channel},{s + FIRST_S:.7f}\n" for channel, t in trains_s.items() for s in t)
        (sorting := tmp_path / "sorting.csv").write_text("unit,time_s\n" + "".join(rows))
        bmiloop("templates", path, "--sorting", sorting, "--out", tmp_path / "t.npz")
        keys |= {"target": "u5", "detect.templates": tmp_path / "t.npz"}
    bmiloop("replay", path, "--protocol=bmi-only", "--out", tmp_path / "replay", *sets(keys))
    folder, emulator = run_on_time([path], "bmi-only", *sets(keys), options="?layout=np1")

    live, replayed = api.open_session(folder), api.open_session(tmp_path / "replay")
    ((end_ns,),) = sql(folder, "SELECT max(time_ns) FROM ticks")
    assert list(live.spikes) == list(replayed.spikes) and len(live.spikes[keys["target"]]) > 200
    for unit, live_ns in live.spikes.items():
        replayed_ns = replayed.spikes[unit]
        assert live_ns[live_ns < end_ns].tolist() == replayed_ns[replayed_ns < end_ns].tolist()
    for query in ("time_ns, count FROM ticks", "time_ns FROM rewards", "start_ns FROM gaps"):
        assert sql(folder, f"SELECT {query}") == sql(tmp_path / "replay", f"SELECT {query}") != []
    assert len(onsets_s(emulator)) == len(earned_ns(folder)) > 5
    assert "Refused" not in emulator.output and not is_high(emulator)

    # The manual's way to find a spike in SpikeGLX's own file leads to its trough.
    monkeypatch.chdir(tmp_path)
    folder.rename("S")
    code = manual_s_code("rig/spikeglx.md", "py").replace("ch191#0", keys["target"])
    exec(code, found := {})
    planted = np.rint(trains_s[5][trains_s[5] < 4.9] * 30_000.25)
    assert np.abs(found["rows"][:, None] - planted).min(axis=0).max() <= 3


@pytest.mark.parametrize(
    ("words", "options", "reason"),
    [(["--silence", "3:5"], "", "SpikeGLX lost"), ([], "?zeros_at_s=3&zeros_for_s=5", "or zero")],
    ids=["flagged", "not flagged"],
)
def test_zeros_earn_nothing_under_down_where_true_silence_does(
    tmp_path, run_on_time, words, options, reason
):
    firing_s = np.concatenate([train_s(40, 0.1, 11), train_s(40, 12.7, 23.9, seed=1)])
    path = write_recording(tmp_path / "run.imec0.ap.bin", {3: firing_s}, seconds=24)
    rule = DOWN.read_text().partition("[[blocks]]")[0]
    (down := tmp_path / "down.toml").write_text(f'{rule}[[blocks]]\nkind = "bmi"')
    keys = {"target": "ch3#0", "threshold_hz": 5, "duration_s": 14}
    # The engine's own checks of a silent target are off, so that only the gaps protect.
    keys |= {"veto.check_target": "false", "veto.silent_ms": 60_000}
    folder, emulator = run_on_time([path, *words], down, *sets(keys), options=options)
    start_s, stop_s = np.array(gaps_s(folder, reason)) - FIRST_S
    assert 2.99 < start_s <= 3.001 and 8 <= stop_s < 8.6
    rewards_s = np.array(earned_ns(folder)) / S - FIRST_S
    assert len(rewards_s) == len(onsets_s(emulator)) == 1 and 11.9 < rewards_s[0] < 12.8
    assert sql(folder, "SELECT 1 FROM events WHERE kind = 'alarm' AND value LIKE 'source %'")


def test_a_restarted_run_and_a_restarted_server_are_gaps_and_earning_goes_on(
    recording, serve, start_run
):
    address, emulator = serve(recording, "--reset", 4)
    keys = {"target": "ch3#0", "threshold_hz": 20}
    run = start_run("bmi-only", "--source", address, "--reward", "spikeglx", *sets(keys))

    def earns_in_run(number):
        clocks = sql(run.folder, "SELECT seq FROM health WHERE part = 'source clock'")
        later = "SELECT 1 FROM rewards WHERE seq > ?"
        return len(clocks) == number and sql(run.folder, later, clocks[-1][0])

    wait_until(lambda: earns_in_run(2))
    start_s, stop_s = np.array(gaps_s(run.folder, "new run")) - FIRST_S
    assert start_s < 4 and stop_s > 5
    emulator.stop()
    wait_until(lambda: {"source server", "reward"} <= run.alarms().keys())
    assert run.alarms()["reward"].level == "fault"
    _, emulator = serve(recording, address=address)
    wait_until(lambda: earns_in_run(3) and onsets_s(emulator))
    run.stop()
    said = sql(run.folder, "SELECT text FROM health WHERE part = 'source clock'")
    assert all(re.search(r"Hz \+ -?\d+\.\d s\.$", text) for (text,) in said)  # whole steps
    spoilt = "SELECT 1 FROM rewards, gaps WHERE start_ns < time_ns AND stop_ns > time_ns - 4e8"
    assert not sql(run.folder, spoilt) and not sql(run.folder, "SELECT 1 FROM restarts")


@pytest.mark.parametrize("fate", ["stopped", "engine killed", "engine frozen", "both killed"])
def test_the_line_goes_low_however_a_pulse_is_cut_off(recording, serve, start_run, fate):
    address, emulator = serve(recording)
    keys = {"target": "ch3#0", "threshold_hz": 1000}
    keys |= {"reward.pulse_ms": 10_000, "reward.max_pulse_ms": 10_000}
    run = start_run("bmi-only", "--source", address, "--reward", "spikeglx", *sets(keys))
    children = run.children()
    wait_until(lambda: (reply := run.ask("reward")) and reply.outcome == "done")
    wait_until(lambda: is_high(emulator))
    if fate == "stopped":
        run.stop()
    elif fate == "engine frozen":
        children["engine"].suspend()
    else:
        if fate == "both killed":
            run.process.kill()
        children["engine"].kill()
    wait_until(lambda: not is_high(emulator))
    assert float(re.search(r"went low after (\S+) ms", emulator.output)[1]) < 9900
    if fate == "both killed":
        wait_until(lambda: not any(map(is_running, children.values())))


@pytest.mark.timeout(900)
def test_the_cortex_is_sorted_live_and_its_target_learns(tmp_path, serve, start_run):
    keys = "--seed", 1, *sets(SURE_TO_LEARN)
    address, emulator = serve("sim", *keys)
    bmiloop("templates", address, "--seconds", 20, "--out", tmp_path / "t.npz")
    rig = "--source", address, "--reward", "spikeglx"
    run = start_run("demo", *rig, *keys, *sets({"detect.templates": tmp_path / "t.npz"}))
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM block_stops WHERE label = 'bmi'"), 600)
    run.stop()
    session, late = api.open_session(run.folder), sql(run.folder, "SELECT 1 FROM overdue")
    print(f"The rate rose {learning_ratio(session):.2f} times. Data were late {len(late)} times.")
    assert learning_ratio(session) > 1.5
    assert len(onsets_s(emulator)) == len(earned_ns(run.folder))


def test_spikeglx_s_own_simulated_probe_runs_and_has_no_spikes(tmp_path, run_on_time):
    path = write_recording(tmp_path / "run.imec0.ap.bin", {}, seconds=7)
    counts = np.memmap(path, np.int16).reshape(-1, 17)
    counts[:, :16] = 400 * np.sin(2 * np.pi * np.arange(len(counts)) / 30_000)[:, None]
    counts.flush()
    folder, _ = run_on_time([path], "bmi-only", *sets({"target": "ch3#0", "duration_s": 3}))
    assert len(sql(folder, "SELECT 1 FROM ticks")) >= 30
    assert not any(map(len, api.open_session(folder).spikes.values()))


def test_the_link_outlasts_a_long_wait_for_the_rig_though_an_idle_one_is_closed(recording, serve):
    address, _ = serve(recording)
    idle = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=60)
    with idle, closing(open_source(Setup(address, protocol(), wants_voltage=True))) as source:
        assert idle.recv(1) == b""
        time.sleep(1)
        items = []
        while not any(isinstance(item, Voltage) for item in items):
            items += source.read_voltage()
    assert {item.level for item in items if not isinstance(item, Voltage)} == {"ok"}


def test_a_new_engine_would_be_greeted_with_the_present_health(recording, serve):
    address, emulator = serve(recording)
    with closing(open_source(Setup(address, protocol()))) as source:

        def levels():
            for _ in range(10):
                source.read()
            return {health.part: health.level for health in source.greeting}

        wait_until(lambda: {"source noise", "source clock"} <= levels().keys())
        emulator.stop()
        wait_until(lambda: levels()["source server"] == "alarm")


def test_the_doctor_and_the_valve_s_commands(tmp_path, serve):
    path = write_recording(tmp_path / "run.imec0.ap.bin", {3: train_s(30, 0.1, 59)}, seconds=60)
    counts = np.memmap(path, np.int16).reshape(-1, 17)
    counts[:, 6], counts[:, 9] = 12, 8191
    counts.flush()
    address, emulator = serve(path, "--silence", "1:0.1", options="?saving=false&version=20241215")
    rig = "--source", address, "--reward", "spikeglx"
    done = bmiloop("doctor", *rig, "--pulse", "--set", "target=ch3#0", cwd=tmp_path)
    report = " ".join(done.stdout.split())
    for words in (
        "WARNING source recording SpikeGLX is not saving",
        "WARNING source version",
        "WARNING source server",
        "WARNING source channels These channels are flat or saturated",
        "ch6, ch9",
        "15 channels at 30000",
        "waited to be fetched",
        "was acknowledged",
    ):
        assert words in report
    assert len(done.stdout.splitlines()) < 45
    bmiloop("valve", "pulses", 2, "--ms", 300, *rig)
    assert len(onsets_s(emulator)) == 3 and not is_high(emulator)
    assert "no probe 1" in bmiloop("doctor", "--source", f"{address}?probe=1", status=2).stderr

    old, _ = serve(path, options="?version=20240129")
    assert "Install 20241215" in bmiloop("doctor", "--reward", old, status=1).stdout
    absent = bmiloop("doctor", "--source", free_address(), status=1).stdout
    assert "Command Server Settings" in " ".join(absent.split())

"""Live sessions, with real processes and sockets."""

import os
import signal
import stat
import time
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from msgspec.structs import replace

import bmiloop as api
from bmiloop.graph.client import open_client
from bmiloop.graph.plan import find_plan
from bmiloop.graph.sockets import Keys, connect
from bmiloop.messages import Command, Samples
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop, earned_ns, sets, sql, wait_until, write_table
from support.reference import MS, S

EAGER = {"target": "c", "threshold_hz": 5, "iti_ms": 300, "reward.min_interval_ms": 200}
DECISIONS = "SELECT time_ns, trial, count, threshold_hz, cursor FROM ticks"


@pytest.fixture
def run(start_run, table):
    return start_run("bmi-only", "--source", table, *sets(EAGER))


def test_a_live_run_decides_exactly_as_replay_does(shared, start_run, tmp_path):
    path = shared / "data/monkey-reach-datahigh/spikes.csv"
    options = sets({"target": 12, "threshold_hz": 30, "duration_s": 6})
    run = start_run("bmi-only", "--source", path, *options)
    began = time.monotonic()
    run.finish()
    assert time.monotonic() - began > 3  # paced, not replayed
    bmiloop("replay", path, *options, "--out", replayed := tmp_path / "replayed")
    assert sql(run.folder, DECISIONS) == sql(replayed, DECISIONS)
    assert earned_ns(run.folder) == earned_ns(replayed) != []
    assert "not delivered" in run.output


def test_ctl_steers_a_session_and_every_command_is_logged(start_run, table, tmp_path):
    run = start_run("bmi-only", "--source", table, "--wait", *sets({"threshold_hz": 900}))
    assert "waiting" in bmiloop("ctl", run.folder, "status").stdout
    for words in ("target a", "start", "reward", "threshold 12.5", "note -5 'ml'; =left"):
        bmiloop("ctl", run.folder, *words.split())
    assert "a, b, c" in bmiloop("ctl", run.folder, "target", "z", status=2).stderr
    assert "too long" in bmiloop("ctl", run.folder, "reward", "999", status=1).stderr
    run.run_for(1)
    run.stop()
    assert "No session is running" in bmiloop("ctl", run.folder, "status", status=1).stderr

    session = api.open_session(run.folder)
    commands, ticks = session.commands, session.ticks
    assert commands["argument"].tolist()[3:5] == ["12.5", "-5 'ml'; =left"]
    assert all(origin.startswith("ctl") for origin in commands["origin"][:7])
    changed = ticks["time_ns"] > commands["time_ns"][3]
    assert (ticks["threshold_hz"] == np.where(changed, 12.5, 900)).all()

    bmiloop("replay", run.folder, "--out", same := tmp_path / "same")
    assert sql(same, DECISIONS) == sql(run.folder, DECISIONS)
    bmiloop("replay", run.folder, "--set", "threshold_hz=7", "--out", other := tmp_path / "other")
    assert sql(other, "SELECT DISTINCT threshold_hz FROM ticks") == [(7,)]
    assert api.open_session(other).target == "a"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "target=z"], "Choose from: a, b, c."),
        (["--reward", "valve"], "There is no reward device valve"),
        (["--hand", "nothing.csv"], "There is no source nothing.csv"),
    ],
)
def test_a_session_that_cannot_begin_leaves_nothing(table, tmp_path, words, message):
    out = ["--headless", "--out", tmp_path / "S"]
    assert message in bmiloop("run", "bmi-only", "--source", table, *words, *out, status=2).stderr
    assert not (tmp_path / "S").exists()


def test_no_spike_is_lost_at_either_end_and_two_devices_share_one_clock(start_run, tmp_path):
    first = write_table(tmp_path / "1.csv", {"a": 500}, duration_s=3)
    second = write_table(tmp_path / "2.csv", {"a": 100}, duration_s=60, start_s=5000)
    run = start_run("bmi-only", "--source", first, "--source", second, "--set", "target=source2/a")
    run.finish()
    bmiloop("verify", run.folder)
    spikes = api.open_session(run.folder).spikes
    assert len(spikes["source1/a"]) == len(first.read_text().split()) - 1
    assert 250 < np.sum(np.abs(spikes["source2/a"] - 1.5e9) < 1.5e9) < 350


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_the_session_cleanly(run, number):
    private = Path((run.folder / "live").read_text())
    run.process.send_signal(number)
    run.process.send_signal(number)
    run.finish()
    assert sql(run.folder, "SELECT name, origin FROM commands") == [("stop", number.name)]
    assert "not ended" not in bmiloop("verify", run.folder).stdout
    assert not private.exists()
    assert [path.name for path in run.folder.iterdir()] == ["session.sqlite"]


def test_no_process_outlives_a_killed_supervisor(run):
    run.process.kill()
    run.finish(status=-signal.SIGKILL)
    assert "cut short" in bmiloop("verify", run.folder).stdout
    assert sql(run.folder, "SELECT part FROM health ORDER BY seq DESC")[0] == ("supervisor",)


@pytest.mark.parametrize("fault", ["freeze", "kill"])
def test_a_lost_recorder_loses_nothing_and_closes_the_gate_meanwhile(run, fault):
    recorder = run.children()["recorder"]
    recorder.suspend()
    wait_until(lambda: "recorder" in run.alarms())
    assert run.ask("reward").text == "Reward refused: recorder fault."
    run.run_for(1)
    recorder.resume() if fault == "freeze" else recorder.kill()
    wait_until(lambda: not run.alarms())
    run.children()
    run.run_for(1)
    run.stop()
    (closed_ns,), (opened_ns,) = sql(run.folder, "SELECT time_ns FROM health")[-2:]
    rewards_ns = api.open_session(run.folder).rewards["time_ns"]
    assert not ((closed_ns < rewards_ns) & (rewards_ns <= opened_ns)).any()
    assert rewards_ns[-1] > opened_ns


@pytest.mark.parametrize("name", ["engine", "source"])
def test_a_backlog_earns_nothing(run, name):
    child = run.children()[name]
    run.run_for(0.5)
    frozen_ns = run.status().tick.time_ns
    child.suspend()
    if name == "engine":
        with open_client(find_plan(run.folder).endpoints) as client:
            assert client.ask(Command("reward"), timeout_s=2) is None
    else:
        wait_until(lambda: "source silence" in run.alarms())
        time.sleep(1)
    child.resume()
    wait_until(lambda: run.status().tick.time_ns > frozen_ns + 3e9)
    run.stop()
    backlog = f"WHERE time_ns BETWEEN {frozen_ns + 0.5e9} AND {frozen_ns + 1.8e9}"
    assert sql(run.folder, f"SELECT * FROM refusals {backlog}")
    assert sql(run.folder, f"SELECT * FROM rewards {backlog}") == []
    assert sql(run.folder, "SELECT name FROM commands") == [("stop",)]


def test_the_session_is_on_disk_while_it_runs(run):
    tick_ns = run.status().tick.time_ns
    wait_until(lambda: tick_ns in api.open_session(run.folder).ticks["time_ns"])
    run.kill_all()
    assert "not ended" in bmiloop("verify", run.folder).stdout


def test_a_blocked_terminal_does_not_stall_the_loop(start_run, table):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"x")
    os.set_blocking(writer, True)
    run = start_run("bmi-only", "--source", table, *sets(EAGER), stdout=writer)
    os.close(writer)
    run.children()["recorder"].kill()  # the supervisor must still be at work
    run.run_for(3)
    run.ask("stop")
    wait_until(lambda: not (run.folder / "live").exists())
    os.close(reader)
    assert "not ended" not in bmiloop("verify", run.folder).stdout


def test_the_graph_has_no_port_and_its_sockets_are_the_users_alone(run):
    assert not any(child.net_connections("inet") for child in run.children().values())
    hub = Path(find_plan(run.folder).endpoints.hub.removeprefix("ipc://"))
    assert stat.S_IMODE(hub.parent.stat().st_mode) == 0o700


def test_over_tcp_only_the_users_key_is_heard(start_run, table):
    run = start_run("bmi-only", "--source", table, *sets(EAGER), env={"BMILOOP_TRANSPORT": "tcp"})
    ports = run.children()["engine"].net_connections("inet")
    assert {port.laddr.ip for port in ports if port.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    endpoints = find_plan(run.folder).endpoints
    for keys in (None, Keys(*zmq.curve_keypair())):
        with open_client(replace(endpoints, client_keys=keys)) as client:
            assert client.ask(Command("note", "no key"), timeout_s=0.5) is None
    run.stop()
    assert sql(run.folder, "SELECT name FROM commands") == [("stop",)]


def test_the_wire_is_plain_msgpack_and_garbage_on_it_is_ignored(run):
    endpoints = find_plan(run.folder).endpoints
    with connect(endpoints) as hub, connect(endpoints, to="view") as view:
        for garbage in (b"", b"\xc1", msgpack.packb({"type": "Request"}), msgpack.packb([1] * 9)):
            hub.send(garbage)
        hub.send(msgpack.packb({"type": "Request", "number": 7, "expires_s": 1e18}))
        assert msgpack.unpackb(hub.recv())["status"]["target"] == "c"
        wait_until(lambda: "ticks" in [e[0] for e in msgpack.unpackb(view.recv())["entries"]])
    run.stop()


def test_a_second_source_gives_the_hand_on_the_spike_source_s_clock(start_run, table, tmp_path):
    """The hand comes from a session whose clock is an hour ahead."""
    origin_ns = 3600 * S
    time_ns = origin_ns + np.arange(0, 60 * S, 10 * MS)
    gripping = np.tile(np.float32([0, 0, 0, 3]), len(time_ns))
    inputs = [new_unit("x"), spikes(origin_ns), Samples("source", "hand", time_ns, gripping)]
    meta = Meta("replay", protocol(target="x").model_dump(mode="json"), 0, "made up")
    run_offline(hand := tmp_path / "hand", meta, [*inputs, spikes(origin_ns + 60 * S)])

    run = start_run("engelhard2019", "--source", table, "--hand", hand)
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM phases WHERE name = 'target'"))
    run.stop()
    session = api.open_session(run.folder)
    assert abs(session.signals["hand"].time_ns[-1] - session.ticks["time_ns"][-1]) < S / 2
    assert list(session.spikes) == ["a", "b", "c"]

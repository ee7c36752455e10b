"""Live sessions, with real processes and sockets. They assert only what holds under any load."""

import os
import signal
import stat
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest

import bmiloop as api
from bmiloop.graph.plan import find_plan
from bmiloop.graph.sockets import connect
from bmiloop.messages import Samples
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from support.bench import new_unit, protocol, spikes
from support.cli import (
    bmiloop,
    earned_ns,
    install_plugin,
    installed_bmiloop,
    sets,
    sql,
    wait_until,
    write_table,
)
from support.needs import skip_on_windows
from support.promises import unpack
from support.reference import MS, S, condition, read_trains

DECISIONS = "SELECT time_ns, trial, count, threshold_hz, cursor FROM ticks"


@skip_on_windows("needs Unix sockets and signals")
def test_ctl_steers_a_private_session_which_ctrl_c_ends_and_replay_repeats(
    start_run, table, tmp_path
):
    run = start_run("bmi-only", "--source", table, "--wait", *sets({"threshold_hz": 900}))
    endpoints, private = find_plan(run.folder).endpoints, Path((run.folder / "live").read_text())
    assert not any(child.net_connections("inet") for child in run.children().values())
    assert endpoints.hub == f"ipc://{private}/hub"
    assert stat.S_IMODE(private.stat().st_mode) == 0o700
    with connect(endpoints) as hub, connect(endpoints, to="view") as view:
        for garbage in ([b""], [b"\xc1", b"more"], [msgpack.packb({"type": "Request"})]):
            hub.send_multipart(garbage)
        hub.send(msgpack.packb({"type": "Request", "number": 7, "expires_s": 1e18}))
        assert msgpack.unpackb(hub.recv())["status"]["state"] == "waiting"
        wait_until(lambda: "ticks" in [e[0] for e in msgpack.unpackb(view.recv())["entries"]])

    assert "waiting" in bmiloop("ctl", run.folder, "status").stdout
    for words in ("target c", "start", "threshold 12.5", "note -5 'ml'; =left"):
        bmiloop("ctl", run.folder, *words.split())
    assert "a, b, c" in bmiloop("ctl", run.folder, "target", "z", status=2).stderr
    assert "refused" in bmiloop("ctl", run.folder, "reward", "999", status=1).stderr
    assert "still running" in bmiloop("resume", run.folder, status=2).stderr
    wait_until(lambda: len(api.open_session(run.folder).rewards["time_ns"]))  # read as it runs
    for _ in range(2):
        run.process.send_signal(signal.SIGINT)
    run.finish()
    assert "not delivered" in run.output
    assert not private.exists()
    assert [path.name for path in run.folder.iterdir()] == ["session.sqlite"]
    assert "No session is running" in bmiloop("ctl", run.folder, "status", status=1).stderr
    assert "not ended" not in bmiloop("verify", run.folder).stdout

    session = api.open_session(run.folder)
    commands, ticks = session.commands, session.ticks
    assert commands["argument"].tolist()[2:4] == ["12.5", "-5 'ml'; =left"]
    assert [origin[:3] for origin in commands["origin"]] == ["ctl"] * 6 + ["SIG"]
    counts, _ = condition(read_trains(table)["c"], 0, ticks["time_ns"][-1], 12.5)
    assert all(counts[ns] * 2.5 >= 12.5 for ns in earned_ns(run.folder))

    bmiloop("replay", run.folder, "--out", same := tmp_path / "same")
    assert sql(same, DECISIONS) == sql(run.folder, DECISIONS)
    assert earned_ns(same) == earned_ns(run.folder) != []
    bmiloop("replay", run.folder, "--set", "threshold_hz=7", "--out", other := tmp_path / "other")
    assert sql(other, "SELECT DISTINCT threshold_hz FROM ticks") == [(7,)]
    assert api.open_session(other).target == "c"


@pytest.mark.long
def test_a_session_with_two_sources_ends_with_its_recording_and_loses_no_spike(start_run, tmp_path):
    """The hand comes from a session whose clock is an hour ahead."""
    origin_ns = 3600 * S
    time_ns = origin_ns + np.arange(0, 600 * S, 100 * MS)
    gripping = np.tile(np.float32([0, 0, 0, 3]), len(time_ns))
    inputs = [new_unit("x"), spikes(origin_ns), Samples("source", "hand", time_ns, gripping)]
    meta = Meta("replay", protocol(target="x").model_dump(mode="json"), 0, "made up")
    run_offline(hand := tmp_path / "hand", meta, [*inputs, spikes(origin_ns + 600 * S)])
    recording = write_table(tmp_path / "a.csv", {"a": 500}, duration_s=2)

    run = start_run(
        "bmi-only", "--source", recording, "--hand", hand, *sets({"target": "a"}), wait=False
    )
    run.finish()
    bmiloop("verify", run.folder)
    session, train = api.open_session(run.folder), read_trains(recording)["a"]
    assert {unit: times.tolist() for unit, times in session.spikes.items()} == {"a": train}
    assert session.ticks["count"].tolist() == list(condition(train, 0, train[-1], 25)[0].values())
    assert sql(run.folder, "SELECT source FROM sources ORDER BY 1") == [("hand",), ("source",)]
    assert all((signal.time_ns < origin_ns / 2).all() for signal in session.signals.values())


@skip_on_windows("needs Unix pipes and signals")
def test_a_released_session_resumes_on_a_blocked_terminal_and_dies_with_its_supervisor(
    start_run, tmp_path
):
    folder = unpack("cut-short", tmp_path)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"x")
    os.set_blocking(writer, True)
    n_before = len(api.open_session(folder).rewards["time_ns"])
    run = start_run(folder=folder, resume=True, stdout=writer)
    os.close(writer)
    run.children()["recorder"].kill()  # The supervisor must still be at work to replace it.
    wait_until(lambda: len(earned_ns(folder)) > n_before)
    run.children()
    run.process.kill()
    run.finish(status=-signal.SIGKILL)
    os.close(reader)
    assert "cut short" in bmiloop("verify", folder).stdout


CRASH = """
import os, sys
from bmiloop.rig.source import Source

class Card(Source):
    def __init__(self, setup):
        print("Opening the card.", file=sys.stderr)
        print("Assertion failed: no card", file=sys.stderr)
        os.abort()

    def read(self):
        return []
"""


def test_a_crash_at_the_start_is_told_with_its_reason_and_leaves_nothing(tmp_path):
    env = os.environ | install_plugin(tmp_path, CRASH, "sources", "card = mylab:Card")
    words = "run", "bmi-only", "--source", "card://", "--headless", "--out", tmp_path / "s"
    error = installed_bmiloop(*words, status=1, env=env, cwd=tmp_path).stderr
    cause = "exit status 0xC0000409" if os.name == "nt" else "signal 6"
    assert f"died ({cause}, after it printed 'Assertion failed: no card')" in error
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("command", "option", "problem"),
    [
        (bmiloop, "--reward", "no reward device nothing"),
        pytest.param(installed_bmiloop, "--hand", "no source nothing", marks=pytest.mark.long),
    ],
)
def test_a_wrong_address_is_bad_input_and_leaves_nothing(table, tmp_path, command, option, problem):
    words = "run", "bmi-only", "--source", table, "--headless", "--out", tmp_path / "S"
    assert problem in command(*words, option, "nothing", status=2).stderr
    assert not (tmp_path / "S").exists()

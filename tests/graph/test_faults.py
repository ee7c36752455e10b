"""Real processes are killed and frozen, while an emulated NSP watches the valve from outside."""

import json
import os
import random
import subprocess
import time
from contextlib import closing, suppress
from itertools import pairwise

import psutil
import pytest

from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import find_plan
from bmiloop.graph.sockets import connect
from bmiloop.offline.verify import verify
from bmiloop.session.log import SessionLog
from support.cerebus import free_address, onsets_s, output_is_high, pulses_ms
from support.cli import (
    COMMAND,
    bmiloop,
    install_plugin,
    installed_bmiloop,
    is_running,
    sets,
    sql,
    wait_until,
    write_table,
)
from support.reference import MS, S, condition, read_trains

INTERVAL_S, PULSE_MS, THRESHOLD_HZ = 0.6, 300, 40
KEYS = {"target": "ch1#1", "threshold_hz": THRESHOLD_HZ, "iti_ms": 100}
KEYS |= {"reward.min_interval_ms": 600, "reward.pulse_ms": PULSE_MS}
EAGER = {"target": "c", "threshold_hz": 5, "iti_ms": 300, "reward.min_interval_ms": 200}


class Ordeal:
    def __init__(self, tmp_path, start_emulator, start_run, cap):
        self.table, address = write_table(tmp_path / "a.csv", {"a": 40}, 900), free_address()
        self.emulator = start_emulator("cerebus", "--source", self.table, "--address", address)
        options = sets(KEYS | {"reward.max_count": cap})
        self.run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *options)
        self._start_run, self.cap, self.unguarded = start_run, cap, set()

    def strike(self, victim, frozen_s):
        """With no time, a kill. Then wait until the session is well again."""
        processes = self.run.children() | {"supervisor": psutil.Process(self.run.process.pid)}
        if frozen_s:
            processes[victim].suspend()
            time.sleep(frozen_s)
            with suppress(psutil.NoSuchProcess):
                processes[victim].resume()
        elif victim in ("supervisor", "all"):
            self._end_and_resume(processes, victim)
        else:
            processes[victim].kill()
            wait_until(lambda: not is_running(processes[victim]))
        before_ns = self._stored_ns()
        wait_until(lambda: self._is_well(before_ns + 300 * MS), 60)

    def _end_and_resume(self, processes, victim):
        last_ns = self.run.status().tick.time_ns
        for name in processes if victim == "all" else [victim]:
            with suppress(psutil.NoSuchProcess):  # the supervisor may have ended it first
                processes[name].kill()
        wait_until(lambda: not any(map(is_running, processes.values())), 15)
        if victim == "all" and output_is_high(self.emulator):  # nobody was left to shut it
            self.unguarded.add(len(onsets_s(self.emulator)) - 1)
        else:
            assert not output_is_high(self.emulator)
        self.verify()
        assert self._stored_ns() >= last_ns - 500 * MS
        self.run = self._start_run(folder=self.run.folder, resume=True)

    def _is_well(self, after_ns):
        assert self.run.process.poll() is None, self.run.output
        with suppress(BmiloopError):
            reply = self.run.ask()
            well = reply and not any(alarm.level == "fault" for alarm in reply.status.alarms)
            return well and self._stored_ns() > after_ns and len(self.run.children()) == 3

    def _stored_ns(self):
        return sql(self.run.folder, "SELECT coalesce(max(time_ns), 0) FROM ticks")[0][0]

    def verify(self):
        with closing(SessionLog(self.run.folder)) as log:
            verify(log)

    def judge(self):
        self.run.run_for(1.5)
        counted = self.run.status().rewards
        self.run.stop()
        onsets, lengths_ms = onsets_s(self.emulator), pulses_ms(self.emulator)
        assert 0 < len(onsets) <= min(counted + 1, self.cap)
        assert len(lengths_ms) == len(onsets)
        assert all(
            ms < PULSE_MS + 1500 for n, ms in enumerate(lengths_ms) if n not in self.unguarded
        )
        assert min(b - a for a, b in pairwise(onsets)) > INTERVAL_S - 0.15
        counts, _ = condition(read_trains(self.table)["a"], 0, int(onsets[-1] + 5) * S, 1)
        earning_ns = {ns for ns, count in counts.items() if count * 2.5 >= THRESHOLD_HZ}
        assert {ns for (ns,) in sql(self.run.folder, "SELECT time_ns FROM rewards")} <= earning_ns
        assert all(any(0 <= s - ns / S < 0.2 for ns in earning_ns) for s in onsets)


def test_each_process_comes_back_and_a_session_that_lost_them_all_is_resumed(
    tmp_path, start_emulator, start_run
):
    ordeal = Ordeal(tmp_path, start_emulator, start_run, cap=1000)
    for victim in ("engine", "source", "all"):
        wait_until(lambda: output_is_high(ordeal.emulator))
        ordeal.strike(victim, frozen_s=0)
    assert "still running" in bmiloop("resume", ordeal.run.folder, status=2).stderr
    ordeal.judge()
    assert sql(ordeal.run.folder, "SELECT presumed FROM restarts") == [(1,), (1,)]
    assert len(sql(ordeal.run.folder, "SELECT 1 FROM gaps WHERE reason LIKE '%restarted%'")) == 3


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", range(10))
def test_twenty_seeded_faults(seed, tmp_path, start_emulator, start_run):
    rng = random.Random(seed)
    ordeal = Ordeal(tmp_path, start_emulator, start_run, cap=rng.choice([20, 1000]))
    for _ in range(20):
        time.sleep(rng.uniform(0, 1.5))
        victim = rng.choice(["engine"] * 3 + ["source", "recorder"] * 2 + ["supervisor", "all"])
        frozen_s = rng.choice([0, 0, rng.uniform(0.05, 2), rng.choice([0.3, 6.5])]) * (
            victim != "all"
        )
        print(victim, frozen_s)
        ordeal.strike(victim, frozen_s)
    ordeal.judge()


@pytest.mark.parametrize("source", ["table", pytest.param("sim", marks=pytest.mark.long)])
def test_a_source_with_no_clock_of_its_own_goes_on_after_a_restart(start_run, table, source):
    keys = EAGER if source == "table" else {"target": "ch1#1"}
    run = start_run("bmi-only", "--source", table if source == "table" else source, *sets(keys))
    run.children()["source"].kill()
    ((stop_ns,),) = wait_until(lambda: sql(run.folder, "SELECT stop_ns FROM gaps"))
    run.run_for(1)
    run.children()
    run.stop()
    ticks = dict(sql(run.folder, "SELECT time_ns, count FROM ticks"))
    assert {b - a for a, b in pairwise(ticks)} == {100 * MS}
    if source == "table":
        counts, _ = condition(read_trains(table)["c"], 0, max(ticks), 5)
        assert ticks[max(ticks)] == counts[max(ticks)]
        assert max(ticks) > stop_ns + 400 * MS


def can_mount():
    return subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode == 0


@pytest.mark.skipif(os.name != "posix" or not can_mount(), reason="needs a file system of its own")
def test_a_full_disk_stops_rewards_and_loses_nothing_once_there_is_room(table, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    script = f"mount -t tmpfs -o size=20m none {disk} && echo ready && exec sleep 120"
    with subprocess.Popen(["unshare", "-m", "sh", "-c", script], stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            fill_and_free(table, disk, holder.pid)
        finally:
            holder.kill()


def fill_and_free(table, disk, pid):
    inside = "nsenter", "-m", "-t", str(pid)

    def there(*words):
        return subprocess.run([*inside, *map(str, words)], capture_output=True, text=True)

    options = "bmi-only", "--source", table, *sets(EAGER), "--headless", "--out", disk / "s"
    with subprocess.Popen(
        [*inside, COMMAND, "run", *options], stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            next(line for line in run.stdout if "nearly full" in line)
            there("dd", "if=/dev/zero", f"of={disk}/ballast", "bs=64k")
            next(line for line in run.stdout if "Cannot write" in line)
            assert "recorder fault" in there(COMMAND, "ctl", disk / "s", "reward").stderr
            there("rm", disk / "ballast")
            next(line for line in run.stdout if "Cleared: Cannot write" in line)
        finally:
            run.terminate()
        assert run.wait(20) == 0
    assert there(COMMAND, "verify", disk / "s").returncode == 0
    facts = json.loads(there(COMMAND, "info", disk / "s", "--json").stdout)
    assert (facts["gaps"], facts["refusals"]["recorder fault"] > 1) == ([], True)


CRASH = """
import os, sys
from bmiloop.rig.source import Source

class Card(Source):
    def read(self):
        print("Opening the card.", file=sys.stderr)
        print("Assertion failed: no card", file=sys.stderr)
        os.abort()
"""


def test_a_crash_at_the_start_is_told_with_its_reason(tmp_path):
    env = os.environ | install_plugin(tmp_path, CRASH, "sources", "card = mylab:Card")
    words = "run", "bmi-only", "--source", "card://", "--headless", "--out", tmp_path / "s"
    error = installed_bmiloop(*words, status=1, env=env, cwd=tmp_path).stderr
    assert "died (signal 6, after it printed 'Assertion failed: no card')" in error


FLOOD = """
import numpy as np, time
from bmiloop.messages import Spikes
from bmiloop.rig.source import Source
from bmiloop.units import Unit

class Flood(Source):
    hardware = True
    def read(self):
        self.units[:] = [Unit.named("a")]
        time.sleep(0.01)
        now = time.monotonic_ns()
        return [Spikes(self.setup.name, now, np.full(100_000, now - 1), np.zeros(100_000, "i4"))]
"""


@pytest.mark.long
def test_a_flood_and_a_stalled_recorder_leave_memory_bounded_and_the_gate_shut(start_run, tmp_path):
    env = install_plugin(tmp_path, FLOOD, "sources", "flood = mylab:Flood")
    run = start_run("bmi-only", "--source", "flood://", env=env)
    processes = run.children()
    processes["recorder"].suspend()
    wait_until(lambda: run.alarms().get("recorder"))
    peak_mb = 0
    for _ in range(30):
        time.sleep(0.1)
        for process in processes.values():
            with suppress(psutil.NoSuchProcess):  # a recorder that stays frozen is replaced
                peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
    assert run.ask("reward").outcome == "refused"
    with suppress(psutil.NoSuchProcess):
        processes["recorder"].resume()
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM gaps WHERE reason LIKE '%behind'"), 60)
    run.stop()
    print(peak_mb)
    assert peak_mb < 1200


def test_malformed_frames_leave_a_gap_and_two_rigs_keep_apart(start_run, table):
    run, other = (start_run("bmi-only", "--source", table, *sets(EAGER)) for _ in range(2))
    source = run.children()["source"]
    source.suspend()
    with connect(find_plan(run.folder).endpoints, "source") as impostor:
        for frames in ([b"\xc1"], [b"", b"more"], [b"\x81\xa4type\xa4Data"]):
            impostor.send_multipart(frames)
        time.sleep(0.2)
    source.kill()
    assert other.ask("threshold", "77").outcome == "done"
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM gaps"))
    assert (run.status().threshold_hz, sql(other.folder, "SELECT * FROM gaps")) == (5, [])
    run.children()
    for each in (run, other):
        each.stop()

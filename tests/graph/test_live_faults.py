"""Real processes are killed and frozen, while an emulated NSP watches the valve from outside.

This shows that the loops do what their pure parts decide. Timing is judged on virtual time.
"""

import random
import time
from contextlib import closing, suppress

import psutil
import pytest

from bmiloop.errors import BmiloopError
from bmiloop.offline.verify import verify
from bmiloop.session.log import SessionLog
from support.cerebus import free_address, onsets_s, output_is_high
from support.cli import (
    earned_ns,
    install_plugin,
    is_running,
    sets,
    sql,
    wait_until,
    write_table,
)
from support.reference import MS, condition, read_trains

PULSE_MS, THRESHOLD_HZ = 300, 40
KEYS = {"target": "ch1#1", "threshold_hz": THRESHOLD_HZ, "iti_ms": 100}
KEYS |= {"reward.min_interval_ms": 600, "reward.pulse_ms": PULSE_MS}


class Ordeal:
    def __init__(self, tmp_path, start_emulator, start_run, cap):
        self.table, address = write_table(tmp_path / "a.csv", {"a": 40}, 900), free_address()
        self.emulator = start_emulator("cerebus", "--source", self.table, "--address", address)
        options = sets(KEYS | {"reward.max_count": cap})
        self.run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *options)
        self._start_run, self.cap = start_run, cap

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
        wait_until(lambda: self._is_well(before_ns + 300 * MS))

    def _end_and_resume(self, processes, victim):
        for name in processes if victim == "all" else [victim]:
            with suppress(psutil.NoSuchProcess):  # the supervisor may have ended it first
                processes[name].kill()
        wait_until(lambda: not any(map(is_running, processes.values())))
        if victim != "all":  # in which case nobody is left to shut the valve
            wait_until(lambda: not output_is_high(self.emulator))
        self.verify()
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
        self.run.stop()
        wait_until(lambda: not output_is_high(self.emulator))
        ((presumed,),) = sql(self.run.folder, "SELECT total(presumed) FROM restarts")
        rewards_ns = earned_ns(self.run.folder)
        assert 0 < len(onsets_s(self.emulator)) <= min(len(rewards_ns) + presumed, self.cap)
        counts, _ = condition(read_trains(self.table)["a"], 0, max(rewards_ns, default=0), 1)
        assert all(counts[ns] * 2.5 >= THRESHOLD_HZ for ns in wins_ns(self.run.folder))


def wins_ns(folder):
    """When each reward was won. Only the first after a restart may wait, for one interval."""
    won_ns = dict(sql(folder, "SELECT stop_ns, reach_ns FROM trials WHERE outcome = 'rewarded'"))
    entries = sql(
        folder, "SELECT seq, time_ns FROM rewards UNION SELECT seq, NULL FROM restarts ORDER BY 1"
    )
    may_wait = False
    for _, paid_ns in entries:
        if paid_ns is not None:
            assert paid_ns - won_ns[paid_ns] <= may_wait * KEYS["reward.min_interval_ms"] * MS
            yield won_ns[paid_ns]
        may_wait = paid_ns is None


def test_each_process_comes_back_and_a_session_that_lost_them_all_is_resumed(
    tmp_path, start_emulator, start_run
):
    ordeal = Ordeal(tmp_path, start_emulator, start_run, cap=1000)
    for victim in ("engine", "source", "all"):
        wait_until(lambda: output_is_high(ordeal.emulator))
        ordeal.strike(victim, frozen_s=0)
    ordeal.judge()
    assert sql(ordeal.run.folder, "SELECT count(*) >= 2 FROM restarts") == [(1,)]
    assert len(sql(ordeal.run.folder, "SELECT 1 FROM gaps WHERE reason LIKE '%restarted%'")) >= 3


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", range(3))
def test_twenty_seeded_faults(seed, tmp_path, start_emulator, start_run):
    rng = random.Random(seed)
    ordeal = Ordeal(tmp_path, start_emulator, start_run, cap=rng.choice([20, 1000]))
    for _ in range(20):
        time.sleep(rng.uniform(0, 1.5))
        victim = rng.choice(["engine"] * 3 + ["source", "recorder"] * 2 + ["supervisor", "all"])
        frozen_s = 0 if victim == "all" else rng.choice([0, 0, rng.uniform(0.05, 2), 6.5])
        print(victim, frozen_s)
        ordeal.strike(victim, frozen_s)
    ordeal.judge()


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

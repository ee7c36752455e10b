"""The emulator and `bmiloop run` as separate programs, over LSL on loopback."""

import re
import shlex

import pytest

import bmiloop as api
from support.cli import bmiloop, earned_ns, sets, sql, wait_until
from support.cortex import SURE_TO_LEARN, learning_ratio
from support.reference import MS, condition, exact_ns, read_trains


@pytest.mark.long
def test_earned_rewards_reach_the_valve_and_no_spike_is_moved(
    name, table, start_emulator, start_run
):
    emulator = start_emulator("lsl", "--source", table, "--address", f"lsl://{name}")
    rig = "--source", f"lsl://{name}?wait_s=60", "--reward", f"lsl://{name}-reward"
    keys = {"target": "ch3#1", "threshold_hz": 30, "iti_ms": 200, "reward.min_interval_ms": 200}
    run = start_run("bmi-only", *rig, *sets(keys))
    wait_until(lambda: len(sql(run.folder, "SELECT 1 FROM pulses WHERE acknowledged_ns")) >= 2, 90)
    run.stop()

    # A busy machine may rightly refuse a reward, but may never give one unearned.
    offset_ns = exact_ns(re.search(r"LSL time (\S+) s", emulator.output)[1])
    rewards_ns = [time_ns - offset_ns for time_ns in earned_ns(run.folder)]
    train = read_trains(table)["c"]
    counts, _ = condition(train, rewards_ns[0] - 400 * MS, rewards_ns[-1], 30)
    assert min(counts[time_ns] for time_ns in rewards_ns) >= 12
    received = api.open_session(run.folder).spikes["ch3#1"] - offset_ns
    assert len(received) >= 12 and set(received.tolist()) <= set(train)
    assert sql(run.folder, "SELECT 1 FROM health WHERE text LIKE '%spike events%' AND level = 'ok'")


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_cortex_learns_over_lsl(name, start_emulator, start_run):
    keys = "--seed", 1, *sets(SURE_TO_LEARN)
    emulator = start_emulator("lsl", "--source", "sim", "--address", f"lsl://{name}", *keys)
    options = shlex.split(re.search(r"Run with: (.*)", emulator.output)[1])
    run = start_run("demo", *options, *keys)
    run.process.wait(500)
    run.finish()
    bmiloop("verify", run.folder)
    assert learning_ratio(api.open_session(run.folder)) > 1.5

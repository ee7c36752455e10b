"""The emulator and `bmiloop run` as separate programs, over UDP on loopback."""

import pytest

import bmiloop as api
from support.cerebus import free_address, onsets_s, output_is_high, pulses_ms
from support.cli import bmiloop, earned_ns, sets, sql, wait_until
from support.cortex import learning_ratio
from support.reference import MS, condition, read_trains

EAGER = {"target": "ch3#1", "threshold_hz": 40, "iti_ms": 300, "reward.min_interval_ms": 200}


@pytest.fixture
def start_rig(start_emulator, start_run):
    def start(source, protocol, *words, seed=1):
        address = free_address()
        served = f"{address}&electrodes=8" if protocol == "bmi-only" else address
        emulator = start_emulator(
            "cerebus", "--source", source, "--address", served, "--seed", seed
        )
        options = "--source", address, "--reward", "cerebus", "--seed", seed
        return emulator, start_run(protocol, *options, *words)

    return start


def test_earned_rewards_open_the_valve_and_it_ends_shut(start_rig, table):
    emulator, run = start_rig(table, "bmi-only", *sets(EAGER))
    wait_until(lambda: len(sql(run.folder, "SELECT 1 FROM pulses WHERE acknowledged_ns")) >= 3, 90)
    run.stop()

    # A busy machine may rightly refuse a reward or lose packets, but may never give one unearned.
    rewards_ns, train = earned_ns(run.folder), read_trains(table)["c"]
    counts, _ = condition(train, rewards_ns[0] - 400 * MS, rewards_ns[-1], 40)
    assert min(counts[time_ns] for time_ns in rewards_ns) >= 16
    wait_until(lambda: not output_is_high(emulator))
    assert 0 < len(onsets_s(emulator)) <= len(rewards_ns)  # a stall can run two pulses together
    assert "Refused" not in emulator.output


def test_the_valve_shuts_when_both_the_engine_and_the_supervisor_die(start_rig, table):
    keys = EAGER | {"reward.pulse_ms": 10_000, "reward.max_pulse_ms": 10_000}
    emulator, run = start_rig(table, "bmi-only", *sets(keys))
    engine = run.children()["engine"]
    wait_until(lambda: output_is_high(emulator), 90)
    run.process.kill()
    engine.kill()
    wait_until(lambda: not output_is_high(emulator), 90)


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_cortex_learns_through_the_emulator(start_rig):
    emulator, run = start_rig("sim", "demo")
    run.process.wait(400)
    run.finish()
    bmiloop("verify", run.folder)
    session = api.open_session(run.folder)
    assert learning_ratio(session) > 1.5
    assert len(pulses_ms(emulator)) == len(session.rewards["time_ns"])

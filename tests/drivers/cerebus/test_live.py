"""The emulator and `bmiloop run` as separate programs, over UDP on loopback."""

import time
from contextlib import suppress
from itertools import product

import psutil
import pytest

import bmiloop as api
from support.cerebus import free_address, free_addresses, onsets_s, output_is_high, pulses_ms
from support.cli import bmiloop, earned_ns, is_running, sets, sql, wait_until, write_table
from support.cortex import SURE_TO_LEARN, learning_ratio
from support.reference import MS, S, condition, read_trains

EAGER = {"target": "ch3#1", "threshold_hz": 40, "iti_ms": 300, "reward.min_interval_ms": 200}
# This keeps the second output high nearly all the time.
LIGHT = {"on": "start", "probability": 1, "pulse_ms": 10_000, "max_pulse_ms": 10_000, "max_duty": 1}


def test_earned_rewards_open_the_valve_and_both_outputs_go_low_when_their_owners_die(
    table, start_emulator, start_run
):
    address = free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    rig = "--source", address, "--reward", "cerebus", "--stimulator", "cerebus?output=2"
    keys = EAGER | {f"stimulation.{key}": value for key, value in LIGHT.items()}
    run = start_run("bmi-only", *rig, *sets(keys))
    given = "SELECT 1 FROM pulses WHERE output = 'reward' AND acknowledged_ns"
    wait_until(lambda: len(sql(run.folder, given)) >= 3, 90)

    def light_is_on():
        said = emulator.output
        return said.count("Output 2 went high") > said.count("Output 2 went low")

    children = run.children()
    wait_until(light_is_on, 90)
    run.process.kill()
    children["engine"].kill()
    wait_until(lambda: not any(map(is_running, children.values())), 90)
    wait_until(lambda: not output_is_high(emulator))

    # A busy machine may rightly refuse a reward or lose packets, but may never give one unearned.
    rewards_ns, train = earned_ns(run.folder), read_trains(table)["c"]
    counts, _ = condition(train, rewards_ns[0] - 400 * MS, rewards_ns[-1], 40)
    assert min(counts[time_ns] for time_ns in rewards_ns) >= 16
    assert onsets_s(emulator)[0] > rewards_ns[0] / S  # both are on the device's clock
    assert "Refused" not in emulator.output
    bmiloop("verify", run.folder)


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_cortex_learns_through_the_emulator(start_emulator, start_run):
    address, keys = free_address(), ["--seed", 1, *sets(SURE_TO_LEARN)]
    emulator = start_emulator("cerebus", "--source", "sim", "--address", address, *keys)
    run = start_run("demo", "--source", address, "--reward", "cerebus", *keys)
    run.process.wait(400)
    run.finish()
    bmiloop("verify", run.folder)
    session = api.open_session(run.folder)
    assert learning_ratio(session) > 1.5
    assert len(pulses_ms(emulator)) == len(session.rewards["time_ns"])


@pytest.mark.long
@pytest.mark.timeout(900)
def test_a_pulse_is_logged_at_its_true_length_though_a_process_freezes_in_it(
    tmp_path, start_emulator, start_run
):
    table, address = write_table(tmp_path / "a.csv", {"a": 20}, duration_s=900), free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    keys = {"target": "ch1#1", "threshold_hz": 1000, "reward.min_interval_ms": 0}
    run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *sets(keys))

    def freeze_in_a_pulse(victim, frozen_s):
        """Give the pulse's true and logged lengths, or None if the try came to nothing."""
        process, n_before = wait_until(lambda: run.children().get(victim)), len(pulses_ms(emulator))
        wait_until(lambda: (reply := run.ask("reward")) and reply.outcome == "done")
        with suppress(psutil.NoSuchProcess):
            process.suspend()
            was_in_time = len(pulses_ms(emulator)) == n_before
            time.sleep(frozen_s)
            process.resume()
            run.run_for(frozen_s + 1)  # through the backlog, and until all is recorded
            lengths = "SELECT (ended_ns - sent_ns) / 1e6 FROM pulses ORDER BY number DESC"
            if was_in_time and (true_ms := pulses_ms(emulator)[n_before:]):
                return true_ms[0], sql(run.folder, lengths)[0][0]
        return None

    # A busy machine may stall the emulator's clock, or this test. So each case has several tries.
    for victim, frozen_s in product(["engine", "source"], [0.15, 2]):
        tries = filter(None, (freeze_in_a_pulse(victim, frozen_s) for _ in range(20)))
        for true_ms, logged_ms in tries:
            print(f"{victim} frozen for {frozen_s} s: {true_ms} ms, logged as {logged_ms}")
            was_stretched = true_ms > 140
            if logged_ms == pytest.approx(true_ms, abs=5) and was_stretched == (victim == "engine"):
                break
        else:
            pytest.fail(f"no pulse was logged at its length with the {victim} frozen")
    run.stop()
    # Only an engine that was replaced in mid-pulse leaves one without an end.
    endless = sql(run.folder, "SELECT 1 FROM pulses WHERE ended_ns IS NULL")
    assert len(endless) <= len(sql(run.folder, "SELECT 1 FROM restarts"))


@pytest.mark.long
def test_a_gemini_s_spikes_keep_their_times_and_its_settings_and_sync_pulses_are_exported(
    table, start_emulator, start_run, tmp_path
):
    hub1, hub2, nsp = addresses = free_addresses(3)
    models = zip(addresses, ("hub", "hub", "nsp"), strict=True)
    served = [word for at, model in models for word in ("--address", f"{at}&model=gemini-{model}")]
    emulator = start_emulator("cerebus", "--source", table, *served)
    rig = "--source", hub1, "--source", hub2, "--reward", nsp, "--sync", f"{nsp}&output=3"
    run = start_run("bmi-only", *rig, *sets(EAGER | {"target": "source2/ch3#1"}))
    wait_until(lambda: "Output 3 went low" in emulator.output and earned_ns(run.folder), 90)
    run.stop()
    second_ns = api.open_session(run.folder).spikes["source2/ch3#1"] - 1_700_000_000 * S
    assert len(second_ns) > 0 and set(second_ns.tolist()) <= set(read_trains(table)["c"])
    assert "Central is recording to datafile001" in run.output
    bmiloop("export", run.folder, "--csv", tmp_path / "csv")
    electrodes = (tmp_path / "csv/electrodes.csv").read_text()
    assert '0.0,source2/ch96,-65.0,"Spike Medium: high-pass 250 Hz, order 4",hoops,' in electrodes
    assert (tmp_path / "csv/sync_pulses.csv").read_text().splitlines()[1].endswith(",1,100")

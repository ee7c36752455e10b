"""What an operator does in a day, with real processes, judged at the emulated NSP's output."""

import json
import subprocess
from itertools import groupby

import psutil
import pytest

import bmiloop as api
from support.cerebus import free_address, output_is_high, pulses_ms
from support.cli import COMMAND, bmiloop, is_running, sets, sql, wait_until
from support.reference import MS

EAGER = {"target": "ch3#1", "threshold_hz": 20, "iti_ms": 400, "reward.min_interval_ms": 400}


@pytest.mark.long
def test_changed_settings_reach_the_valve_and_outlast_a_resume(table, start_emulator, start_run):
    address = free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    bmiloop("rig", "--source", address, "--reward", "cerebus")
    keys = EAGER | {"subject": "M", "reward.pulse_ms": 40, "reward.max_count": 2}
    run = start_run("bmi-only", *sets(keys | {"blocks.bmi.duration_s": 500}))

    def steer_to_cap(*changes):
        cap = int(changes[-1].rpartition("=")[2])
        wait_until(lambda: run.ask("set", " ".join(changes)).outcome == "done")
        wait_until(lambda: len(sql(run.folder, "SELECT 1 FROM rewards")) + presumed() >= cap)

    def presumed():
        return sql(run.folder, "SELECT total(presumed) FROM restarts")[0][0]

    wait_until(lambda: "cap" in run.alarms())
    steer_to_cap(
        "reward.pulse_ms=200", "rule.hold_ms=200", "blocks.bmi.duration_s=900", "reward.max_count=5"
    )
    wait_until(lambda: len(pulses_ms(emulator)) >= 4 and not output_is_high(emulator))
    run.kill_all()

    run = start_run(folder=run.folder, resume=True, report=True)
    assert (run.status().outlook.block_ends_ns, "cap" in run.alarms()) == (900_000 * MS, True)
    steer_to_cap("reward.max_count=8")
    wait_until(lambda: not output_is_high(emulator))
    run.stop()

    session = api.open_session(run.folder)
    asked_ms, trials = session.rewards["pulse_ms"].tolist(), session.trials
    assert [ms for ms, _ in groupby(asked_ms)] == [40, 200] and asked_ms.count(40) == 2
    assert len(asked_ms) + presumed() == 8 and len(asked_ms) > 5
    held_ns = (trials["stop_ns"] - trials["start_ns"])[trials["outcome"] == "rewarded"]
    assert min(held_ns[2:]) >= 200 * MS
    # A busy machine may stretch a pulse or lose one, but each must be the one that was decided.
    given_ms = pulses_ms(emulator)
    print(f"Decided: {asked_ms}. At the output: {given_ms}.")
    assert len(given_ms) <= len(asked_ms) and min(given_ms) < 120 < max(given_ms)
    (line,) = json.loads(bmiloop("subjects", "M", "--json").stdout)["sessions"]
    assert (line["rewards"], line["conditioned"]) == (len(asked_ms), {"ch3#1": "ch3"})
    assert "reward.pulse_ms" in (run.folder / "report/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "fate",
    [
        "kill",
        pytest.param("suspend", marks=pytest.mark.long),
        pytest.param("terminate", marks=pytest.mark.long),
    ],
)
def test_the_valve_is_shut_whatever_becomes_of_its_command(table, start_emulator, fate):
    address = free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    with subprocess.Popen(
        [COMMAND, "valve", "pulses", "50", "--ms=2000", f"--reward={address}"]
    ) as valve:
        try:
            wait_until(lambda: output_is_high(emulator))
            guardians = (process := psutil.Process(valve.pid)).children(recursive=True)
            getattr(process, fate)()
            wait_until(lambda: not output_is_high(emulator))
        finally:
            valve.kill()
    wait_until(lambda: not any(map(is_running, guardians)))
    assert guardians and not output_is_high(emulator)

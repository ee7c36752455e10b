"""The emulator and whole sessions, as separate programs."""

import re
import shlex
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

import bmiloop as api
from bmiloop.messages import Gap, Health, Spikes
from support.cli import Emulator, Run, bmiloop, sets, sql, wait_until
from support.cortex import SMALL, learning_ratio
from support.reference import MS, S, exact_ns, read_trains

EAGER = {"threshold_hz": 30, "iti_ms": 200, "reward.min_interval_ms": 200}


def offset_ns(emulator):
    return exact_ns(re.search(r"LSL time (\S+) s", emulator.output)[1])


def options(emulator):
    return shlex.split(re.search(r"Run with: (.*)", emulator.output)[1])


def count(train, start_ns, stop_ns):
    return bisect_left(train, stop_ns) - bisect_left(train, start_ns)


def test_no_spike_of_a_real_recording_is_lost(shared, name, start_emulator, start_run):
    path = shared / "data/monkey-reach-datahigh/spikes.csv"
    emulator = start_emulator("lsl", "--source", path, "--address", f"lsl://{name}")
    settings = sets({"target": "ch12#1", "duration_s": 1} | EAGER)
    run = start_run("bmi-only", "--source", f"lsl://{name}?guard_ms=80", *settings)
    trains = read_trains(path)
    run.finish()
    bmiloop("verify", run.folder)

    session, shift_ns = api.open_session(run.folder), offset_ns(emulator)
    start_ns, stop_ns = session.ticks["time_ns"][[0, -1]] - shift_ns - [400 * MS, 100 * MS]
    for label, train in trains.items():
        got = session.spikes[f"ch{label}#1"] - shift_ns
        assert [t for t in got if start_ns <= t < stop_ns] == [
            t for t in train if start_ns <= t < stop_ns
        ]
    assert stop_ns - start_ns >= S
    assert sql(run.folder, "SELECT 1 FROM health WHERE text LIKE '%spike events%' AND level = 'ok'")


def test_faults_raise_their_alarms_and_earn_nothing(table, name, start_emulator, tmp_path, request):
    # The faults are timed from the emulator's start, so the session is made ready first.
    # Even then it takes 2 to 4 s to find the stream and join it.
    words = "bmi-only", "--source", f"lsl://{name}?quiet_s=0.5&wait_s=60"
    run = Run(tmp_path / "live", [*words, *sets({"target": "ch3#1"} | EAGER)])
    request.addfinalizer(run.kill_all)
    wait_until(lambda: "source" in run.children())
    faults = "--delay", "9:1", "--silence", "11:1.5", "--reset", "13.5"
    emulator = start_emulator("lsl", "--source", table, "--address", f"lsl://{name}", *faults)
    run.wait_for_ticks()
    assert run.status().tick.time_ns - offset_ns(emulator) < 9 * S, "it joined after the faults"
    wait_until(lambda: "source reset" in run.alarms())
    run.run_for(0.5)
    before = run.status().rewards
    wait_until(lambda: run.status().rewards > before)
    run.stop()

    raised = {part for (part,) in sql(run.folder, "SELECT part FROM health WHERE level = 'alarm'")}
    assert raised >= {"source late", "source quiet", "source loss", "source reset"}
    train, shift_ns = read_trains(table)["c"], offset_ns(emulator)
    gaps = sql(run.folder, "SELECT start_ns, stop_ns, reason FROM gaps")
    (reset_ns,) = [stop for _, stop, reason in gaps if "jumped" in reason]
    rewards = [time_ns for (time_ns,) in sql(run.folder, "SELECT time_ns FROM rewards")]
    assert max(rewards) > reset_ns
    assert sql(run.folder, "SELECT 1 FROM refusals WHERE reason = 'gap in window'")
    received = api.open_session(run.folder).spikes["ch3#1"]
    for time_ns in rewards:
        # The reset may have moved the session's time by whole steps.
        moves = range(-200 * MS, 201 * MS, 100 * MS) if time_ns > reset_ns else [0]
        window = received[(received >= time_ns - 400 * MS) & (received < time_ns)] - shift_ns
        assert len(window) >= 12
        assert any(set((window - move).tolist()) <= set(train) for move in moves)


def test_bins_are_true_outside_gaps_and_loss_and_reordering_raise_alarms(
    table, name, open_probe, tmp_path
):
    cases = {
        "clean": ("?bin_ms=20",),
        "lossy-bins": ("?bin_ms=20", "--loss", 0.1),
        "swapped": ("", "--reorder", 0.2),
    }

    def watch(case):
        query, *faults = cases[case]
        address = f"lsl://{name}-{case}"
        words = "lsl", "--source", table, "--address", address + query, *faults
        emulator = Emulator(tmp_path / case, words)
        with ExitStack() as stack:
            stack.callback(emulator.stop)
            emulator.wait_until_serving()
            probe = open_probe(address)
            probe.read_until(lambda: len(probe.of(Spikes)) > 40)
            probe.read_until(
                lambda: not faults or any("missing" in g.reason for g in probe.of(Gap))
            )
        return probe, offset_ns(emulator)

    with ThreadPoolExecutor() as pool:
        clean, lossy, swapped = pool.map(watch, cases)
    train = read_trains(table)["c"]
    for probe, shift_ns in clean, lossy:
        batches = probe.of(Spikes)
        assert {spikes.bin_ns for spikes in batches} == {20 * MS}
        got = np.concatenate([spikes.time_ns[spikes.unit == 2] for spikes in batches])
        missing = [gap for gap in probe.of(Gap) if "missing" in gap.reason]
        assert bool(missing) == (probe is lossy[0])
        for bin_ns in range(batches[0].watermark_ns, batches[-1].watermark_ns, 20 * MS):
            if not any(gap.start_ns <= bin_ns < gap.stop_ns for gap in missing):
                start_ns = bin_ns - shift_ns
                assert (got == bin_ns).sum() == count(train, start_ns, start_ns + 20 * MS)
    for (probe, _), part in (lossy, "source bins"), (swapped, "source loss"):
        assert part in {health.part for health in probe.of(Health) if health.level == "alarm"}


def test_the_subject_reaches_for_published_targets_and_is_rewarded(name, start_emulator, start_run):
    subject = sets(SMALL | {"sim.lapse_rate": 0})
    emulator = start_emulator("lsl", "--source", "sim", "--address", f"lsl://{name}", *subject)
    brisk = {f"movement.{key}": 100 for key in ("hold_min_ms", "hold_max_ms", "target_hold_ms")}
    run = start_run("demo", *options(emulator), *sets(brisk | {"iti_ms": 200}))
    wait_until(lambda: run.status().rewards)
    run.stop()
    assert sql(run.folder, "SELECT cause FROM rewards WHERE number = 1") == [("movement",)]
    stages = sql(run.folder, "SELECT stage FROM deliveries WHERE number = 1 ORDER BY host_ns")
    assert stages == [("asked",), ("sent",), ("acknowledged",)]
    signals = sql(run.folder, "SELECT DISTINCT signal FROM samples ORDER BY 1")
    assert signals == [("acceleration",), ("hand",)]


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_cortex_learns_over_lsl(name, start_emulator, start_run):
    emulator = start_emulator("lsl", "--source", "sim", "--address", f"lsl://{name}", "--seed", 1)
    run = start_run("demo", *options(emulator), "--seed", 1)
    run.process.wait(500)
    run.finish()
    bmiloop("verify", run.folder)
    assert learning_ratio(api.open_session(run.folder)) > 1.5

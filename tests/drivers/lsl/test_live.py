"""The emulator and `bmiloop run` as separate programs, over LSL on loopback."""

import re
import shlex

import pytest

import bmiloop as api
from support.cli import bmiloop, sets, sql, wait_until
from support.cortex import SMALL, learning_ratio


def options(emulator):
    """Those that it printed, with patience enough for a busy machine."""
    words = shlex.split(re.search(r"Run with: (.*)", emulator.output)[1])
    for at, word in enumerate(words):
        if word in ("--source", "--hand"):
            words[at + 1] += "?wait_s=60"
    return words


def test_the_subject_reaches_for_published_targets_and_is_rewarded(name, start_emulator, start_run):
    subject = sets(SMALL | {"sim.lapse_rate": 0})
    emulator = start_emulator("lsl", "--source", "sim", "--address", f"lsl://{name}", *subject)
    brisk = {f"movement.{key}": 100 for key in ("hold_min_ms", "hold_max_ms", "target_hold_ms")}
    run = start_run(
        "demo",
        *options(emulator),
        *sets(brisk | {"iti_ms": 200, "blocks.movement1.duration_s": 600}),
    )
    acknowledged = "SELECT number FROM pulses WHERE output = 'reward' AND acknowledged_ns"
    ((number,), *_) = wait_until(lambda: sql(run.folder, acknowledged), 120)
    run.stop()
    assert sql(run.folder, "SELECT cause FROM rewards WHERE number = ?", number) == [("movement",)]
    stages = sql(run.folder, "SELECT stage FROM deliveries WHERE number = ? ORDER BY 1", number)
    assert stages == [("acknowledged",), ("asked",), ("sent",)]
    signals = sql(run.folder, "SELECT DISTINCT signal FROM samples ORDER BY 1")
    assert signals == [("acceleration",), ("hand",)]
    assert sql(run.folder, "SELECT 1 FROM health WHERE text LIKE '%spike events%' AND level = 'ok'")


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_cortex_learns_over_lsl(name, start_emulator, start_run):
    emulator = start_emulator("lsl", "--source", "sim", "--address", f"lsl://{name}", "--seed", 1)
    run = start_run("demo", *options(emulator), "--seed", 1)
    run.process.wait(500)
    run.finish()
    bmiloop("verify", run.folder)
    assert learning_ratio(api.open_session(run.folder)) > 1.5

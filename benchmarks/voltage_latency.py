"""From a spike's trough to the output's edge, through SpikeGLX: `voltage_latency.py [SECONDS]`.

The installed `bmiloop emulate spikeglx` serves a made-up recording of 384 channels, with 100 units
that fire at 10 Hz. The installed `bmiloop run` detects them with `step_ms=1`, records, and rewards
each spike of one more unit by `NIDOSET`. Both ends are timed on the emulator's clock: from when the
trough's sample is on offer, to when the command that sets the line high is read. That leaves out a
real probe's way into SpikeGLX, and an NI card's write.

A win that is decided more than a step late is refused, and so has no edge. The table counts those.
"""

import os
import re
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
from measure import BMILOOP, describe_machine

N_CHANNELS, RATE_HZ, UV_PER_COUNT, NOISE_UV = 384, 30_000, 0.5e6 / 8192 / 80, 8
N_OTHERS, OTHERS_HZ, TARGET_CHANNEL, TROUGH = 100, 10, 370, 15
START_S, END_S = 2, 0.5  # the target fires after the noise is measured, and not at the very end
SETTINGS = {
    "step_ms": 1,
    "window_ms": 2,
    "threshold_hz": 500,  # one spike
    "iti_ms": 5,
    "reward.min_interval_ms": 0,
    "reward.pulse_ms": 3,
    "reward.max_count": 100_000,
    "detect.threshold_sd": 6,
}
PARTS = "source", "engine", "emulator"
COLUMNS = (
    *("Spikes", "Median, ms", "99th percentile, ms", "Rewarded", "Refused", "Late ticks", "Gaps"),
    *(f"{part.capitalize()}'s CPU" for part in PARTS),
    "Real-time priority",
)
TICKS_AND_LATENESS = (
    "SELECT seq, 1, time_ns FROM ticks UNION ALL SELECT seq, 0, before_ns FROM overdue ORDER BY 1"
)


def draw_trains(seconds, rng):
    """Each unit's troughs, in samples, by its channel."""

    def train(least_ms, most_ms, start_s):
        intervals = rng.uniform(least_ms, most_ms, round(seconds * 1000 / least_ms))
        samples = ((start_s + np.cumsum(intervals) / 1000) * RATE_HZ).astype(int)
        return samples[samples < (seconds - END_S) * RATE_HZ]

    others = np.linspace(4, TARGET_CHANNEL - 30, N_OTHERS).astype(int).tolist()
    trains = {channel: train(3, 2000 / OTHERS_HZ, 0) for channel in others}
    return trains | {TARGET_CHANNEL: train(15, 55, START_S)}


def write_recording(path, trains, seconds, rng):
    """As SpikeGLX writes a Neuropixels 2.0, with the sorting beside it."""
    shape = round(seconds * RATE_HZ), N_CHANNELS + 1
    counts = np.memmap(path, np.int16, "w+", shape=shape)
    noise = rng.normal(0, NOISE_UV / UV_PER_COUNT, (RATE_HZ, N_CHANNELS)).astype(np.int16)
    for start in range(0, len(counts), RATE_HZ):
        second = counts[start : start + RATE_HZ, :N_CHANNELS]
        second[:] = np.roll(noise, start // RATE_HZ, axis=1)[: len(second)]
    lag = np.arange(60) - TROUGH
    wave_uv = -160 * np.exp(-((lag / 4) ** 2)) + 40 * np.exp(-(((lag - 14) / 9) ** 2))
    spike = (np.outer(wave_uv, [0.3, 0.5, 1, 0.5, 0.3]) / UV_PER_COUNT).astype(np.int16)
    for channel, troughs in trains.items():
        for first in troughs - TROUGH:
            counts[first : first + len(spike), channel - 2 : channel + 3] += spike
    counts.flush()

    sites = "".join(f"(0:{27 + 32 * (c % 2)}:{15 * (c // 2)}:1)" for c in range(N_CHANNELS))
    path.with_suffix(".meta").write_text(
        f"snsApLfSy={N_CHANNELS},0,1\nnSavedChans={N_CHANNELS + 1}\nimSampRate={RATE_HZ}\n"
        "firstSample=0\nimAiRangeMax=0.5\nimMaxInt=8192\n~imroTbl=(21,384)(0 1 0 0)\n"
        f"~snsGeomMap=(NP2000,1,0,70){sites}\n"
    )
    rows = (f"u{c},{sample / RATE_HZ:.7f}\n" for c, each in trains.items() for sample in each)
    path.with_name("sorting.csv").write_text("unit,time_s\n" + "".join(rows))


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"spikeglx://127.0.0.1:{listener.getsockname()[1]}"


def run_session(recording, seconds, settings, folder):
    """Give the times of the rising edges in seconds, and the processes' load and priority."""
    address, said = free_address(), folder.with_suffix(".out")
    serve = [BMILOOP, "emulate", "spikeglx", "--source", recording, "--address", address]
    run = [BMILOOP, "run", "bmi-only", "--source", address, "--reward", "spikeglx", "--headless"]
    run += ["--no-report", "--out", folder]
    run += (f"--set={key}={value}" for key, value in settings.items())
    with said.open("w") as log, psutil.Popen(serve, stdout=log) as emulator:
        try:
            wait_for("Serving", said, emulator)
            with suppress(PermissionError):  # A real probe never waits for us to give up a core.
                os.sched_setscheduler(emulator.pid, os.SCHED_FIFO, os.sched_param(12))
            with psutil.Popen(run, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as ours:
                wait_for("went high", said, ours)
                parts = {child.cmdline()[-1]: child for child in ours.children()}
                parts["emulator"] = emulator
                priority = os.sched_getparam(parts["engine"].pid).sched_priority
                for part in parts.values():
                    part.cpu_percent()
                time.sleep(seconds / 3)
                shares = [f"{parts[name].cpu_percent():.0f}%" for name in PARTS]
                emulator.wait()
                subprocess.run([BMILOOP, "ctl", folder, "stop"], stdout=subprocess.DEVNULL)
            if ours.returncode:
                raise SystemExit("The session failed.")
        finally:
            with suppress(psutil.NoSuchProcess):
                emulator.terminate()
    edges_s = np.array(re.findall(r"went high at (\S+) s", said.read_text()), float)
    return edges_s, [*shares, priority or "none"]


def wait_for(words, said, process):
    while words not in said.read_text():
        if process.poll() is not None:
            raise SystemExit(f"{process.args} ended too soon.")
        time.sleep(0.2)


def share_late(log):
    """A tick is late if the engine had been told that its time was overdue."""
    before_ns, is_late = 0, []
    for _, is_tick, time_ns in log:
        if is_tick:
            is_late.append(time_ns < before_ns)
        else:
            before_ns = max(before_ns, time_ns)
    return np.mean(is_late)


def measure(recording, troughs_s, seconds, settings, folder):
    edges_s, load = run_session(recording, seconds, settings, folder)
    with closing(sqlite3.connect(folder / "session.sqlite")) as db:
        won_s = np.array([ns / 1e9 for (ns,) in db.execute("SELECT time_ns FROM rewards")])
        ((n_refused,),) = db.execute("SELECT count(*) FROM refusals")
        ((n_gaps,),) = db.execute("SELECT count(*) FROM gaps")
        log = db.execute(TICKS_AND_LATENESS).fetchall()
    # Each edge goes with its own reward's spike, even if it came after the next spike.
    spikes_s = troughs_s[np.searchsorted(troughs_s, won_s + 0.0002) - 1]
    if len(edges_s) != len(won_s) or (won_s - spikes_s).max() > 0.003:
        raise SystemExit("The edges, the rewards and the target's spikes do not pair off.")
    median_ms, p99_ms = np.percentile(edges_s - spikes_s, (50, 99)) * 1000
    return [
        f"{median_ms:.2f}",
        f"{p99_ms:.2f}",
        f"{len(edges_s)} of {len(troughs_s)}",
        n_refused,
        f"{share_late(log):.2%}",
        n_gaps,
        *load,
    ]


def main(seconds=20):
    print(describe_machine())
    seconds, rng = float(seconds), np.random.default_rng(0)
    trains = draw_trains(seconds, rng)
    with tempfile.TemporaryDirectory() as scratch:
        recording, templates = Path(scratch, "run.imec0.ap.bin"), Path(scratch, "templates.npz")
        write_recording(recording, trains, seconds, rng)
        sorting = recording.with_name("sorting.csv")
        make = [BMILOOP, "templates", recording, "--sorting", sorting, "--out", templates]
        subprocess.run(
            [*make, "--set=detect.threshold_sd=6"], check=True, stdout=subprocess.DEVNULL
        )
        print(f"| {' | '.join(COLUMNS)} |\n" + "| --- " * len(COLUMNS) + "|")
        for name, settings in {
            "Unsorted": {"target": f"ch{TARGET_CHANNEL}#0"},
            "Sorted": {"target": f"u{TARGET_CHANNEL}", "detect.templates": templates},
        }.items():
            troughs_s, folder = trains[TARGET_CHANNEL] / RATE_HZ, Path(scratch, name)
            cells = measure(recording, troughs_s, seconds, SETTINGS | settings, folder)
            print(f"| {name}", *cells, sep=" | ", end=" |\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

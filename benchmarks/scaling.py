"""Latency and CPU from 96 to 16,384 units at 10 Hz each: `scaling.py [SECONDS_PER_RUN]`.

Each run is the installed command, playing a spike table in real time and recording it. Latency is
the session's own: from the source having the data that close a window, to the decision being acted
on. In brackets is the ratio to the first run.

Nothing has real-time priority. A recording's process never takes it, and may then have to wait
behind an engine that has it.
"""

import math
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from measure import BMILOOP, describe_machine
from replay import write_recording

UNITS = (96, 1024, 4096, 16_384)
MARGIN_S = 2  # CPU is taken clear of the start and the end


def shares_of_a_core(supervisor, duration_s):
    processes = {child.cmdline()[-1]: child for child in supervisor.children()}
    processes["supervisor"] = supervisor
    for process in processes.values():
        process.cpu_percent()
    time.sleep(duration_s)
    return {f"CPU of {name}, %": process.cpu_percent() for name, process in processes.items()}


def measure(n_units, duration_s, folder):
    table, session = folder / "spikes.csv", folder / "session"
    write_recording(table, math.ceil(duration_s / 60) / 60, n_units)
    run = [BMILOOP, "run", "bmi-only", "--source", table, "--headless", "--out", session]
    run += "--set=target=10", "--set=threshold_hz=20", f"--set=duration_s={duration_s}"
    env = os.environ | {"BMILOOP_REALTIME": "0"}
    with psutil.Popen(run, stdout=subprocess.PIPE, text=True, env=env) as supervisor:
        if not any(line.startswith("Recording") for line in supervisor.stdout):
            raise SystemExit(f"The run with {n_units} units did not begin.")
        time.sleep(MARGIN_S)
        shares = shares_of_a_core(supervisor, duration_s - 2 * MARGIN_S)
        supervisor.communicate()
        if supervisor.returncode:
            raise SystemExit(f"The run with {n_units} units failed.")
    with closing(sqlite3.connect(session / "session.sqlite")) as db:
        latencies_us = db.execute("SELECT latency_ns / 1e3 FROM latencies").fetchall()
        (late,) = db.execute("SELECT count(*) FROM overdue").fetchone()
    median_us, tail_us = np.percentile(latencies_us, (50, 99))
    figures = {"Median, µs": median_us, "99th percentile, µs": tail_us, **shares}
    return len(latencies_us), late, figures


def main(duration_s=30):
    if (duration_s := float(duration_s)) <= 2 * MARGIN_S:
        raise SystemExit(f"Give more than {2 * MARGIN_S} seconds.")
    print(describe_machine(), end="\n\n")
    first = None
    for n_units in UNITS:
        with tempfile.TemporaryDirectory() as scratch:
            ticks, late, figures = measure(n_units, duration_s, Path(scratch))
        if first is None:
            first = figures
            print("| Units | Ticks | Late ticks", *first, sep=" | ", end=" |\n")
            print("| --- " * (3 + len(first)) + "|")
        cells = (
            f"{figures[key]:.{1 if '%' in key else 0}f} ({figures[key] / (base or math.nan):.1f})"
            for key, base in first.items()
        )
        print(f"| {n_units:,}", ticks, late, *cells, sep=" | ", end=" |\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

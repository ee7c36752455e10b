"""Replay speed and memory: 96 units at 10 Hz, for an hour and for ten.

Each replay is the installed command, from its start to its exit, reading a CSV file and writing a
session. The peer is the same rule in plain Python on the same file, which writes nothing.
"""

import csv
import sys
import tempfile
from bisect import bisect_left
from decimal import Decimal
from pathlib import Path

import numpy as np
from measure import BMILOOP, describe_machine, timed


def write_recording(path, hours, n_units=96, rate_hz=10):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("unit,time_s\n")
        for minute in range(round(60 * hours)):
            times_s = np.sort(rng.uniform(0, 60, n_units * rate_hz * 60)) + 60 * minute
            units = rng.integers(1, n_units + 1, len(times_s))
            file.writelines(map("{},{:.5f}\n".format, units.tolist(), times_s.tolist()))


def plain_python(path):
    trains = {}
    with path.open() as file:
        for row in csv.DictReader(file):
            trains.setdefault(row["unit"], []).append(int(Decimal(row["time_s"]) * 10**9))
    rewards = [-(10**10)]
    for tick in range(4 * 10**8, max(train[-1] for train in trains.values()), 10**8):
        counts = {
            u: bisect_left(t, tick) - bisect_left(t, tick - 4 * 10**8) for u, t in trains.items()
        }
        if counts["10"] >= 8 and tick - rewards[-1] >= 15 * 10**8:
            rewards.append(tick)


def main():
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        results = {}
        for hours, repeats in ((0.01, 1), (1, 5), (10, 1)):  # the first only compiles the kernels
            write_recording(path := folder / f"{hours}.csv", hours)
            replay = [BMILOOP, "replay", path, "--set", "target=10", "--set", "threshold_hz=20"]
            runs = [timed(*replay, "--out", folder / f"{hours}-{n}") for n in range(repeats)]
            results[hours] = sorted(runs)[repeats // 2]
        peer = timed(sys.executable, __file__, folder / "1.csv")
    rows = {"bmiloop, 1 h": (1, results[1]), "bmiloop, 10 h": (10, results[10])}
    print("| Replay | Seconds | Times real time | Peak MB |\n| --- | --- | --- | --- |")
    for name, (hours, (seconds, megabytes)) in (rows | {"plain Python, 1 h": (1, peer)}).items():
        print(f"| {name} | {seconds:.1f} | {hours * 3600 / seconds:.0f} | {megabytes:.0f} |")
    time_ratio, memory_ratio = np.divide(results[10], results[1])
    print(f"Ten times the length: {time_ratio:.1f} times the time, {memory_ratio:.2f} the memory.")
    print(f"{peer[0] / results[1][0]:.1f} times as fast as plain Python.")


if __name__ == "__main__":
    plain_python(Path(sys.argv[1])) if sys.argv[1:] else main()

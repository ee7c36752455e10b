"""Reading every format: how time grows with the file, and how soon a limit is enforced.

The files are made by the tests' writers. Each is read in a process of its own, whose address
space is capped at 2 GB. The peer is neo, for the formats that it reads.
"""

import json
import os
import resource
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
from measure import BMILOOP, describe_machine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.formats import matlab, sorters, tables
from support.formats.catalogue import FORMATS
from support.formats.made import RATE_HZ, Made, MadeUnit, make

CAP_BYTES = 2 * 10**9
NEO = {
    "nev": "BlackrockRawIO(path)",
    "plexon": "PlexonRawIO(path, progress_bar=False)",
    "nex": "NeuroExplorerRawIO(path)",
    "spike2": "Spike2RawIO(path)",
    "neuralynx": "NeuralynxRawIO(path, keep_original_times=True)",
}
# A small file is read first, so that imports and compiled kernels are not timed.
OURS = """
import json, sys, time
from pathlib import Path
from bmiloop.readers import read_recording
def read(path):
    began = time.perf_counter()
    for _ in read_recording(Path(path)).chunks(): pass
    return time.perf_counter() - began
read(sys.argv[1])
seconds = min(read(sys.argv[2]) for _ in range(3))
status = dict(line.split(":") for line in open("/proc/self/status"))
print(json.dumps([seconds, int(status["VmHWM"].split()[0]) / 1024]))
"""
PEER = """
import json, sys, time
from neo.rawio import *
began, path = time.perf_counter(), sys.argv[1]
reader = {}
reader.parse_header()
for segment in range(reader.segment_count(0)):
    for unit in range(reader.spike_channels_count()):
        reader.get_spike_timestamps(0, segment, unit)
print(json.dumps(time.perf_counter() - began))
"""


def capped(*command):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))

    began = time.perf_counter()
    done = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True)
    return done, time.perf_counter() - began


def write(root, name, made):
    return FORMATS[name].write(Path(tempfile.mkdtemp(dir=root)), made)[0]


def growth(names):
    print("| Format | Spikes | Seconds | At ten times | Ratio | Peak MB | neo's time over ours |")
    print("| --- " * 7 + "|")
    for name in names:
        duration_s = 200 if "xlsx" in name else 600  # a sheet has room for a million rows
        with tempfile.TemporaryDirectory() as root:
            sizes = [
                make(24, length_s, rate_hz=5) for length_s in (10, duration_s, 10 * duration_s)
            ]
            small, usual, large = (write(root, name, made) for made in sizes)
            (seconds, _), (longer, megabytes) = (
                json.loads(capped(sys.executable, "-c", OURS, small, path)[0].stdout)
                for path in (usual, large)
            )
            peer = (
                capped(sys.executable, "-c", PEER.format(NEO[name]), usual)[0].stdout
                if name in NEO
                else ""
            )
        made = sizes[1] if FORMATS[name].has_noise else sizes[1].without_noise()
        ratio = f"{json.loads(peer) / seconds:.1f}" if peer else ""
        print(
            f"| {name} | {len(made.merged()[0]):,} | {seconds:.3f} | {longer:.2f} | "
            f"{longer / seconds:.1f} | {megabytes:.0f} | {ratio} |",
            flush=True,
        )


def too_many_units(root, name):
    ticks = iter(np.arange(1, 70_000)[:, None])
    units = [MadeUnit(t, n, next(ticks)) for t in range(1, 259) for n in range(255)]
    return write(root, name, Made(units, [(0, 2 * RATE_HZ)]))


def too_long(root, name):
    made = make(24, 60)
    if name in ("nex", "spike2"):  # their 32 bits reach so far only on a slower clock
        offset, clock = (
            (264, struct.pack("<d", 2)) if name == "nex" else (44, struct.pack("<d", 0.01))
        )
        with (path := write(root, name, made)).open("r+b") as file:
            file.seek(offset)
            file.write(clock)
        return path
    far = 73 * 3600 * RATE_HZ
    made.units[1] = made.units[1]._replace(ticks=np.append(made.units[1].ticks, far))
    runs = [(0, far + 1)] if "open-ephys" in name else made.runs
    return write(root, name, made._replace(runs=runs))


def oversized(root):
    """Files that claim more than they could hold in memory, and the limits of single formats."""

    def folder():
        return Path(tempfile.mkdtemp(dir=root))

    billions = 2 * 10**9
    for name in ("nev", "neuralynx"):
        path = write(root, name, make())
        os.truncate(path / "TT1.ntt" if path.is_dir() else path, 400 * billions)
        yield f"{name}: spikes", path
    path = sorters.write_phy(folder(), make())[0]
    np.lib.format.open_memmap(path / "spike_times.npy", "w+", np.int64, (billions,))
    yield "phy: spikes", path
    path = sorters.write_klusters(folder(), make())[0]
    os.truncate(path / "a.res.1", billions)
    yield "klusters: size", path
    for column, shape in (("spike_times", (billions,)), ("obs_intervals", (billions, 2))):
        with h5py.File(path := sorters.write_nwb(folder(), make())[0], "a") as file:
            del file[f"units/{column}"]
            file.create_dataset(f"units/{column}", shape, float, compression="gzip")
        yield f"nwb: {column}", path
    with h5py.File(path := sorters.write_nwb(folder(), make())[0], "a") as file:
        file.create_group("intervals/trials").attrs["colnames"] = ["start_time", "stop_time"]
        for column in ("id", "start_time", "stop_time"):
            file.create_dataset(
                f"intervals/trials/{column}", (billions,), float, compression="gzip"
            )
    yield "nwb: trials", path
    yield "nwb: name", sorters.write_units(folder() / "a.nwb", [[1.0]], unit_name=["x" * 10**7])
    for version in (5, 7.3):
        spikes = {"times": [np.arange(9.0)], "name": ["x" * 201]}
        yield f"matlab {version}: name", matlab.save_mat(folder() / "a.mat", version, spikes=spikes)
    with h5py.File(path := matlab.save_mat(folder() / "a.mat", 7.3), "a") as file:
        file.create_dataset("spikes", (billions, 1), float, compression="gzip")
    yield "matlab 7.3: size", path
    # The head of a variable named spk that claims 4 GB of doubles.
    element = struct.pack(
        "<12I2H4s2I", 14, 2 * billions, 6, 8, 6, 0, 5, 8, 1, billions // 4, 0, 0, 1, 3, b"spk", 9, 0
    )
    packed = zlib.compress(element[:40] + element[48:] + bytes(10**8))
    header = matlab.save_mat(path := folder() / "a.mat", 5).read_bytes()
    path.write_bytes(header + struct.pack("<2I", 15, len(packed)) + packed)
    yield "matlab 5: size", path
    for suffix in (".csv", ".xlsx"):
        yield (
            f"{suffix[1:]}: name",
            tables.save_rows(folder() / f"a{suffix}", [("unit", "time_s"), ("x" * 201, 1)]),
        )
    (path := folder() / "a.csv").write_bytes(b"unit,time_s\n" + b"1," * 10**8)
    yield "csv: row", path
    path = tables.save_rows(folder() / "a.xlsx", [("unit", "time_s"), (1, 1)])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 3 * 10**8)
    yield "xlsx: size", path
    yield (
        "xlsx: cells",
        tables.save_rows(folder() / "a.xlsx", [*[()] * 10_000, [None] * 2000 + [1]]),
    )


def refusals(names):
    print("| Beyond the limit | Seconds | Message |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as root:
        # A sheet has fewer columns than there may be units.
        units = ((f"{n}: units", too_many_units(root, n)) for n in names if n != "xlsx-columns")
        spans = ((f"{name}: span", too_long(root, name)) for name in names)
        for cases in (units, spans, oversized(root)):
            for title, path in cases:
                done, seconds = capped(BMILOOP, "info", path)
                if done.returncode != 2 or "limit of" not in done.stderr:
                    raise SystemExit(
                        f"{title} was not refused: {done.stdout[:300]}{done.stderr[-500:]}"
                    )
                limit = done.stderr.partition("limit of")[2].split(". ")[0].strip()
                print(f"| {title} | {seconds:.1f} | {limit[:40]} |", flush=True)


def blocks(_):
    print("| Blocks | Seconds for a report |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as root:
        for count in (1000, 1500, 10_000, 10_001):
            folder = Path(tempfile.mkdtemp(dir=root))
            spikes = [("unit", "time_s"), *((1, n / 2) for n in range(2 * count + 1))]
            rows = [("kind", "start_s", "stop_s"), *(("bmi", n, n + 1) for n in range(count))]
            words = (
                tables.save_rows(folder / "a.csv", spikes),
                "--target",
                "1",
                "--out",
                folder / "r",
            )
            table = tables.save_rows(folder / "b.csv", rows)
            done, seconds = capped(BMILOOP, "analyze", "conditioning", *words, "--blocks", table)
            print(f"| {count:,} | {seconds:.1f}{', refused' if done.returncode else ''} |")


if __name__ == "__main__":
    print(describe_machine())
    parts = {"growth": growth, "refusals": refusals, "blocks": blocks}
    for part in [word for word in sys.argv[1:] if word in parts] or parts:
        parts[part]([word for word in sys.argv[1:] if word in FORMATS] or list(FORMATS))

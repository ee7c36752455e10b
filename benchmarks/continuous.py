"""What live voltage costs the source's process: a Cerebus's continuous group, and Falcon Output.

An emulator serves a file of noise and spikes, and `bmiloop run` detects them, on loopback. The
driver's share is that of a process that only takes the voltage, as `bmiloop templates` does.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from cerebus import ADDRESS, SECONDS, count_events, share_of_a_core
from measure import BMILOOP, describe_machine

RATE_HZ, FIRING_HZ = 30_000, 20
GROUP, FALCON = f"{ADDRESS}&voltage=6", "falcon://127.0.0.1:51103"
CASES = [  # the name, the channels, the source's address, and the emulator's own options
    ("Cerebus 3.11", 96, GROUP, "&version=3.11"),
    ("Cerebus 3.11", 256, GROUP, "&version=3.11"),
    ("Cerebus 4.1", 96, GROUP, ""),
    ("Cerebus 4.1", 256, GROUP, ""),
    ("Gemini hub", 256, GROUP, "&model=gemini-hub"),
    ("Falcon, 21 ms blocks", 384, FALCON, ""),
    ("Falcon, 2 ms blocks", 384, FALCON, "?block=60"),
]
DRIVER_ALONE = """
import sys
from bmiloop.protocol import load_protocol
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup
source = open_source(Setup(sys.argv[1], load_protocol("bmi-only"), wants_voltage=True))
while True:
    source.read_voltage()
"""


def write_voltage(path, n_channels):
    rng = np.random.default_rng(0)
    second = rng.normal(0, 40, (RATE_HZ, n_channels))
    second[rng.random(second.shape) < FIRING_HZ / RATE_HZ] -= 1200
    with path.open("wb") as file:
        for _ in range(4 * SECONDS):
            second.astype(np.int16).tofile(file)


def measure(n_channels, address, options, scratch):
    write_voltage(file := scratch / "voltage.bin", n_channels)
    layout = f"raw.channels={n_channels}", f"raw.rate_hz={RATE_HZ}", "raw.uv_per_count=0.25"
    serve = [BMILOOP, "emulate", address.split(":")[0], "--source", file]
    serve += ["--address", address + options, *(f"--set={each}" for each in layout)]
    run = [BMILOOP, "run", "bmi-only", "--source", address, "--headless", "--no-report"]
    run += ["--out", scratch / "session", f"--set=duration_s={SECONDS}", "--set=target=ch1#0"]
    with psutil.Popen(serve, stdout=subprocess.PIPE) as emulator:
        try:
            emulator.stdout.readline()
            with psutil.Popen(run, stdout=subprocess.DEVNULL) as session:
                whole = share_of_a_core(session)
            with psutil.Popen([sys.executable, "-c", DRIVER_ALONE, address]) as alone:
                driver = share_of_a_core(alone)
                alone.kill()
        finally:
            emulator.terminate()
    n_spikes, n_gaps, _, n_late = count_events(scratch / "session")
    return n_spikes, n_gaps, n_late, f"{driver:.0f}%", f"{whole:.0f}%"


def main():
    print(describe_machine())
    print("| Source | Channels | Spikes | Gaps | Late batches | Driver's CPU | With detection |")
    print("| --- " * 7 + "|")
    for name, n_channels, address, options in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            figures = measure(n_channels, address, options, Path(scratch))
        print("", name, n_channels, *figures, "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()

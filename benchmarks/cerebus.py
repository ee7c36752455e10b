"""Whether the Cerebus source keeps up with 256 channels at 30 kHz, beside the cortex's spikes.

The emulator and `bmiloop run` are separate programs on loopback. The peer is Blackrock's
pure-Python client (pycbsdk 0.2.2), listening to the same emulator with a callback for spikes.
"""

import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil
from measure import BMILOOP, describe_machine

SECONDS = 20
ADDRESS = "cerebus://127.0.0.1:51101?listen=127.0.0.1:51102"
VENDOR_CLIENT = """
import sys, time
from pycbsdk import cbsdk
device = cbsdk.get_device(cbsdk.create_params(inst_addr="127.0.0.1", inst_port=51101,
    client_addr="127.0.0.1", client_port=51102, protocol=sys.argv[1]))
cbsdk.connect(device)
cbsdk.register_spk_callback(device, lambda packet: None)
time.sleep(60)
"""


def share_of_a_core(process):
    time.sleep(6)
    if children := [child for child in process.children() if child.cmdline()[-1] == "source"]:
        (process,) = children
    return process.cpu_percent(SECONDS - 8)


def count_events(folder):
    """A session's spikes, gaps, late spikes and late ticks."""
    with closing(sqlite3.connect(folder / "session.sqlite")) as db:
        return db.execute(
            "SELECT (SELECT sum(length(unit)) / 4 FROM spikes), (SELECT count(*) FROM gaps),"
            " (SELECT sum(late_spikes) FROM ticks), (SELECT count(*) FROM overdue)"
        ).fetchone()


def measure(version, folder):
    device = f"{ADDRESS}&version={version}&electrodes=256&continuous=true"
    serve = [BMILOOP, "emulate", "cerebus", "--source", "sim", "--set", "sim.electrodes=256"]
    with psutil.Popen([*serve, "--address", device], stdout=subprocess.PIPE) as emulator:
        emulator.stdout.readline()
        run = [BMILOOP, "run", "bmi-only", "--source", ADDRESS, "--headless", "--out", folder]
        with psutil.Popen([*run, f"--set=duration_s={SECONDS}"], stdout=subprocess.DEVNULL) as ours:
            our_share = share_of_a_core(ours)
        with psutil.Popen([sys.executable, "-c", VENDOR_CLIENT, version]) as vendor:
            vendor_share = share_of_a_core(vendor)
            vendor.kill()
        emulator.terminate()
    return *count_events(folder), f"{our_share:.0f}%", f"{vendor_share:.0f}%"


def main():
    print(describe_machine())
    print("| Protocol | Spikes | Gaps | Late spikes | Late ticks | Source's CPU | pycbsdk's CPU |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for version in ("3.11", "4.1"):
            print("", version, *measure(version, Path(scratch, version)), "", sep=" | ")


if __name__ == "__main__":
    main()

"""How long a live session takes from its command to its first spikes on disk.

    xvfb-run -s "-screen 0 1920x1080x24" python benchmarks/start.py

Each figure is the median of five starts, after one that compiles the kernels. For scale, it also
times Python importing numba and nothing else.
"""

import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median

from measure import BMILOOP, describe_machine, timed

CEREBUS = "cerebus://127.0.0.1:51101?listen=127.0.0.1:51102"
STARTS = {
    "simulated cortex, headless": ["--source", "sim", "--headless"],
    "simulated cortex, with console and display": ["--source", "sim"],
    "Cerebus, headless": ["--source", CEREBUS, "--reward", "cerebus", "--headless"],
    "Cerebus, with console and display": ["--source", CEREBUS, "--reward", "cerebus"],
}


@contextmanager
def running(*words):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([BMILOOP, *words], **quiet) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)


def has_spikes(folder):
    uri = f"{(folder / 'session.sqlite').as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as db:
        return bool(db.execute("SELECT 1 FROM spikes WHERE length(unit) LIMIT 1").fetchall())
    return False


def time_start(words):
    with tempfile.TemporaryDirectory() as scratch:
        folder, began = Path(scratch, "session"), time.perf_counter()
        with running("run", "bmi-only", *words, "--out", folder) as run:
            while not ((folder / "live").exists() and has_spikes(folder)):
                if run.poll() is not None:
                    raise SystemExit(f"bmiloop run {' '.join(words)} failed.")
                time.sleep(0.02)
            return time.perf_counter() - began


def median_of_five(measure):
    return median([measure() for _ in range(6)][1:])


def main():
    print(describe_machine())
    print("| Start | Seconds |\n| --- | --- |")
    for name, words in STARTS.items():
        with ExitStack() as stack:
            if CEREBUS in words:
                stack.enter_context(
                    running("emulate", "cerebus", "--source=sim", f"--address={CEREBUS}")
                )
            print(f"| {name} | {median_of_five(partial(time_start, words)):.2f} |", flush=True)
    numba_s = median_of_five(lambda: timed(sys.executable, "-c", "import numba")[0])
    print(f"| import numba | {numba_s:.2f} |")


if __name__ == "__main__":
    main()

"""A long live session with the cortex, the console and the display.

    xvfb-run -s "-screen 0 1920x1080x24" python benchmarks/soak.py [MINUTES]

Memory is taken at a third of the way, when every buffer is full, and at the end.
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

SHARES = {"movement1": 0.15, "observation": 0.15, "bmi": 0.6, "movement2": 0.1}
COUNTS = """
SELECT count(*), (max(time_ns) - min(time_ns)) / 100000000 + 1, sum(late_spikes),
    (SELECT count(*) FROM latencies WHERE latency_ns > 100000000),
    (SELECT count(*) FROM gaps), (SELECT count(*) FROM refusals), (SELECT count(*) FROM rewards)
FROM ticks
"""


def look(run):
    processes = {"supervisor": run} | {child.cmdline()[-1]: child for child in run.children()}
    return {
        name: (p.memory_info().rss / 1e6, sum(p.cpu_times()[:2])) for name, p in processes.items()
    }


def main(minutes):
    print(describe_machine())
    lengths = [
        f"--set=blocks.{label}.duration_s={60 * minutes * share}" for label, share in SHARES.items()
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "session")
        command = [
            BMILOOP,
            "run",
            "engelhard2019",
            "--source",
            "sim",
            "--seed",
            "0",
            "--out",
            folder,
        ]
        with psutil.Popen([*command, *lengths], stdout=subprocess.DEVNULL) as run:
            time.sleep(20 * minutes)
            early = look(run)
            time.sleep(span_s := 40 * minutes - 5)
            late = look(run)
        print("| Process | MB at a third | MB at the end | Ratio | CPU |\n" + "| --- " * 5 + "|")
        for name, (end_mb, end_s) in late.items():
            third_mb, third_s = early[name]
            cpu = (end_s - third_s) / span_s
            print(
                f"| {name} | {third_mb:.0f} | {end_mb:.0f} | {end_mb / third_mb:.2f} | {cpu:.0%} |"
            )
        with closing(sqlite3.connect(folder / "session.sqlite")) as db:
            text = (
                "{} ticks of {}; {} late spikes, {} late ticks, {} gaps, {} refusals, {} rewards."
            )
            print(text.format(*db.execute(COUNTS).fetchone()), flush=True)
        began = time.monotonic()
        subprocess.run([BMILOOP, "verify", folder], check=True)
        megabytes = (folder / "session.sqlite").stat().st_size / 1e6
        print(f"It is {megabytes:.0f} MB, and took {time.monotonic() - began:.0f} s to verify.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 30)

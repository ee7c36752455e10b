"""A long live session with the cortex, its waveforms, the console and the display.

    xvfb-run -s "-screen 0 1920x1080x24" python benchmarks/soak.py [MINUTES]

Memory is taken after each sixth of the time. It fails if a tick is missing or late, if data are
lost, or if the session does not verify.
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
PROCESSES = {"supervisor", "engine", "recorder", "source", "console", "display"}
COUNTS = """
SELECT count(*), (max(time_ns) - min(time_ns)) / 100000000 + 1, sum(late_spikes),
    (SELECT count(*) FROM latencies WHERE latency_ns > 100000000), (SELECT count(*) FROM gaps),
    (SELECT count(*) FROM overdue), (SELECT count(*) FROM refusals), (SELECT count(*) FROM rewards)
FROM ticks
"""


def require(holds, complaint):
    if not holds:
        raise SystemExit(complaint)


def check_session(folder):
    """Say how a session went, and fail unless nothing went wrong. Give its number of rewards."""
    with closing(sqlite3.connect(folder / "session.sqlite")) as db:
        ticks, due, *troubles, rewards = db.execute(COUNTS).fetchone()
    text = "{} late spikes, {} late ticks, {} gaps, {} backlogs, {} refusals".format(*troubles)
    print(f"{ticks} ticks of {due}, and {rewards} rewards; {text}.", flush=True)
    began = time.monotonic()
    subprocess.run([BMILOOP, "verify", folder], check=True)
    sizes = (f"{file.name} {file.stat().st_size / 1e6:.0f} MB" for file in sorted(folder.iterdir()))
    print(f"It took {time.monotonic() - began:.0f} s to verify, and has {', '.join(sizes)}.")
    require(ticks == due and not any(troubles), "Something went wrong in the session.")
    return rewards


def look(run):
    """Each process's memory in megabytes, and the seconds of CPU that it has had."""
    # The backdrop has ended, since there is no monitor for the subject.
    children = [child for child in run.children() if child.status() != psutil.STATUS_ZOMBIE]
    processes = {"supervisor": run} | {child.cmdline()[-1]: child for child in children}
    require(processes.keys() >= PROCESSES, f"Only these are running: {', '.join(processes)}.")
    return {
        name: (p.memory_info().rss / 1e6, sum(p.cpu_times()[:2])) for name, p in processes.items()
    }


def main(minutes):
    print(describe_machine(), flush=True)
    lengths = [
        f"--set=blocks.{label}.duration_s={60 * minutes * share}" for label, share in SHARES.items()
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder, looks = Path(scratch, "session"), []
        command = [BMILOOP, "run", "engelhard2019", "--source=sim", "--seed=0", f"--out={folder}"]
        with psutil.Popen([*command, *lengths], stdout=subprocess.DEVNULL) as run:
            try:
                for _ in range(6):
                    time.sleep(10 * minutes)
                    looks.append(look(run))
            except BaseException:
                run.terminate()
                raise
        require(run.returncode == 0, "The run failed.")
        print("| Process | MB after each sixth | CPU |\n| --- | --- | --- |")
        for name in looks[-1]:
            megabytes = ", ".join(f"{each[name][0]:.0f}" for each in looks)
            cpu = (looks[-1][name][1] - looks[0][name][1]) / (50 * minutes)
            print(f"| {name} | {megabytes} | {cpu:.0%} |")
        check_session(folder)
        require((folder / "waveforms.bin").exists(), "No waveforms were kept.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60)

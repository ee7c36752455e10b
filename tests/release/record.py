"""Write down what a release promises: its public surface, its sessions and its decisions.

Run it with that release installed, once, and never edit what it wrote:

    python tests/release/record.py tests/release/0.2.0

Then add the release to `VERSIONS` in tests/support/promises.py.
"""

import json
import lzma
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.promises import describe_session, public_surface
from support.scenarios import Scenario, digest

COMMAND = str(Path(sys.executable).with_name("bmiloop"))
CORTEX = "sim.n_e=1000 sim.n_i=400 sim.k=100 sim.electrodes=8 draw.min_hz=0.5 draw.max_hz=80"
CALIBRATION = "reward.calibration=[{pulse_ms=100,volume_ml=0.25}]"


def lasting(**seconds):
    return " ".join(f"blocks.{label}.duration_s={s}" for label, s in seconds.items())


FOUR_BLOCKS = lasting(movement1=8, observation=12, bmi=25, movement2=3)
# Each session's name, its protocol and its settings. Every automatic threshold has time to move.
SIMULATED = {
    "bmi-only": ("bmi-only", "target=ch1#1 threshold_hz=10 duration_s=20"),
    "degradation-reversal": (
        "degradation-reversal",
        lasting(baseline=11, training=15, degraded=12, restored=6, reversal=15),
    ),
    "demo": ("demo", FOUR_BLOCKS),
    "down": ("down", lasting(baseline=12, bmi=25)),
    "engelhard2019": ("engelhard2019", FOUR_BLOCKS),
    "ensemble-pitch": ("ensemble-pitch", lasting(baseline=12, bmi=25)),
    "rest-bmi-rest": ("rest-bmi-rest", lasting(rest_before=11, bmi=20, rest_after=2)),
    "silencing": ("silencing", lasting(bmi=15)),
    "capped-count": ("bmi-only", "target=ch1#1 threshold_hz=5 duration_s=20 reward.max_count=3"),
    "capped-volume": (
        "bmi-only",
        f"target=ch1#1 threshold_hz=5 duration_s=20 {CALIBRATION} reward.max_volume_ml=0.7",
    ),
    "two-targets": (
        "bmi-only",
        "target=ch1#1 threshold_hz=auto duration_s=40 rule.side=both rule.origin_hz=10 "
        "auto.min_hz=2 rule.limit_ms=2000 rule.timeout_ms=500 reward.probability=0.6 "
        "reward.delay_ms=250",
    ),
    "yoked": ("bmi-only", "target=ch1#1 yoke=bmi-only duration_s=30"),
}
LIVE = f"target=ch1#1 threshold_hz=5 subject=M1 {CALIBRATION}"


def options(settings):
    return [word for setting in f"{CORTEX} {settings}".split() for word in ("--set", setting)]


def bmiloop(*words):
    subprocess.run([COMMAND, *words], check=True)


def wait_for_rewards(folder, count):
    while True:
        time.sleep(0.5)
        if Path(folder, "live").exists():
            with closing(sqlite3.connect(Path(folder, "session.sqlite"))) as db:
                if db.execute("SELECT count(*) FROM rewards").fetchone()[0] >= count:
                    return


def record_live_sessions():
    """A session whose processes are all killed, as it was left and after it was resumed."""
    words = "run", "bmi-only", "--source", "sim", "--headless", "--seed", "1", "--out", "resumed"
    with psutil.Popen([COMMAND, *words, *options(LIVE)]) as run:
        wait_for_rewards("resumed", 3)
        for process in (run, *run.children()):
            process.kill()
    shutil.copytree("resumed", "cut-short", ignore=shutil.ignore_patterns("live", "*-shm"))
    with subprocess.Popen([COMMAND, "resume", "resumed", "--headless"]):
        wait_for_rewards("resumed", 5)
        for command in ("threshold 7.5", "note resumed", "pause", "resume", "stop"):
            bmiloop("ctl", "resumed", *command.split())


def record_subjects():
    from bmiloop.rig.subjects import record_target  # only hardware would add these otherwise

    for electrode in ("ch2", "ch5"):
        record_target("M1", electrode, f"{electrode}#1", Path("/data/day1"))


def keep(folder, out):
    (out / folder.name).mkdir(parents=True)
    for file in (*folder.glob("*.sqlite*"), *folder.glob("waveforms.bin")):
        (out / folder.name / f"{file.name}.xz").write_bytes(lzma.compress(file.read_bytes()))


def main(out):
    with TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["BMILOOP_HOME"] = "home"
        record_subjects()
        for name, (protocol, settings) in SIMULATED.items():
            seed = "2" if name == "yoked" else "1"
            bmiloop("simulate", protocol, "--seed", seed, "--out", name, *options(settings))
        record_live_sessions()
        names = [*SIMULATED, "cut-short", "resumed"]
        for name in (*names, "home"):
            keep(Path(name), out)
        sessions = {name: describe_session(Path(name)) for name in names}
    decisions = {str(seed): digest(Scenario(seed).run()) for seed in range(1000)}
    records = {"sessions": sessions, "surface": public_surface(), "decisions": decisions}
    for name, facts in records.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
        (out / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

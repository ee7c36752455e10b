import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support.cli import bmiloop, sets
from support.cortex import SMALL
from support.other_rig import write_other_rig

TABLES = "--target", "t", "--blocks", "blocks.csv", "--trials", "trials.csv"


@contextmanager
def dask_cluster(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    dask, address = Path(sys.executable).with_name("dask"), f"tcp://127.0.0.1:{port}"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = dask, "worker", address, "--nthreads", "1", "--no-nanny", *local
    with ExitStack() as stack:
        for command in ((dask, "scheduler", "--port", str(port), *local), worker, worker):
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        yield address


def test_a_cohort_is_the_same_on_dask_survives_a_bad_file_and_skips_finished_work(tmp_path):
    paths = [write_other_rig(tmp_path / f"day{n}", n, gain) for n, gain in enumerate((3, 1))]
    (bad := tmp_path / "bad.nev").write_bytes(b"NEURALEV")

    def analyze(out, *options):
        done = bmiloop(
            "analyze", "conditioning", *paths, bad, *TABLES, "--out", tmp_path / out, *options
        )
        assert "learned in 1 of 2" in done.stdout
        assert "bad.nev was left out" in done.stderr
        return {p.relative_to(tmp_path / out): p for p in (tmp_path / out).rglob("results.json")}

    with dask_cluster(tmp_path) as address:
        local, remote = analyze("local"), analyze("remote", "--scheduler", address)
    assert len(local) == 3
    assert {k: p.read_text() for k, p in local.items()} == {
        k: p.read_text() for k, p in remote.items()
    }

    written = {key: path.stat().st_mtime_ns for key, path in local.items()}
    write_other_rig(tmp_path / "day1", 5, gain=1)
    redone = {
        str(k.parent) for k, p in analyze("local").items() if p.stat().st_mtime_ns != written[k]
    }
    assert redone == {".", "sessions/day1-spikes.csv"}


def test_a_sweep_tries_each_value_with_each_seed(tmp_path):
    blocks = '[{kind="rest", duration_s=20}, {kind="bmi", duration_s=90}]'
    keys = sets(SMALL | {"blocks": blocks, "sim.learning_time_s": 5, "draw.max_hz": 15})
    bmiloop(
        "sweep",
        "demo",
        *keys,
        "--seeds",
        1,
        "--vary",
        "sim.plasticity=true,false",
        "--out",
        tmp_path / "s",
    )
    found = json.loads((tmp_path / "s/results.json").read_text())["settings"]
    assert [(row["runs"], row["learned"]) for row in found] == [(1, 1), (1, 0)]

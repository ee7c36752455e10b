import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import bmiloop as api
from support.cli import bmiloop, wait_until
from support.other_rig import TABLES, write_other_rig

FLAGS = "--target", "t", "--blocks", "blocks.csv", "--trials", "trials.csv"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def dask_cluster(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    dask, address = (sys.executable, "-m", "dask"), f"tcp://127.0.0.1:{port}"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = *dask, "worker", address, "--nthreads", "1", "--no-nanny", *local
    with ExitStack() as stack:
        for command in ((*dask, "scheduler", "--port", str(port), *local), worker, worker):
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        wait_until(lambda: is_listening(port), 120)
        yield address


def analyze(paths, out, *options):
    done = bmiloop("analyze", "conditioning", *paths, *FLAGS, "--out", out, *options)
    return done, {path.relative_to(out): path for path in out.rglob("results.json")}


@pytest.mark.long
def test_a_cohort_survives_a_bad_file_and_skips_finished_work(tmp_path):
    paths = [write_other_rig(tmp_path / f"day{n}", n, gain) for n, gain in enumerate((3, 1))]
    whole = paths[1].read_bytes()
    paths[1].write_bytes(b"NEURALEV")
    done, results = analyze(paths, tmp_path / "out")
    assert "learned in 1 of 1" in done.stdout
    assert "day1-spikes.csv was left out" in done.stderr
    written_ns = results[Path("sessions/day0-spikes.csv/results.json")].stat().st_mtime_ns

    paths[1].write_bytes(whole)
    done, results = analyze(paths, tmp_path / "out")
    assert "learned in 1 of 2" in done.stdout
    assert results[Path("sessions/day0-spikes.csv/results.json")].stat().st_mtime_ns == written_ns


@pytest.mark.long
def test_a_cohort_is_the_same_on_a_dask_cluster(tmp_path):
    paths = [write_other_rig(tmp_path / f"day{n}", n, gain) for n, gain in enumerate((3, 1, 2))]
    with dask_cluster(tmp_path) as address:
        _, remote = analyze(paths, tmp_path / "remote", "--scheduler", address)
        numbers = api.analyze("conditioning", paths, target="t", scheduler=address, **TABLES)
    _, local = analyze(paths, tmp_path / "local")
    assert len(local) == 4
    assert numbers.items() < json.loads(local[Path("results.json")].read_text()).items()
    assert {k: p.read_text() for k, p in local.items()} == {
        k: p.read_text() for k, p in remote.items()
    }

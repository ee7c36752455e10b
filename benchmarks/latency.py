"""The loop's latency from outside, beside bare loops: `latency.py [SECONDS_PER_CONTENDER]`.

This process plays an NSP on loopback: protocol 4.1, 96 channels at 20 Hz, a datagram every
millisecond. It times from just before it sends the datagram that closes a window to the kernel's
receipt of the command that sets the output high. That leaves out the 5 ms guard and a real
device's own delays, so it is not the time from spike to juice.

Ours is the installed `bmiloop run`, recording, and rewarding at every tick. The peers do only what
bare_loops/job.py says, with a source process and an engine process joined by ezmsg, by a Redis
stream or by ZeroMQ, or with both in one process. They get whatever real-time priority ours took.

All are started once, and then served in turn. While it waits, ours still runs its timers, and has
its output commands echoed. It needs the `benchmark` extra and redis-server.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from bare_loops import job
from bare_loops.bench import Bench, Device
from measure import BMILOOP, describe_machine

OURS = "bmiloop"
ROUND_MS, SETTLE_MS = 3000, 700
START_PATIENCE_S, STOP_PATIENCE_S = 120, 15
MOST_MISSED = 0.02
SETTINGS = {
    "target": f"ch{job.TARGET_CHANNEL}#{job.TARGET_UNIT}",
    "threshold_hz": job.LEAST_SPIKES * 1000 / job.WINDOW_MS,
    "window_ms": job.WINDOW_MS,
    "step_ms": job.STEP_MS,
    "iti_ms": job.STEP_MS,
    "reward.min_interval_ms": 0,
    "reward.pulse_ms": 5,
    "reward.max_count": 100_000,
}


def ours(port, client_port, folder):
    source = f"cerebus://{job.HOST}:{port}?listen={job.HOST}:{client_port}"
    run = [BMILOOP, "run", "bmi-only", "--source", source, "--reward", "cerebus", "--headless"]
    return [[*run, "--out", folder / "session", *(f"--set={k}={v}" for k, v in SETTINGS.items())]]


def on_ezmsg(port, client_port, _):
    return [bare("on_ezmsg", port, client_port)]


def on_redis(port, client_port, folder):
    path = folder / "redis"
    server = ["redis-server", "--port", 0, "--unixsocket", path, "--dir", folder, "--save", ""]
    return [server, *bare_pair("on_redis", port, client_port, path)]


def on_zeromq(port, client_port, folder):
    return bare_pair("on_zeromq", port, client_port, folder / "zeromq")


def in_one_process(port, client_port, _):
    return [bare("in_one_process", port, client_port)]


def bare(script, *arguments):
    return [sys.executable, Path(__file__).parent / "bare_loops" / f"{script}.py", *arguments]


def bare_pair(script, port, client_port, path):
    return [bare(script, "engine", port, path), bare(script, "source", client_port, path)]


CONTENDERS = {
    OURS: ours,
    "bare ezmsg": on_ezmsg,
    "bare Redis streams": on_redis,
    "bare ZeroMQ": on_zeromq,
    "bare single process": in_one_process,
}


def family(process):
    return [process, *process.children(recursive=True)]


@contextmanager
def running(command, log_path):
    with log_path.open("a") as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        process = psutil.Popen(list(map(str, command)), start_new_session=True, **streams)
    try:
        yield process
    finally:
        members = []
        with suppress(psutil.NoSuchProcess):
            members = family(process)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does, so that each tidies up
        with suppress(psutil.TimeoutExpired):
            process.wait(STOP_PATIENCE_S)
        for member in members:
            with suppress(psutil.NoSuchProcess):
                member.kill()


def share_priority(processes):
    """Raise the peers to the highest real-time priority that ours has, and give it."""
    threads = {
        name: [t.id for leader in leaders for member in family(leader) for t in member.threads()]
        for name, leaders in processes.items()
    }
    priority = max(os.sched_getparam(thread).sched_priority for thread in threads.pop(OURS))
    for peer in threads.values() if priority else ():
        for thread in peer:
            os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))
    if priority:  # a real NSP never waits for a contender to give up a core
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority + 1))
    return priority


def measure(n_rounds, folder, stack):
    devices = {name: Device() for name in CONTENDERS}
    logs = {name: folder / f"{name}.log" for name in CONTENDERS}
    bench, processes = Bench(list(devices.values())), {}
    for name, device in devices.items():
        commands = CONTENDERS[name](device.port, device.client_port, folder)
        processes[name] = [stack.enter_context(running(c, logs[name])) for c in commands]

    def check(silent=()):
        for name, leaders in processes.items():
            if name in silent or any(leader.poll() is not None for leader in leaders):
                raise SystemExit(f"{name} does not answer.\n{logs[name].read_text()}")

    silent = list(devices)
    for _ in range(START_PATIENCE_S):
        check()
        bench.serve([devices[name] for name in silent], 1000)
        if not (silent := [name for name in silent if len(devices[name].highs_ns) < 10]):
            break
    check(silent)
    priority = share_priority(processes)
    print(f"Real-time priority for all: {priority or 'none'}.\n", flush=True)
    latencies_ns = {name: [] for name in CONTENDERS}
    for _ in range(n_rounds):
        for name, device in devices.items():
            latencies_ns[name] += bench.time_round(device, ROUND_MS)[SETTLE_MS // job.STEP_MS :]
            check()
    return latencies_ns


def print_table(latencies_ns):
    print("| Loop | Median, µs | 99th percentile, µs | Samples | Missed windows ", end="")
    print("| Ours ÷ this, median | Ours ÷ this, 99th |\n" + "| --- " * 7 + "|")
    figures_us = {}
    for name, windows in latencies_ns.items():
        answered = [ns for ns in windows if ns is not None]
        figures_us[name] = np.percentile(answered or [np.nan], (50, 99)) / 1000
        cells = [f"{us:.0f}" for us in figures_us[name]]
        cells += len(answered), windows.count(None)
        cells += (f"{ratio:.2f}" for ratio in figures_us[OURS] / figures_us[name])
        print(f"| {name}", *cells, sep=" | ", end=" |\n")


def main(seconds_each=45):
    if not shutil.which("redis-server"):
        raise SystemExit("Install redis-server first.")
    print(describe_machine())
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, leave)
    n_rounds = max(round(float(seconds_each) * 1000 / ROUND_MS), 1)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        latencies_ns = measure(n_rounds, Path(scratch), stack)
    print_table(latencies_ns)
    for name, windows in latencies_ns.items():
        if windows.count(None) > MOST_MISSED * len(windows):
            raise SystemExit(f"{name} missed too many windows for its figures to hold.")


def leave(number, _):
    signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the tidying short
    raise SystemExit(128 + number)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The loop's latency from outside, beside bare loops, without real-time priority and with it.

This process plays an NSP on loopback: protocol 4.1, 96 channels at 20 Hz, and a datagram every
millisecond. It times from just before it sends the datagram that closes a window to the kernel's
receipt of the command that sets the output high. It also times from each spike of the target to
the first edge that the spike counted for, which includes the wait for the tick and the guard.

Ours is the installed `bmiloop run`, recording, and rewarding at every tick. The peers do only what
bare_loops/job.py says, with a source process and an engine process joined by ezmsg, by a Redis
stream or by ZeroMQ, or with both in one process.

They take turns. Each is started for its turn and ended after it, so that no other's timers run
meanwhile. It needs the `benchmark` extra and redis-server, and takes about 45 minutes.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from bare_loops import job
from bare_loops.bench import Device
from measure import BMILOOP, describe_machine

OURS = "bmiloop"
TURN_WINDOWS, SETTLE_WINDOWS = 250, 10
START_PATIENCE_WINDOWS, STOP_PATIENCE_S = 1200, 15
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


def on_ezmsg(port, client_port, _, early_ms=job.EARLY_MS):
    return [bare("on_ezmsg", port, client_port, early_ms)]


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
    "bare ezmsg, with no early batch": partial(on_ezmsg, early_ms=0),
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


def threads_of(processes):
    return [t.id for leader in processes for each in family(leader) for t in each.threads()]


def set_priority(thread, priority):
    policy = os.SCHED_FIFO if priority else os.SCHED_OTHER
    os.sched_setscheduler(thread, policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority))


@contextmanager
def started(name):
    """Start a contender, and give its device and its processes once it has settled."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(Device()) as device,
        ExitStack() as stack,
    ):
        log = Path(scratch, "log")
        commands = CONTENDERS[name](device.port, device.client_port, Path(scratch))
        processes = [stack.enter_context(running(command, log)) for command in commands]
        for _ in range(START_PATIENCE_WINDOWS):
            device.serve(1)
            has_ended = any(process.poll() is not None for process in processes)
            if has_ended or len(device.highs_ns) >= SETTLE_WINDOWS:
                break
        if len(device.highs_ns) < SETTLE_WINDOWS:
            raise SystemExit(f"{name} does not answer.\n{log.read_text()}")
        yield device, processes


def measure(n_windows):
    """Each contender's windows, and the highest real-time priority, which is the same for all."""
    windows, priority = {name: [] for name in CONTENDERS}, 0
    while n_left := n_windows - len(windows[OURS]):
        for name in CONTENDERS:
            with started(name) as (device, processes):
                threads = threads_of(processes)
                if name == OURS:
                    priority = max(os.sched_getparam(thread).sched_priority for thread in threads)
                elif priority:
                    for thread in threads:
                        set_priority(thread, priority)
                if priority:  # A real NSP never waits for a contender to give up a core.
                    with suppress(PermissionError):
                        set_priority(0, priority + 1)
                windows[name] += device.serve(min(n_left, TURN_WINDOWS))
                set_priority(0, 0)
    return windows, priority


def print_table(windows):
    print("| Loop | Median, µs | 99th percentile, µs | Windows | Missed ", end="")
    print("| Ours ÷ this, median | Ours ÷ this, 99th |\n" + "| --- " * 7 + "|")
    figures_us = {}
    for name, each in windows.items():
        answered_ns = [w.edge_ns - w.closed_ns for w in each if w.edge_ns]
        figures_us[name] = np.percentile(answered_ns or [np.nan], (50, 99)) / 1000
        cells = [f"{us:.0f}" for us in figures_us[name]]
        cells += len(each), len(each) - len(answered_ns)
        cells += (f"{ratio:.2f}" for ratio in figures_us[OURS] / figures_us[name])
        print(f"| {name}", *cells, sep=" | ", end=" |\n")


def print_spike_to_edge(windows):
    answered = [window for window in windows if window.edge_ns]
    spans_ns = {
        "a spike": [w.edge_ns - spike_ns for w in answered for spike_ns in w.spikes_ns],
        "a window's end": [w.edge_ns - w.end_ns for w in answered],
    }
    for start, each_ns in spans_ns.items():
        least, median, p99, most = np.percentile(each_ns, (0, 50, 99, 100)) / 1e6
        print(
            f"From {start} to the edge ({len(each_ns)}): {median:.1f} ms in the median, "
            f"{p99:.1f} at the 99th percentile, and {least:.1f} to {most:.1f} in all."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--windows", type=int, default=2000, help="for each loop, in each table")
    parser.add_argument("--priority", choices=("without", "with"), help="for one table only")
    options = parser.parse_args()
    if not shutil.which("redis-server"):
        raise SystemExit("Install redis-server first.")
    print(describe_machine())
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, leave)
    for wanted in [options.priority] if options.priority else ("without", "with"):
        os.environ["BMILOOP_REALTIME"] = "1" if wanted == "with" else "0"
        windows, priority = measure(options.windows)
        print(f"\nReal-time priority for all: {priority or 'none'}.\n")
        print_table(windows)
        for name, each in windows.items():
            if sum(not window.edge_ns for window in each) > MOST_MISSED * len(each):
                raise SystemExit(f"{name} missed too many windows for its figures to hold.")
        print_spike_to_edge(windows[OURS])
        sys.stdout.flush()


def leave(number, _):
    signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the tidying short
    raise SystemExit(128 + number)


if __name__ == "__main__":
    main()

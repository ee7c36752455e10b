"""Real-time priority, as the kernel reports it."""

import os
import subprocess
import sys

import pytest

# On one core, ZeroMQ's threads have not yet run when the socket is there.
HURRY_AT_ONCE = """
import os, pathlib, time, zmq
from bmiloop.graph.priority import hurry

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
for _ in range(20):
    with zmq.Context() as context, context.socket(zmq.PUB):
        hurry()
        time.sleep(0.01)
        for thread in pathlib.Path("/proc/self/task").iterdir():
            is_zmq = (thread / "comm").read_text().startswith("ZMQbg")
            print("zmq" if is_zmq else "ours", os.sched_getparam(int(thread.name)).sched_priority)
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
"""


@pytest.mark.parametrize(
    ("allowed", "expected"), [("1", {"ours 10", "zmq 11"}), ("0", {"ours 0", "zmq 0"})]
)
def test_threads_that_have_only_just_been_made_are_raised_too(allowed, expected):
    if sys.platform != "linux" or os.cpu_count() < 2 or subprocess.call(["chrt", "11", "true"]):
        pytest.skip("real-time priority cannot be had here")
    env = os.environ | {"BMILOOP_REALTIME": allowed}
    lines = subprocess.check_output([sys.executable, "-c", HURRY_AT_ONCE], env=env, text=True)
    assert set(lines.splitlines()) == expected

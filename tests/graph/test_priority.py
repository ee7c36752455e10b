"""What is asked of the kernel, which only a privileged user would be granted."""

import os
import sys
from pathlib import Path

import pytest
import zmq

from bmiloop.graph.priority import set_realtime_priority
from support.needs import require


@pytest.mark.parametrize("allowed", ["1", "0"])
def test_zeromq_s_threads_are_put_above_ours_even_if_they_are_new(allowed, monkeypatch):
    require(sys.platform == "linux", "Linux's scheduler")
    asked = {}
    monkeypatch.setenv("BMILOOP_REALTIME", allowed)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(os, "sched_setscheduler", lambda tid, _, to: asked.update({tid: to[0]}))
    with zmq.Context() as context, context.socket(zmq.PUB):
        set_realtime_priority()
        for thread in filter(None, asked):  # 0 stands for this one
            name = Path(f"/proc/self/task/{thread}/comm").read_text()
            assert asked[thread] == (11 if name.startswith("ZMQbg") else 10)
    assert set(asked.values()) == ({10, 11} if allowed == "1" else set())

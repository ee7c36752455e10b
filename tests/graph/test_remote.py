"""A rig, a source, a display and a console on different machines."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from support.cli import COMMAND, Run, bmiloop, sets, sql, wait_until
from support.reference import condition, read_trains

CONSOLE = """
import json, sys, time
from pathlib import Path
from bmiloop.graph.keys import remote_endpoints
from bmiloop.graph.sockets import connect, offer
from bmiloop.gui.model.feeds import open_feed

address, key, wrong = sys.argv[1:]
feed = open_feed(remote_endpoints(address, Path(key), "client"))
sent = False
while feed.loading or not feed.status or feed.status.threshold_hz != 12 or not feed.record.tick_ns:
    feed.refresh()
    if feed.status and not sent:
        sent = feed.send("threshold", "12") is None
    time.sleep(0.02)

# An intruder who knows the rig's public key, and one with no key at all.
import msgspec
from bmiloop.codec import encode
from bmiloop.graph.wire import Request
from bmiloop.messages import Command
ours, theirs = (remote_endpoints(address, Path(path), "client") for path in (key, wrong))
heard = 0
for keys in (theirs.client_keys, None):
    endpoints = msgspec.structs.replace(ours, client_keys=keys)
    sockets = [connect(endpoints, to=to) for to in ("view", "hub", "archive")]
    with sockets[0] as view, sockets[1] as hub, sockets[2] as archive:
        for socket, frame in ((hub, Request(1, 1e18, Command("note", "intruder"))), (archive, 0)):
            offer(socket, encode(frame))
        heard += view.poll(500) + hub.poll(0) + archive.poll(0)
print(json.dumps([list(feed.record.tick_ns), heard]))
feed.close()
"""


def ok(*words):
    return subprocess.run(words, capture_output=True).returncode == 0


@pytest.fixture
def machines():
    """Command prefixes for the rig and for another machine, and the rig's address.

    Where we may, they are two network namespaces on a cable of their own, and the other machine's
    monotonic clock differs too. Elsewhere they are this machine.
    """
    if sys.platform != "linux" or not (ok("unshare", "-n", "ip", "link") and ok("nsenter", "-V")):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        yield (), (), f"127.0.0.1:{port}"
        return
    with ExitStack() as stack:
        holders = []
        for _ in range(2):
            command = "unshare", "-n", "sh", "-c", "echo; exec sleep 120"
            holders.append(stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE)))
            stack.callback(holders[-1].kill)
            holders[-1].stdout.readline()
        rig, other = (("nsenter", "-n", "-t", str(holder.pid)) for holder in holders)
        cable = f"ip link add rig0 type veth peer name other0 netns {holders[1].pid}"
        assert ok(
            *rig, "sh", "-c", f"{cable}; ip addr add 192.0.2.1/24 dev rig0; ip link set rig0 up"
        )
        assert ok(*other, "sh", "-c", "ip addr add 192.0.2.2/24 dev other0; ip link set other0 up")
        clock = "unshare", "--time", "--monotonic", "86400"
        yield rig, (*other, *(clock if ok(*clock, "true") else ())), "192.0.2.1:5600"


def test_other_machines_join_with_the_key_and_not_without(machines, table, tmp_path):
    rig, other, place = machines
    for name in ("keys", "wrong"):
        bmiloop("keys", tmp_path / name)
    address, key = f"tcp://{place}", tmp_path / "keys/client.key"
    listen = "--listen", place, "--key", tmp_path / "keys/rig.key"
    with ExitStack() as stack:
        run = Run(
            tmp_path / "s",
            ["bmi-only", "--source", "remote", *listen, *sets({"target": "a"})],
            prefix=rig,
        )
        stack.callback(run.kill_all)
        wait_until(lambda: (run.folder / "live").exists())
        parts = []
        for words in (("send", "--source", table), ("display",)):
            command = [*other, COMMAND, *words, address, "--key", key]
            parts.append(
                subprocess.Popen(command, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})
            )
            stack.enter_context(parts[-1])
            stack.callback(parts[-1].kill)
        run.wait_for_ticks()
        wait_until(lambda: "remote display" in run.ask().unheard_s)
        command = [
            *other,
            sys.executable,
            "-P",
            "-c",
            CONSOLE,
            address,
            key,
            tmp_path / "wrong/client.key",
        ]
        ticks_ns, intruders_heard = json.loads(subprocess.check_output(command, timeout=60))
        assert ok(*other, COMMAND, "ctl", "--key", key, address, "stop")
        run.finish()
        assert [part.wait(20) for part in parts] == [0, 0]

    ticks = dict(sql(run.folder, "SELECT time_ns, count FROM ticks"))
    assert ticks == condition(read_trains(table)["a"], 0, max(ticks), 25)[0]
    assert ticks_ns == list(ticks)[: len(ticks_ns)]
    assert sql(run.folder, "SELECT name FROM commands") == [("threshold",), ("stop",)]
    assert intruders_heard == 0
    assert sql(
        run.folder, "SELECT max(latency_ns) < 5e9 AND min(latency_ns) > 0 FROM latencies"
    ) == [(1,)]


def test_the_rig_s_key_is_no_client_s(tmp_path):
    bmiloop("keys", tmp_path)
    done = bmiloop("ctl", "--key", tmp_path / "rig.key", "tcp://127.0.0.1:9", "status", status=2)
    assert "not a client.key" in done.stderr

"""A rig, a source and a viewer that reach each other over TCP."""

import os
import socket
import subprocess
from contextlib import ExitStack, closing
from time import monotonic

import psutil
import pytest
from msgspec.structs import replace

from bmiloop.codec import encode
from bmiloop.graph.follower import Follower
from bmiloop.graph.keys import remote_endpoints
from bmiloop.graph.remote_archive import RemoteArchive
from bmiloop.graph.sockets import connect, offer
from bmiloop.graph.wire import REMOTE_DISPLAY, Request
from bmiloop.gui.model.feeds import open_feed
from bmiloop.messages import Command, Tick
from support.cli import COMMAND, bmiloop, sets, sql, wait_until
from support.needs import require_qt
from support.reference import condition, read_trains


def three_free_ports():
    """The first of them. They lie below the range from which the system hands ports out."""
    for port in range(20_000 + os.getpid() % 3000 * 3, 32_000, 3):
        with ExitStack() as stack:
            try:
                for each in range(port, port + 3):
                    stack.enter_context(socket.create_server(("127.0.0.1", each)))
            except OSError:
                continue
            return port
    raise AssertionError("no ports are free")


def open_to_others(tmp_path):
    """The options that make a rig listen, and the address and key by which others reach it."""
    bmiloop("keys", tmp_path / "keys")
    place = f"127.0.0.1:{three_free_ports()}"
    listen = "--listen", place, "--key", tmp_path / "keys/rig.key"
    return listen, f"tcp://{place}", tmp_path / "keys/client.key"


def test_other_machines_join_with_the_key_and_not_without(start_run, table, tmp_path):
    listen, address, key = open_to_others(tmp_path)
    bmiloop("keys", tmp_path / "wrong")
    words = "bmi-only", "--source", "remote", *listen, *sets({"target": "a"})
    run = start_run(*words, env={"BMILOOP_TRANSPORT": "tcp"}, wait=False)
    wait_until(lambda: (run.folder / "live").exists() and run.ask())
    ours = remote_endpoints(address, key, "client")
    theirs = remote_endpoints(address, tmp_path / "wrong/client.key", "client")
    with ExitStack() as stack:
        send = stack.enter_context(
            subprocess.Popen([COMMAND, "send", "--source", table, address, "--key", key])
        )
        stack.callback(send.kill)
        # One who knows the rig's public key, and one with no key at all.
        strangers = [
            stack.enter_context(connect(replace(ours, client_keys=keys), to=to))
            for keys in (theirs.client_keys, None)
            for to in ("hub", "archive", "view")
        ]
        for stranger in strangers[0::3]:
            offer(stranger, encode(Request(1, 1e18, Command("note", "no key"))))
        for stranger in strangers[1::3]:
            offer(stranger, encode(0))
        run.wait_for_ticks()
        if os.name != "nt":  # Wine does not tell whose a socket is
            ports = run.children()["engine"].net_connections("inet")
            assert {p.laddr.ip for p in ports if p.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        archive = RemoteArchive(stack.enter_context(connect(ours, to="archive")), address)
        follower, seen = Follower(archive, stack.enter_context(connect(ours, to="view"))), []

        def has_followed():
            seen.extend(entry.time_ns for entry in follower.take() if isinstance(entry, Tick))
            return len(seen) > 10

        wait_until(has_followed)
        assert [stranger.poll(0) for stranger in strangers] == [0] * 6
        bmiloop("ctl", "--key", key, address, "stop")
        run.finish()
        assert send.wait(120) == 0

    ticks = dict(sql(run.folder, "SELECT time_ns, count FROM ticks"))
    assert ticks == condition(read_trains(table)["a"], 0, max(ticks), 25)[0]
    assert seen == list(ticks)[: len(seen)]
    assert sql(run.folder, "SELECT name FROM commands") == [("stop",)]


@pytest.mark.long
def test_a_display_on_another_machine_joins_and_ends_with_the_session(start_run, table, tmp_path):
    require_qt()
    listen, address, key = open_to_others(tmp_path)
    run = start_run("bmi-only", "--source", table, *listen, *sets({"target": "a"}))
    command = [COMMAND, "display", address, "--key", key]
    with ExitStack() as stack:
        display = stack.enter_context(
            subprocess.Popen(command, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})
        )
        stack.callback(display.kill)
        wait_until(lambda: (status := run.ask()) and REMOTE_DISPLAY in status.unheard_s)
        run.stop()
        assert display.wait(120) == 0


def test_the_rig_s_key_is_no_client_s(tmp_path):
    bmiloop("keys", tmp_path)
    done = bmiloop("ctl", "--key", tmp_path / "rig.key", "tcp://127.0.0.1:9", "status", status=2)
    assert "not a client.key" in done.stderr


@pytest.mark.long
def test_a_remote_source_gets_the_templates_and_a_remote_console_its_waveforms(
    start_run, shared, tmp_path
):
    first, second = sorted((shared / "data/raw-locust-tetrode").glob("*.raw"))
    layout, templates = sets({"raw.channels": 4, "raw.rate_hz": 15_000}), tmp_path / "mine.npz"
    bmiloop("templates", first, "--out", templates, *layout)
    listen, address, key = open_to_others(tmp_path)
    keys = sets({"target": "ch0#1", "detect.templates": templates})
    run = start_run("bmi-only", "--source", "remote", *listen, *layout, *keys, wait=False)
    wait_until(lambda: (run.folder / "live").exists() and run.ask())
    templates.unlink()
    with ExitStack() as stack:
        send = stack.enter_context(
            subprocess.Popen([COMMAND, "send", "--source", second, address, "--key", key])
        )
        stack.callback(send.kill)
        run.wait_for_ticks()
        feed = stack.enter_context(closing(open_feed(remote_endpoints(address, key, "client"))))

        def look_at_target():
            feed.refresh(monotonic())
            return (answer := feed.look(feed.target_units)) and answer.portraits

        (portrait,) = wait_until(look_at_target)
        assert feed.record.units[portrait.unit].name == "ch0#1"
        run.stop()
        assert send.wait(120) == 0

"""The private folder, when the temporary folder is cleaned."""

import shutil
import socket
from contextlib import closing

from msgspec.structs import replace
from zmq import EVENT_DISCONNECTED, EVENT_HANDSHAKE_SUCCEEDED, NOBLOCK
from zmq.utils.monitor import recv_monitor_message

from bmiloop.graph.keys import RIG, make_keys, remote_endpoints
from bmiloop.graph.private import PLAN, PrivateFolder, is_supervised
from bmiloop.graph.sockets import bind_again_if_deleted, connect, make_endpoints, serve
from support.needs import skip_on_windows

pytestmark = skip_on_windows("Windows lets nobody delete a file that is open")
PATIENCE_MS = 120_000


def test_the_folder_comes_back_with_its_plan_and_its_lock():
    with closing(PrivateFolder()) as private:
        private.keep(b"plan")
        shutil.rmtree(private.path)
        assert not is_supervised(private.path)
        private.keep(b"plan")
        assert is_supervised(private.path)
        assert (private.path / PLAN).read_bytes() == b"plan"
        assert private.path.stat().st_mode & 0o777 == 0o700
    assert not private.path.exists()


def _events_at(monitor, address):
    while monitor.poll(PATIENCE_MS):
        if (message := recv_monitor_message(monitor))["endpoint"] == address.encode():
            yield message["event"]


def test_a_socket_comes_back_and_other_machines_still_need_their_key(tmp_path):
    make_keys(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        hub_at, view_at = (f"tcp://127.0.0.1:{free.getsockname()[1]}" for free in (a, b))
    remote = replace(remote_endpoints(hub_at, tmp_path / "rig.key", RIG), view=view_at)
    with closing(PrivateFolder()) as private:
        local = make_endpoints(private.path)
        with serve(local, remote) as (hub, _):
            (private.path / "hub").unlink()
            bind_again_if_deleted(hub, local.hub)
            with connect(local) as client:
                client.send(b"local", NOBLOCK)
                assert hub.poll(PATIENCE_MS) and hub.recv_multipart()[1] == b"local"
            # Either side may refuse the other first, and both ways end in a disconnection.
            outcomes = EVENT_DISCONNECTED | EVENT_HANDSHAKE_SUCCEEDED
            with (
                hub.get_monitor_socket(outcomes) as monitor,
                connect(replace(remote, server_keys=None)),
            ):
                assert next(_events_at(monitor, hub_at)) == EVENT_DISCONNECTED
                hub.disable_monitor()

"""The clients' ends, against a hub that the test plays."""

from time import monotonic, sleep

import msgpack
import pytest
import zmq

from bmiloop.codec import encode
from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.graph import archive
from bmiloop.graph.client import Client
from bmiloop.graph.host import Host
from bmiloop.graph.wire import Reply
from bmiloop.messages import Command
from support.bench import protocol


@pytest.fixture
def ends():
    context = zmq.Context()
    sockets = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    yield sockets
    context.destroy(linger=0)


@pytest.mark.timeout(20)
def test_a_socket_that_takes_nothing_gives_an_error_and_no_hang(ends, monkeypatch):
    """ZeroMQ can leave a socket so, once the rig has refused its key."""
    monkeypatch.setattr(archive, "_PATIENCE_S", 0)
    with pytest.raises(BmiloopError, match="No session answers"):
        archive.RemoteArchive(ends[0], "tcp://127.0.0.1:9")


def test_a_console_that_stalled_does_not_send_commands_that_have_expired(ends):
    (ours, hub), ahead_s = ends, 86_400
    hub.bind("inproc://hub")
    ours.connect("inproc://hub")
    client, status = Client(ours), Host(Engine(protocol(target="a"), 0), {}).status()
    for stall_s in (0, 1):
        number = client.send()
        hub.recv()
        hub.send(encode(Reply(number, status, monotonic() + ahead_s, {}, "done", "")))
        sleep(stall_s)
        assert len(client.take_replies()) == 1
    sent_s = monotonic() + ahead_s
    client.send(Command("pause"), timeout_s=1)
    assert sent_s + 0.5 < msgpack.unpackb(hub.recv())["expires_s"] <= monotonic() + ahead_s + 1

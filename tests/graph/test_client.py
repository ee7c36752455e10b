"""The clients' ends of the wire."""

import msgpack
import pytest
import zmq

from bmiloop.codec import encode
from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.graph import remote_archive
from bmiloop.graph.client import Requests
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.graph.wire import Reply
from bmiloop.messages import Command
from support.bench import protocol


def test_a_socket_that_takes_nothing_gives_an_error_and_no_hang(monkeypatch):
    """ZeroMQ can leave a socket so, once the rig has refused its key."""
    monkeypatch.setattr(remote_archive, "_PATIENCE_S", 0)
    with (
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
        pytest.raises(BmiloopError, match="No session answers"),
    ):
        remote_archive.RemoteArchive(socket, "tcp://127.0.0.1:9")


def test_a_command_expires_by_the_engine_s_clock_even_if_the_console_has_stalled():
    requests, ahead_s = Requests(), 86_400
    status = StatusBoard(Engine(protocol(), 0)).status()
    for sent_s, read_s in ((10, 10), (11, 15)):
        requests.pack(None, 3, sent_s)
        requests.unpack(encode(Reply(requests.number, status, sent_s + ahead_s, {})), read_s)
    request = msgpack.unpackb(requests.pack(Command("pause"), timeout_s=1, now_s=20))
    assert request["expires_s"] == ahead_s + 21

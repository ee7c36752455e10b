"""Sockets that only this user, on this machine, can reach.

Where Unix sockets exist they sit in a folder that only the user can enter. Elsewhere the graph
uses loopback TCP with CURVE, and the keys sit in that folder.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

import zmq
from msgspec import Struct

Socket: TypeAlias = zmq.Socket[bytes]

_MAX_UNIX_PATH = 100
_MAX_FRAME_BYTES = 64 << 20


class Keys(Struct, frozen=True):
    public: bytes
    secret: bytes


class Endpoints(Struct, frozen=True):
    hub: str  # the engine's ROUTER, for sources, the recorder and commands
    view: str  # the engine's PUB, for viewers, who may drop
    server_keys: Keys | None = None
    client_keys: Keys | None = None


def make_endpoints(private: Path) -> Endpoints:
    wants_tcp = os.name == "nt" or os.environ.get("BMILOOP_TRANSPORT") == "tcp"
    if not wants_tcp and zmq.has("ipc") and len(os.fsencode(private / "view")) <= _MAX_UNIX_PATH:
        return Endpoints(f"ipc://{private / 'hub'}", f"ipc://{private / 'view'}")
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        hub, view = (f"tcp://127.0.0.1:{free.getsockname()[1]}" for free in (a, b))
    return Endpoints(hub, view, Keys(*zmq.curve_keypair()), Keys(*zmq.curve_keypair()))


@contextmanager
def serve(endpoints: Endpoints) -> Iterator[tuple[Socket, Socket]]:
    """Bind the hub and the view."""
    with zmq.Context() as context, ExitStack() as stack:
        if endpoints.client_keys:
            from zmq.auth.thread import ThreadAuthenticator

            doorman = ThreadAuthenticator(context)
            doorman.start()
            stack.callback(doorman.stop)
            doorman.configure_curve_callback("*", _OnlyKey(endpoints.client_keys.public))
        hub = stack.enter_context(context.socket(zmq.ROUTER))
        view = stack.enter_context(context.socket(zmq.PUB))
        hub.router_handover = True  # a restarted process takes over its predecessor's name
        for server, address in ((hub, endpoints.hub), (view, endpoints.view)):
            server.linger, server.maxmsgsize = 300, _MAX_FRAME_BYTES
            if endpoints.server_keys:
                server.curve_secretkey, server.curve_server = endpoints.server_keys.secret, True
            server.bind(address)
        yield hub, view


@contextmanager
def connect(endpoints: Endpoints, name: str = "", *, view: bool = False) -> Iterator[Socket]:
    """Join the hub, under a name if the engine must be able to write first; or watch the view."""
    with zmq.Context() as context, context.socket(zmq.SUB if view else zmq.DEALER) as client:
        client.linger, client.reconnect_ivl = 0, 20
        if name:
            client.routing_id = name.encode()
        if endpoints.server_keys and endpoints.client_keys:
            client.curve_serverkey = endpoints.server_keys.public
            client.curve_publickey = endpoints.client_keys.public
            client.curve_secretkey = endpoints.client_keys.secret
        if view:
            client.subscribe(b"")
        client.connect(endpoints.view if view else endpoints.hub)
        yield client


def drain(client: Socket, most: int = 1000) -> Iterator[bytes]:
    """The frames that have already arrived."""
    for _ in range(most):
        try:
            yield client.recv(zmq.NOBLOCK)
        except zmq.Again:
            return


class _OnlyKey:
    def __init__(self, public: bytes) -> None:
        self._public = public

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._public

"""Sockets that only this user on this machine can reach, or whoever was given a key.

Where Unix sockets exist they sit in a folder that only the user can enter. Elsewhere the graph
uses loopback TCP with CURVE, and the keys sit in that folder.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeAlias

import zmq
from msgspec import Struct

from bmiloop.errors import BmiloopError
from bmiloop.graph.doorkeeper import admitting

Socket: TypeAlias = zmq.Socket[bytes]

_MAX_UNIX_PATH = 100
_MAX_FRAME_BYTES = 64 << 20
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # Arithmetic on their enums is slow.


class Keys(Struct, frozen=True):
    """A CURVE key pair. The secret is empty if it is the other side's."""

    public: bytes
    secret: bytes


class Endpoints(Struct, frozen=True):
    """Where a session's sockets are, and the keys to them."""

    hub: str  # the engine's ROUTER, for sources, the recorder and commands
    view: str  # the engine's PUB, for viewers, who may drop
    server_keys: Keys | None = None
    client_keys: Keys | None = None
    archive: str = ""  # the supervisor's ROUTER, for other machines


def make_endpoints(private: Path) -> Endpoints:
    """Choose the addresses for a session on this machine."""
    wants_tcp = os.name == "nt" or os.environ.get("BMILOOP_TRANSPORT") == "tcp"
    if not wants_tcp and zmq.has("ipc") and len(os.fsencode(private / "view")) <= _MAX_UNIX_PATH:
        return Endpoints(f"ipc://{private / 'hub'}", f"ipc://{private / 'view'}")
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        hub, view = (f"tcp://127.0.0.1:{free.getsockname()[1]}" for free in (a, b))
    return Endpoints(hub, view, Keys(*zmq.curve_keypair()), Keys(*zmq.curve_keypair()))


@contextmanager
def serve(local: Endpoints, remote: Endpoints | None) -> Iterator[tuple[Socket, Socket]]:
    """Bind the hub and the view."""
    every = [local, remote] if remote else [local]
    with (
        _guarded(every) as context,
        context.socket(zmq.ROUTER) as hub,
        context.socket(zmq.PUB) as view,
    ):
        hub.router_handover = True  # a restarted process takes over its predecessor's name
        for endpoints in every:
            _bind(hub, endpoints.hub, endpoints)
            _bind(view, endpoints.view, endpoints)
        yield hub, view


def bind_again_if_deleted(server: Socket, address: str) -> None:
    """Make a Unix socket's file anew if it is gone. Those who are connected stay so."""
    if address.startswith("ipc://") and not Path(address.removeprefix("ipc://")).exists():
        with suppress(zmq.ZMQError):
            server.curve_server = False  # It may last have been bound for other machines.
            server.bind(address)


@contextmanager
def serve_one(remote: Endpoints) -> Iterator[Socket]:
    """Bind the archive."""
    with _guarded([remote]) as context, context.socket(zmq.ROUTER) as archive:
        _bind(archive, remote.archive, remote)
        yield archive


@contextmanager
def _guarded(every: list[Endpoints]) -> Iterator[zmq.Context[Socket]]:
    with zmq.Context() as context, ExitStack() as stack:
        if publics := {
            endpoints.client_keys.public for endpoints in every if endpoints.client_keys
        }:
            stack.enter_context(admitting(context, publics))
        yield context


def _bind(server: Socket, address: str, endpoints: Endpoints) -> None:
    """Bind one address. It keeps these keys even if the socket is then bound with others."""
    server.linger, server.maxmsgsize = 300, _MAX_FRAME_BYTES
    if endpoints.server_keys:
        server.curve_secretkey, server.curve_server = endpoints.server_keys.secret, True
    try:
        server.bind(address)
    except zmq.ZMQError as error:
        raise BmiloopError(
            f"Cannot listen on {address}: {os.strerror(error.errno or 0)}. Give --listen an "
            "address of this machine, with three free ports in a row."
        ) from None


@contextmanager
def connect(
    endpoints: Endpoints, name: str = "", *, to: Literal["hub", "view", "archive"] = "hub"
) -> Iterator[Socket]:
    """Join the hub, under a name if the engine must be able to write first; or watch the view."""
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB if to == "view" else zmq.DEALER) as client,
    ):
        client.linger, client.reconnect_ivl = 0, 20
        if name:
            client.routing_id = name.encode()
        if endpoints.server_keys and endpoints.client_keys:
            client.curve_serverkey = endpoints.server_keys.public
            client.curve_publickey = endpoints.client_keys.public
            client.curve_secretkey = endpoints.client_keys.secret
        if to == "view":
            client.subscribe(b"")
        client.connect(getattr(endpoints, to))
        yield client


def has_frame(client: Socket) -> bool:
    """Whether a frame has arrived."""
    return bool(int(client.get(_EVENTS)) & _POLLIN)


def offer(client: Socket, frame: bytes) -> None:
    """Send, or drop: a socket whose peer is gone, or has refused its key, could wait for ever."""
    with suppress(zmq.Again):
        client.send(frame, zmq.NOBLOCK)


def drain(client: Socket, most: int = 1000) -> Iterator[bytes]:
    """The frames that have already arrived."""
    for _ in range(most):
        try:
            yield client.recv(zmq.NOBLOCK)
        except zmq.Again:
            return

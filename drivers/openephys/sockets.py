"""The plugin's two ports: data on one, and heartbeats on the next."""

import json
from typing import NamedTuple
from uuid import uuid4

import zmq

_MOST_QUEUED = 20_000  # messages: a second of 384 channels
_MAX_FRAME_BYTES = 1 << 20
_PROBE_MS = 300
_GREETING = json.dumps({"application": "bmiloop", "uuid": str(uuid4()), "type": "heartbeat"})
# The plugin expects a REQ socket, which could send nothing more until it had an answer. A DEALER
# has no such rule, and looks the same to the plugin if it sends an empty frame first.
_HEARTBEAT = [b"", _GREETING.encode()]


class _Pair(NamedTuple):
    """One connection to each port."""

    data: zmq.Socket[bytes]
    heartbeats: zmq.Socket[bytes]


class Sockets:
    """Connects at its first use, in the background. Only `receive` and the probe ever wait."""

    def __init__(self, host: str, port: int) -> None:
        self._host = host
        self._port = port
        self._context = zmq.Context()
        self._pair: _Pair | None = None

    def receive(self, wait_ms: int) -> list[bytes] | None:
        """Give the frames of the next message, if one comes in time."""
        data = self._connected().data
        if wait_ms and not data.poll(wait_ms):
            return None
        return _receive_now(data)

    def send_heartbeat(self) -> bool:
        """Give False if the plugin is not there to take it."""
        return _send_heartbeat(self._connected().heartbeats)

    def receive_answer(self) -> bool:
        """Whether an answer to a heartbeat was waiting."""
        return _receive_now(self._connected().heartbeats) is not None

    def hang_up(self) -> None:
        """Drop all that is queued, here and in the plugin. The next use connects anew."""
        for socket in self._pair or ():
            socket.close()
        self._pair = None

    def is_heartbeat_port(self) -> bool:
        """Probe for a common mistake: whether the port given for data answers heartbeats."""
        with self._connect(zmq.DEALER, self._port) as probe:
            if not probe.poll(_PROBE_MS, zmq.POLLOUT):
                return False
            return _send_heartbeat(probe) and bool(probe.poll(_PROBE_MS))

    def close(self) -> None:
        """Close every socket, without waiting for what is unsent."""
        self._context.destroy(linger=0)

    def _connected(self) -> _Pair:
        if self._pair is None:
            data = self._connect(zmq.SUB, self._port)
            self._pair = _Pair(data, self._connect(zmq.DEALER, self._port + 1))
        return self._pair

    def _connect(self, kind: int, port: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.maxmsgsize = _MAX_FRAME_BYTES
        socket.rcvhwm = _MOST_QUEUED
        if kind == zmq.SUB:
            # One counter numbers every kind of message, so a loss shows only if we take them all.
            socket.subscribe(b"")
        else:
            socket.immediate = True  # so that heartbeats do not pile up for an absent plugin
        try:
            socket.connect(f"tcp://{self._host}:{port}")
        except zmq.ZMQError:
            socket.close()
            raise
        return socket


def _receive_now(socket: zmq.Socket[bytes]) -> list[bytes] | None:
    try:
        return socket.recv_multipart(zmq.NOBLOCK)
    except zmq.Again:
        return None


def _send_heartbeat(socket: zmq.Socket[bytes]) -> bool:
    try:
        socket.send_multipart(_HEARTBEAT, zmq.NOBLOCK)
    except zmq.Again:
        return False
    return True

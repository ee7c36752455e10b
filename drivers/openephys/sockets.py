"""The plugin's two ports: data on one, and heartbeats on the next."""

import json
from contextlib import suppress
from time import monotonic
from uuid import uuid4

import zmq

_MOST_QUEUED = 20_000  # a second of 384 channels
_MAX_FRAME_BYTES = 1 << 20
_BEAT_EVERY_S = 2
_ANSWER_LASTS_S = 5
_PROBE_MS = 300
_GREETING = json.dumps({"application": "bmiloop", "uuid": str(uuid4()), "type": "heartbeat"})
# A DEALER that adds the empty frame itself is a REQ that never has to wait for its answer.
_HEARTBEAT = [b"", _GREETING.encode()]


class Sockets:
    """ZeroMQ connects in the background, so only `receive` and `is_heartbeat_port` wait."""

    def __init__(self, host: str, port: int) -> None:
        self._host = host
        self._port = port
        self._context = zmq.Context()
        self._open: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._beat_at_s = 0.0
        self._answered_until_s = 0.0

    @property
    def plugin_answers(self) -> bool:
        return monotonic() < self._answered_until_s

    def receive(self, wait_ms: int) -> list[bytes] | None:
        if self._open is None:
            self._open = (
                self._connect(zmq.SUB, self._port),
                self._connect(zmq.DEALER, self._port + 1),
            )
        data, heart = self._open
        if monotonic() >= self._beat_at_s:
            self._beat(heart)
        try:
            return data.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            self._hear_answer(heart)
            return data.recv_multipart() if data.poll(wait_ms) else None

    def hang_up(self) -> None:
        """Drop all that is queued, here and in the plugin. The next `receive` connects anew."""
        for socket in self._open or ():
            socket.close()
        self._open, self._beat_at_s = None, 0.0

    def is_heartbeat_port(self) -> bool:
        with self._connect(zmq.DEALER, self._port) as probe:
            if not probe.poll(_PROBE_MS, zmq.POLLOUT):
                return False
            self._beat(probe)
            return bool(probe.poll(_PROBE_MS))

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _connect(self, kind: int, port: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.linger, socket.maxmsgsize, socket.rcvhwm = 0, _MAX_FRAME_BYTES, _MOST_QUEUED
        if kind == zmq.SUB:
            socket.subscribe(b"")  # one counter numbers all kinds, so loss shows only among all
        else:
            socket.immediate = True  # heartbeats do not pile up for an absent plugin
        try:
            socket.connect(f"tcp://{self._host}:{port}")
        except zmq.ZMQError:
            socket.close()
            raise
        return socket

    def _beat(self, heart: zmq.Socket[bytes]) -> None:
        with suppress(zmq.Again):
            heart.send_multipart(_HEARTBEAT, zmq.NOBLOCK)
            self._beat_at_s = monotonic() + _BEAT_EVERY_S

    def _hear_answer(self, heart: zmq.Socket[bytes]) -> None:
        with suppress(zmq.Again):
            heart.recv_multipart(zmq.NOBLOCK)
            self._answered_until_s = monotonic() + _ANSWER_LASTS_S

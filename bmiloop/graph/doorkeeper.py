"""Admit only the clients whose CURVE keys are known, by ZeroMQ's authentication protocol (ZAP).

pyzmq's own authenticator runs on asyncio, which on Windows cannot watch a socket without tornado.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from threading import Event, Thread

import zmq
from zmq.utils import z85

_ADDRESS = "inproc://zeromq.zap.01"  # where every socket of a context asks
_WAKE_MS = 50


@contextmanager
def admitting(
    context: zmq.Context[zmq.Socket[bytes]], publics: Collection[bytes]
) -> Iterator[None]:
    """Let these public keys, and no others, connect to the context's CURVE sockets."""
    keys, done = set(map(z85.decode, publics)), Event()

    def answer(door: zmq.Socket[bytes]) -> None:
        while not done.is_set():
            if door.poll(_WAKE_MS):
                version, number, _, _, _, mechanism, *shown = door.recv_multipart()
                is_known = mechanism == b"CURVE" and shown[0] in keys
                verdict = (b"200", b"OK") if is_known else (b"400", b"Unknown key")
                door.send_multipart([version, number, *verdict, b"", b""])

    with context.socket(zmq.REP) as door:
        door.linger = 0
        door.bind(_ADDRESS)  # before anything listens: with nobody to ask, ZeroMQ admits any key
        (thread := Thread(target=answer, args=[door], name="key check")).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

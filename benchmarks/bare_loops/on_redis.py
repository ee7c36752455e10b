"""XADD and a blocking XREAD: `on_redis.py source|engine PORT SOCKET_PATH`.

It uses redis-py's bare connection, which spares it the client's pool, retries and callbacks.
"""

import sys
import time
from pathlib import Path

from job import Engine, Source
from redis import UnixDomainSocketConnection


def connect(path):
    while not Path(path).exists():  # the server starts beside us
        time.sleep(0.05)
    return UnixDomainSocketConnection(path=path, socket_timeout=None, protocol=2)


def run_source(port, path):
    redis = connect(path)
    for message in Source(port):
        redis.send_command(b"XADD", b"spikes", b"*", b"batch", message)
        redis.read_response()


def run_engine(port, path):
    redis, engine, last_id = connect(path), Engine(port), b"$"
    while True:
        redis.send_command(b"XREAD", b"BLOCK", b"0", b"STREAMS", b"spikes", last_id)
        ((_, entries),) = redis.read_response()
        for _, (_, message) in entries:
            engine.take(message)
        last_id = entries[-1][0]


if __name__ == "__main__":
    {"source": run_source, "engine": run_engine}[sys.argv[1]](*sys.argv[2:])

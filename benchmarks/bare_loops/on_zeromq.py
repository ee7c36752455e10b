"""PUSH and PULL over ipc: `on_zeromq.py source|engine PORT SOCKET_PATH`."""

import sys

import zmq
from job import Engine, Source


def run_source(port, path):
    push = zmq.Context.instance().socket(zmq.PUSH)
    push.connect(f"ipc://{path}")
    for message in Source(port):
        push.send(message)


def run_engine(port, path):
    pull, engine = zmq.Context.instance().socket(zmq.PULL), Engine(port)
    pull.bind(f"ipc://{path}")
    while True:
        engine.take(pull.recv())


if __name__ == "__main__":
    {"source": run_source, "engine": run_engine}[sys.argv[1]](*sys.argv[2:])

"""No transport at all: `in_one_process.py DEVICE_PORT CLIENT_PORT`."""

import sys

from job import Engine, Source


def main(device_port, client_port):
    engine = Engine(device_port)
    for message in Source(client_port):
        engine.take(message)


if __name__ == "__main__":
    main(*sys.argv[1:])

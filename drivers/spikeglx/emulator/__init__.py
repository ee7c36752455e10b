"""`bmiloop emulate spikeglx`: the sockets and clock around `Server` and its `Worker`s."""

import os
import select
import socket
from contextlib import suppress

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.detection.voltage import number_electrodes
from bmiloop.errors import BmiloopError
from bmiloop.host_clock import monotonic_ns
from bmiloop.rig.addresses import names_driver
from bmiloop.rig.emulation import Emulation

from ..address import DEFAULT_PORT, Endpoint, locate
from ..link import resolve
from .model import ModelOptions
from .server import Server
from .worker import Worker

_LONGEST_WAIT_NS = 50 * NS_PER_MS
_MOST_CLIENTS = 64


def serve(emulation: Emulation) -> None:
    """Serve any source as SpikeGLX would, over TCP and in real time, until the source ends."""
    address = emulation.only_address(f"spikeglx://127.0.0.1:{DEFAULT_PORT}")
    endpoint, options = locate(address, ModelOptions)
    server, source = Server(emulation, options), emulation.source.setup.address
    run, workers = server.run, dict[socket.socket, Worker]()
    with _listen(endpoint) as listener:
        if (names := run.probe.electrodes) != number_electrodes(len(names)):
            emulation.say(f"Channels are counted from 0, so {names[0]} is ch0.")
        emulation.say("Serving {} as spikeglx://{}:{}".format(source, *endpoint))
        # A recording waits for the first fetch, so that a session has all of it, as a replay does.
        if names_driver(source):
            run.begin(monotonic_ns())
        try:
            while not run.is_over(now_ns := monotonic_ns()):
                read_ns = run.next_read_ns(now_ns)
                _serve_clients(listener, workers, server, read_ns)
                if read_ns is not None and monotonic_ns() >= read_ns:
                    run.advance(monotonic_ns())
                    run.read_source()
        finally:
            for client in workers:
                client.close()
    emulation.say("The source ended.")


def _listen(endpoint: Endpoint) -> socket.socket:
    try:
        listener = socket.create_server(resolve(endpoint))
    except OSError as error:
        raise BmiloopError(
            "Cannot serve spikeglx://{}:{}: ".format(*endpoint)
            + f"{os.strerror(error.errno or 0)}. Close whatever has the port, such as SpikeGLX or "
            "another emulator, or give another --address on this machine."
        ) from None
    listener.setblocking(False)
    return listener


def _serve_clients(
    listener: socket.socket,
    workers: dict[socket.socket, Worker],
    server: Server,
    until_ns: int | None,
) -> None:
    """Wait until there is something to do, and give each client one turn."""
    now_ns = monotonic_ns()
    writers = [client for client, worker in workers.items() if worker.outbox]
    wakes_ns = (worker.wake_ns for worker in workers.values() if not worker.outbox)
    wait_ns = min([now_ns + _LONGEST_WAIT_NS, *filter(None, (until_ns, *wakes_ns))]) - now_ns
    readable = select.select([listener, *workers], writers, [], max(wait_ns, 0) / NS_PER_S)[0]
    for client, worker in list(workers.items()):
        if not _take_turn(client, worker, client in readable):
            del workers[client]
            client.close()
    if listener in readable:
        with suppress(OSError):  # The client has gone again.
            client, _ = listener.accept()
            if len(workers) == _MOST_CLIENTS:
                client.close()
                return
            workers[client] = Worker(server, monotonic_ns())
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _take_turn(client: socket.socket, worker: Worker, is_readable: bool) -> bool:
    """Say whether the connection stays open."""
    data = None
    try:
        if is_readable:
            worker.take(data := client.recv(65_536))
    except OSError:
        return False
    worker.work(monotonic_ns())
    try:
        if worker.outbox:
            with suppress(BlockingIOError):
                del worker.outbox[: client.send(worker.outbox)]
    except OSError:
        return False
    # A client that has hung up is still obeyed to the end of what it sent.
    has_left = data == b"" and worker.wake_ns is None
    return not (has_left or worker.hangs_up(monotonic_ns()))

"""Two units, each in a process of its own: `on_ezmsg.py DEVICE_PORT CLIENT_PORT EARLY_MS`."""

import asyncio
import sys

import ezmsg.core as ez
from ezmsg.core.graphserver import GraphService
from job import HOST, Engine, Source


class Port(ez.Settings):
    port: str
    early_ms: int = 0


class SourceUnit(ez.Unit):
    SETTINGS = Port
    OUTPUT = ez.OutputStream(bytes)

    @ez.publisher(OUTPUT)
    async def publish(self):
        source = Source(self.SETTINGS.port, self.SETTINGS.early_ms)
        loop = asyncio.get_running_loop()
        source.socket.setblocking(False)
        while True:
            if message := source.take(await loop.sock_recv(source.socket, 65536)):
                yield self.OUTPUT, message


class EngineUnit(ez.Unit):
    SETTINGS = Port
    INPUT = ez.InputStream(bytes)

    async def initialize(self):
        self._engine = Engine(self.SETTINGS.port)

    @ez.subscriber(INPUT)
    async def take(self, message):
        self._engine.take(message)


def main(device_port, client_port, early_ms):
    source, engine = SourceUnit(Port(client_port, int(early_ms))), EngineUnit(Port(device_port))
    # A server of our own: by default ezmsg would join any that is running.
    server = GraphService((HOST, 0)).create_server()
    try:
        ez.run(
            components={"SOURCE": source, "ENGINE": engine},
            connections=[(source.OUTPUT, engine.INPUT)],
            process_components=[source, engine],
            graph_address=server.address,
        )
    finally:
        server.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])

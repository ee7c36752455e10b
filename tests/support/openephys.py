"""A stand-in for the Open Ephys GUI's ZMQ Interface plugin."""

import json
import struct
from threading import Event, Thread

import zmq

from support.reference import S

RATE_HZ = 30_000
BLOCK = 640
BLOCK_NS = BLOCK * S // RATE_HZ
HELD_BACK = 100  # the Spike Detector finds the spikes of a block's last samples with the next


class Plugin:
    """Makes the messages. `trains` gives each (electrode, sorted id) its period in samples."""

    def __init__(self, trains):
        self.trains = trains
        self.stream, self.detector, self.channels = "probe", 101, 2
        self.acquiring = True
        self.loop_samples = None  # GUI 1.0's File Reader counts from 0 again after so many
        self.number, self.sample = 0, 3_000_000_007
        self.outbox = []

    def send(self, envelope, header, payload):
        self.number += 1
        header = {"message_num": self.number, "timestamp": 1_700_000_000_000, **header}
        self.outbox.append([envelope, json.dumps(header).encode(), payload])

    def send_spike(self, electrode, sorted_id, sample, payload=bytes(160), channels=1):
        spike = {"stream": self.stream, "source_node": self.detector, "electrode": electrode}
        spike |= {"sample_num": sample, "num_channels": channels, "num_samples": 40}
        spike |= {"sorted_id": sorted_id, "threshold": [-50.0]}
        self.send(b"EVENT\0", {"type": "spike", "spike": spike}, payload)

    def send_ttl(self, line, state, word, node=100):
        content = {"stream": self.stream, "source_node": node, "type": 3, "sample_num": self.sample}
        header = {"type": "event", "content": content, "data_size": 10}
        self.send(b"EVENT\0", header, struct.pack("<BBQ", line, state, word))

    def next_block(self):
        """Give all that is sent up to the end of the next block."""
        if self.acquiring:
            self._send_block()
        messages, self.outbox = self.outbox, []
        return messages

    def _send_block(self):
        start = max(self.sample - HELD_BACK, 0)
        for (electrode, sorted_id), period in self.trains.items():
            for sample in range(start + -start % period, self.sample + BLOCK - HELD_BACK, period):
                self.send_spike(electrode, sorted_id, sample)
        for channel in range(self.channels):
            content = {"stream": self.stream, "channel_num": channel, "num_samples": BLOCK}
            content |= {"sample_num": self.sample, "sample_rate": float(RATE_HZ)}
            header = {"type": "data", "content": content, "data_size": 4 * BLOCK}
            self.send(b"DATA\0", header, bytes(4 * BLOCK))
        self.sample += BLOCK
        if self.loop_samples and self.sample >= self.loop_samples:
            self.sample = 0


class ServedPlugin:
    """Publishes a plugin's messages on loopback from a thread, and answers heartbeats."""

    def __init__(self, plugin):
        self.plugin, self.heartbeats = plugin, []
        self._context = zmq.Context()
        self._bind()
        self._stopping = Event()
        self._thread = Thread(target=self._run)
        self._thread.start()

    def close(self):
        self._stopping.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _bind(self):
        """Three ports in a row, so that a client aimed one too high still reaches only us."""
        while True:
            sockets = [self._context.socket(kind) for kind in (zmq.PUB, zmq.REP, zmq.PULL)]
            self.port = sockets[0].bind_to_random_port("tcp://127.0.0.1", 20_000, 30_000)
            try:
                for above in (1, 2):
                    sockets[above].bind(f"tcp://127.0.0.1:{self.port + above}")
            except zmq.ZMQError:
                for socket in sockets:
                    socket.close()
            else:
                self._data, self._heart, self._spare = sockets
                return

    def _run(self):
        while not self._stopping.wait(BLOCK_NS / S):
            if self._heart.poll(0):
                self.heartbeats.append(self._heart.recv_json())
                self._heart.send(b"heartbeat received")
            for frames in self.plugin.next_block():
                self._data.send_multipart(frames)

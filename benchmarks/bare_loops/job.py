"""The job that every bare loop does, so that they differ in their transport alone.

The source parses protocol 4.1, and passes on every spike and the clock once in each 10 ms slice.
As our driver does, it sends one more batch 2 ms before a window closes, so that the batch which
closes it is small and finds the code warm.

The engine counts the target's spikes in the window at each tick, and sets the output high if there
are enough, and low at the next slice. There is no handshake, check for loss, gate or log.
Times stay in the device's samples.
"""

import socket
from array import array
from bisect import bisect_left
from struct import Struct

GUARD_MS, EARLY_MS, SLICE_MS, STEP_MS, WINDOW_MS = 5, 2, 10, 100, 400
TARGET_CHANNEL, TARGET_UNIT, LEAST_SPIKES = 10, 1, 1
ELECTRODES = 96
HOST = "127.0.0.1"

_GUARD, _SLICE, _STEP, _WINDOW = (30 * ms for ms in (GUARD_MS, SLICE_MS, STEP_MS, WINDOW_MS))
_TARGET = TARGET_CHANNEL << 8 | TARGET_UNIT
_HEADER = Struct("<QHHH2x")
_SYSTEM, _SET_OUTPUT = 0x8000, 0xDD
_OUTPUT_CHANNEL = ELECTRODES + 18  # after 16 analog inputs and the digital one


class Source:
    def __init__(self, port, early_ms=EARLY_MS):
        self._early = 30 * early_ms
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((HOST, int(port)))
        self._batch = array("q")
        self._due = 0

    def take(self, datagram):
        """If a batch is due: each spike's time and unit, and then the watermark."""
        batch, unpack = self._batch, _HEADER.unpack_from
        offset, size, watermark = 0, len(datagram), 0
        while offset < size:
            time, channel, unit, words = unpack(datagram, offset)
            offset += 16 + 4 * words
            if not channel:
                watermark = time - _GUARD
            elif channel <= ELECTRODES:
                batch.append(time)
                batch.append(channel << 8 | unit)
        if watermark <= 0 or watermark < self._due:
            return None
        batch.append(watermark)
        self._batch, self._due = array("q"), (watermark // _SLICE + 1) * _SLICE
        if self._due % _STEP == 0 and watermark < self._due - self._early:
            self._due -= self._early
        return batch.tobytes()

    def __iter__(self):
        while True:
            if message := self.take(self.socket.recv(65536)):
                yield message


class Engine:
    def __init__(self, port):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.connect((HOST, int(port)))
        head = _HEADER.pack(1, _SYSTEM, _SET_OUTPUT, 1)
        self._low, self._high = (head + Struct("<HH").pack(_OUTPUT_CHANNEL, n) for n in (0, 1))
        self._times = []
        self._tick = 0
        self._is_high = False

    def take(self, message):
        batch, times = array("q", message), self._times
        tick = batch.pop() // _STEP * _STEP
        times += [batch[n - 1] for n in range(1, len(batch), 2) if batch[n] == _TARGET]
        if self._is_high:
            self._socket.send(self._low)
            self._is_high = False
        if tick > self._tick:
            first = bisect_left(times, tick - _WINDOW)
            if bisect_left(times, tick) - first >= LEAST_SPIKES:
                self._socket.send(self._high)
                self._is_high = True
            self._tick = tick
            del times[:first]

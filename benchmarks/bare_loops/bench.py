"""The NSP that a contender faces, and its stopwatch."""

import select
import socket
import struct
import time
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.drivers.cerebus.emulator.model import ARM_RANGES, ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import WAVEFORM_NS, Edge, Nsp

from .job import ELECTRODES, GUARD_MS, HOST, STEP_MS, TARGET_CHANNEL, TARGET_UNIT

RATE_HZ = 20
_STEP_NS = STEP_MS * NS_PER_MS
_PATTERN_MS = 30_000
_ARM = [0] * len(ARM_RANGES)
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")


class Window(NamedTuple):
    """The times of one window. They are on the wall clock, since the kernel's stamps are."""

    spikes_ns: list[int]  # those of the target that no earlier window had
    end_ns: int
    closed_ns: int  # just before the datagram that closes it was sent, a guard after its end
    edge_ns: int | None  # None if the output had not gone high before the next window's end


class Device:
    """An NSP whose clock follows the host's."""

    def __init__(self):
        units = [(channel + 1, TARGET_UNIT) for channel in range(ELECTRODES)]
        self._nsp = Nsp(ModelOptions(version="4.1", electrodes=ELECTRODES), units, arm=False)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.bind((HOST, 0))
        self.port = self._socket.getsockname()[1]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
            spare.bind((HOST, 0))
            self.client_port = spare.getsockname()[1]
        self._pattern = _draw_spikes()
        self._now_ms = 10 * STEP_MS
        self._origin_ns = time.time_ns() - self._now_ms * NS_PER_MS
        self._spikes_ns = []
        self.highs_ns = []

    def serve(self, n_windows):
        """Stream for so many steps, and give the window that closed in each."""
        closes = []
        for now_ms in range(self._now_ms, self._now_ms + n_windows * STEP_MS):
            now_ns = now_ms * NS_PER_MS
            # Commands wait for this wake-up, so that nothing of ours runs while a contender does.
            time.sleep(max(self._origin_ns + now_ns - time.time_ns(), 0) / NS_PER_S)
            while select.select([self._socket], [], [], 0)[0]:
                self._obey(now_ns)
            sent_ns = self._send(now_ms)
            if now_ms % STEP_MS == GUARD_MS:
                closes.append((self._origin_ns + now_ns - GUARD_MS * NS_PER_MS, sent_ns))
        self._now_ms += n_windows * STEP_MS
        return [self._describe(*close) for close in closes]

    def close(self):
        self._socket.close()

    def _obey(self, now_ns):
        command, ((_, _, stamp),), _, _ = self._socket.recvmsg(2048, 64)
        if self._nsp.obey(command, now_ns) == Edge(1, high=True):
            seconds, nanoseconds = _TIMESPEC.unpack(stamp)
            self.highs_ns.append(seconds * NS_PER_S + nanoseconds)

    def _send(self, now_ms):
        """Send a millisecond. Give the time just before its last datagram, which has the clock."""
        now_ns, sent_ns = now_ms * NS_PER_MS, None
        for age_ns, channel in self._pattern[now_ms % _PATTERN_MS]:
            self._nsp.spike(now_ns - age_ns, channel, TARGET_UNIT)
            if channel == TARGET_CHANNEL:
                self._spikes_ns.append(self._origin_ns + now_ns - age_ns)
        self._nsp.advance(now_ns, _ARM)
        for datagram in self._nsp.take_datagrams():
            sent_ns = time.time_ns()
            self._socket.sendto(datagram, (HOST, self.client_port))
        return sent_ns

    def _describe(self, end_ns, closed_ns):
        # The last edge, since any before it is a late answer to an earlier window.
        edges_ns = _between(self.highs_ns, closed_ns, end_ns + _STEP_NS)
        spikes_ns = _between(self._spikes_ns, end_ns - _STEP_NS, end_ns)
        return Window(spikes_ns, end_ns, closed_ns, edges_ns[-1] if edges_ns else None)


def _between(times_ns, start_ns, stop_ns):
    return times_ns[bisect_left(times_ns, start_ns) : bisect_left(times_ns, stop_ns)]


@cache
def _draw_spikes():
    """For each millisecond, the age and channel of the spikes whose waveforms end in it."""
    rng, pattern = np.random.default_rng(0), []
    for count in rng.poisson(ELECTRODES * RATE_HZ / 1000, _PATTERN_MS):
        ages_ns = np.sort(rng.integers(WAVEFORM_NS, WAVEFORM_NS + NS_PER_MS, count))[::-1]
        channels = rng.integers(1, ELECTRODES + 1, count)
        pattern.append(list(zip(ages_ns.tolist(), channels.tolist(), strict=True)))
    return pattern

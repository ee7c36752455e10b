"""The NSP that the contenders face, and its stopwatch."""

import select
import socket
import struct
import time
from bisect import bisect_left
from itertools import pairwise

import numpy as np

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.drivers.cerebus.emulator.model import ARM_RANGES, ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import WAVEFORM_NS, Edge, Nsp

from .job import ELECTRODES, GUARD_MS, HOST, STEP_MS, TARGET_UNIT

RATE_HZ = 20
_PATTERN_MS = 10_000
_ARM = [0] * len(ARM_RANGES)
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")


class Device:
    """One contender's NSP. Its stamps are on the wall clock, since the kernel's are."""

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
        self.highs_ns = []

    def fileno(self):
        return self._socket.fileno()

    def obey(self, now_ns):
        command, ((_, _, stamp),), _, _ = self._socket.recvmsg(2048, 64)
        if self._nsp.obey(command, now_ns) == Edge(1, high=True):
            seconds, nanoseconds = _TIMESPEC.unpack(stamp)
            self.highs_ns.append(seconds * NS_PER_S + nanoseconds)

    def advance(self, now_ns, spikes):
        for age_ns, channel in spikes:
            self._nsp.spike(now_ns - age_ns, channel, TARGET_UNIT)
        self._nsp.advance(now_ns, _ARM)

    def send(self):
        """Gives the time just before the last datagram left, which has the clock."""
        sent_ns, client = None, (HOST, self.client_port)
        for datagram in self._nsp.take_datagrams():
            sent_ns = time.time_ns()
            self._socket.sendto(datagram, client)
        return sent_ns


class Bench:
    """All the devices share one clock, which follows the host's whoever is served."""

    def __init__(self, devices):
        self._devices = devices
        self._pattern = _draw_spikes()
        self._now_ms = 10 * STEP_MS
        self._origin_ns = time.monotonic_ns() - self._now_ms * NS_PER_MS

    def serve(self, served, duration_ms):
        """Stream to these devices. Gives when each window was closed for the last of them."""
        closed_ns = []
        # Skip whatever this process fell behind by, or its data would be refused as late.
        behind_ms = (time.monotonic_ns() - self._origin_ns) // NS_PER_MS - self._now_ms
        self._now_ms += max(behind_ms // STEP_MS, 0) * STEP_MS
        for now_ms in range(self._now_ms, self._now_ms + duration_ms):
            now_ns = now_ms * NS_PER_MS
            # Commands wait for this wake-up, so that nothing of ours runs while a contender does.
            time.sleep(max(self._origin_ns + now_ns - time.monotonic_ns(), 0) / NS_PER_S)
            while ready := select.select(self._devices, [], [], 0)[0]:
                for device in ready:
                    device.obey(now_ns)
                    if device not in served:  # or it would ask again and again
                        device.send()
            for device in served:
                device.advance(now_ns, self._pattern[now_ms % _PATTERN_MS])
                sent_ns = device.send()
            if now_ms % STEP_MS == GUARD_MS:
                closed_ns.append(sent_ns)
        self._now_ms += duration_ms
        return closed_ns

    def time_round(self, device, duration_ms):
        """Each window's latency in nanoseconds, or None if the next closed with it unanswered."""
        device.highs_ns.clear()
        closed_ns = self.serve([device], duration_ms)
        latencies_ns = []
        for start_ns, stop_ns in pairwise([*closed_ns, time.time_ns()]):
            # The last, since any before it is a late answer to an earlier window.
            before = bisect_left(device.highs_ns, stop_ns)
            answered = before and device.highs_ns[before - 1] > start_ns
            latencies_ns.append(device.highs_ns[before - 1] - start_ns if answered else None)
        return latencies_ns


def _draw_spikes():
    """For each millisecond, the age and channel of the spikes whose waveforms end in it."""
    rng, pattern = np.random.default_rng(0), []
    for count in rng.poisson(ELECTRODES * RATE_HZ / 1000, _PATTERN_MS):
        ages_ns = np.sort(rng.integers(WAVEFORM_NS, WAVEFORM_NS + NS_PER_MS, count))[::-1]
        channels = rng.integers(1, ELECTRODES + 1, count)
        pattern.append(list(zip(ages_ns.tolist(), channels.tolist(), strict=True)))
    return pattern

"""How the engine's process waits: asleep as a rule, and awake when a window is about to close."""

import gc
import os
from collections.abc import Iterable
from time import sleep

import zmq

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.graph.sockets import Socket, has_frame
from bmiloop.host_clock import monotonic_ns

_LONGEST_NS = 5 * NS_PER_MS
_give_way = getattr(os, "sched_yield", lambda: None)


class FrameWaiter:
    """Waits for a frame. Waking from sleep takes time, so it spins around each window's close."""

    def __init__(self, socket: Socket, awake_ns: int) -> None:
        self._socket = socket
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._awake_ns = awake_ns

    def wait(self, close_ns: int | None, wakes_ns: Iterable[int | None]) -> bool:
        """Say whether a frame has come, within 5 ms and by the earliest of the devices' wakes."""
        now_ns = monotonic_ns()
        until_ns = min([now_ns + _LONGEST_NS, *filter(None, wakes_ns)])
        if close_ns is not None and now_ns < close_ns + self._awake_ns:
            if now_ns >= close_ns - self._awake_ns:
                return self._spin(min(until_ns, close_ns + self._awake_ns))
            until_ns = min(until_ns, close_ns - self._awake_ns)
        gc.enable()
        wait_ns = until_ns - now_ns
        # ZeroMQ's timeouts are whole milliseconds, so a shorter wait is slept instead.
        if 0 < wait_ns < NS_PER_MS and not self._poller.poll(0):
            sleep(wait_ns / NS_PER_S)
        return bool(self._poller.poll(max(wait_ns // NS_PER_MS, 0)))

    def _spin(self, until_ns: int) -> bool:
        gc.disable()  # until the next ordinary wait, so that no collection delays a reward
        while not has_frame(self._socket):
            if monotonic_ns() > until_ns:
                return False
            _give_way()
        return True

"""How the engine's process waits: asleep as a rule, and awake when a window is about to close."""

import gc
import os
from collections.abc import Iterable
from time import monotonic_ns, sleep

import zmq

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.graph.sockets import Socket

_LONGEST_NS = 5 * NS_PER_MS
_WATCH_NS = 1_700_000  # on each side of the close
_give_way = getattr(os, "sched_yield", lambda: None)


class Vigil:
    def __init__(self, hub: Socket, step_ns: int) -> None:
        self._hub = hub
        self._poller = zmq.Poller()
        self._poller.register(hub, zmq.POLLIN)
        self._watch_ns = min(_WATCH_NS, step_ns // 20)  # so that it never takes much of a core

    def is_near(self, close_ns: int | None) -> bool:
        return close_ns is not None and abs(monotonic_ns() - close_ns) < self._watch_ns

    def wait(self, close_ns: int | None, wakes_ns: Iterable[int | None]) -> bool:
        """Whether a frame has come. `close_ns` is when a window should close, by the host."""
        now_ns = monotonic_ns()
        until_ns = min([now_ns + _LONGEST_NS, *filter(None, wakes_ns)])
        if close_ns is not None and now_ns < close_ns + self._watch_ns:
            if now_ns >= close_ns - self._watch_ns:
                return self._watch(close_ns, min(until_ns, close_ns + self._watch_ns))
            until_ns = min(until_ns, close_ns - self._watch_ns)
        gc.enable()
        wait_ns = until_ns - now_ns
        if 0 < wait_ns < NS_PER_MS and not self._poller.poll(0):  # ZeroMQ counts whole ones
            sleep(wait_ns / NS_PER_S)
        return bool(self._poller.poll(max(wait_ns // NS_PER_MS, 0)))

    def _watch(self, close_ns: int, until_ns: int) -> bool:
        gc.disable()  # until the watch is over
        while not int(self._hub.get(zmq.EVENTS)) & zmq.POLLIN:
            if monotonic_ns() > until_ns:
                return False
            _give_way()
        return True

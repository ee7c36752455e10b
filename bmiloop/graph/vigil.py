"""How the engine's process waits: asleep as a rule, and awake when a window is about to close."""

import os
from collections.abc import Iterable
from itertools import count
from time import monotonic_ns, sleep

import numpy as np
import zmq

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.graph.host import Host
from bmiloop.graph.intake import Intake
from bmiloop.graph.outbox import Outbox
from bmiloop.graph.sockets import Socket
from bmiloop.graph.wire import Data, ToEngine
from bmiloop.messages import Connected, FromSource, NewUnit, Relay, Spikes
from bmiloop.protocol import Protocol
from bmiloop.rig.device import NoDevice
from bmiloop.rig.source import Setup
from bmiloop.rig.wiring import REWARD, SourcePlan

_LONGEST_NS = 5 * NS_PER_MS
_WATCH_NS = 1_500_000  # on each side of the close
_REHEARSAL_NS = 100_000  # what one takes, so that the last ends before the close
_give_way = getattr(os, "sched_yield", lambda: None)


class Understudy:
    """A toy session that earns a reward at each rehearsal, and is connected to nothing.

    The first rehearsal compiles the kernels. The others bring the code of a tick back into the
    processor's caches, which it leaves in the 100 ms between two real ones.
    """

    def __init__(self) -> None:
        limits = {"min_interval_ms": 0, "pulse_ms": 1, "max_count": 10**15}
        keys = {"name": "toy", "target": "a", "threshold_hz": 1, "iti_ms": 0, "reward": limits}
        protocol = Protocol.model_validate(keys | {"blocks": [{"kind": "bmi"}]})
        self._host = Host(Engine(protocol, 0), {REWARD: NoDevice(Setup("none", protocol))})
        self._intake = Intake({"toy": SourcePlan("", "spikes")}, protocol.step_ns)
        self._decode = decoder(ToEngine).decode
        self._times_ns = count(0, protocol.step_ns)
        self._play([Connected("toy", "", "spikes"), NewUnit("toy", "a", "a", "sorted")], 0)
        for _ in range(5):
            self.rehearse()

    def rehearse(self) -> None:
        time_ns = next(self._times_ns)
        self._play([Spikes("toy", time_ns, np.array([time_ns]), np.zeros(1, np.int32))], time_ns)

    def _play(self, messages: list[FromSource], time_ns: int) -> None:
        data = self._decode(encode(Data(messages, time_ns)))
        for message, had_ns in self._intake.take("toy", data, time_ns):
            if not isinstance(message, Relay):
                self._host.feed(message, had_ns)
        self._host.outbox = Outbox()  # nobody records it
        self._host.decided.clear()


class Vigil:
    def __init__(self, hub: Socket, step_ns: int) -> None:
        self._hub = hub
        self._poller = zmq.Poller()
        self._poller.register(hub, zmq.POLLIN)
        self._understudy = Understudy()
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
        wait_ns = until_ns - now_ns
        if 0 < wait_ns < NS_PER_MS and not self._poller.poll(0):  # ZeroMQ counts whole ones
            sleep(wait_ns / NS_PER_S)
        return bool(self._poller.poll(max(wait_ns // NS_PER_MS, 0)))

    def _watch(self, close_ns: int, until_ns: int) -> bool:
        while not int(self._hub.get(zmq.EVENTS)) & zmq.POLLIN:
            if (now_ns := monotonic_ns()) > until_ns:
                return False
            if now_ns + _REHEARSAL_NS < close_ns:
                self._understudy.rehearse()
            _give_way()
        return True

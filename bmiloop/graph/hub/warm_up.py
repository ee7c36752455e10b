"""A toy session, so that no real tick has to wait for numba."""

import numpy as np

from bmiloop.codec import encode
from bmiloop.engine.engine import Engine
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.wire import Data
from bmiloop.messages import Connected, FromSource, NewUnit, Spikes
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import SourcePlan, Wiring


def compile_kernels(protocol: Protocol) -> None:
    """Take one window through a hub of its own, whose actions go nowhere."""
    messages: list[FromSource] = [
        Connected("toy", "", "spikes"),
        NewUnit("toy", "a", "a", "sorted"),
    ]
    for time_ns in (0, protocol.window_ns + protocol.step_ns):
        messages.append(Spikes("toy", time_ns, np.array([time_ns]), np.zeros(1, np.int32)))
    hub = Hub(Engine(protocol, 0), Wiring({"toy": SourcePlan("", "spikes")}, {}, None), [])
    # Through the codec, because numba compiles anew for the read-only arrays that it gives.
    for _ in hub.receive("toy", encode(Data(messages, 0)), 0):
        pass

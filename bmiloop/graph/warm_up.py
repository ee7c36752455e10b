"""A toy session, so that no real tick has to wait for numba."""

import numpy as np

from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.graph.intake import Intake
from bmiloop.graph.wire import Data
from bmiloop.messages import Connected, FromSource, NewUnit, Relay, Spikes
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import SourcePlan


def compile_kernels(protocol: Protocol) -> None:
    messages: list[FromSource] = [
        Connected("toy", "", "spikes"),
        NewUnit("toy", "a", "a", "sorted"),
    ]
    for time_ns in (0, protocol.window_ns + protocol.step_ns):
        messages.append(Spikes("toy", time_ns, np.array([time_ns]), np.zeros(1, np.int32)))
    # Through the codec, because numba compiles anew for the read-only arrays that it gives.
    data = decoder(Data).decode(encode(Data(messages, 0)))
    engine, intake = (
        Engine(protocol, 0),
        Intake({"toy": SourcePlan("", "spikes")}, protocol.step_ns),
    )
    for message, _ in intake.take("toy", data, 0):
        if not isinstance(message, Relay):
            engine.step(message)

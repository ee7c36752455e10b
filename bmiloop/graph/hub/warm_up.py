"""A toy session, so that no real tick has to wait for numba."""

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.codec import encode
from bmiloop.engine.engine import Engine
from bmiloop.engine.pending import MOST_PENDING
from bmiloop.engine.rhythm import LONG_RUN, find_rhythm
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.wire import Data
from bmiloop.messages import Connected, FromSource, NewUnit, Spikes
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block
from bmiloop.rig.wiring import SourcePlan, Wiring


def compile_kernels(protocol: Protocol) -> None:
    """Call every kernel that the hub and the engine may need."""
    _close_windows(protocol)
    # A veto, a long step or an early end keeps that from reaching some of them.
    _close_windows(Protocol(name="toy", blocks=(Block(label="rest", kind="rest"),)))
    # Spikes that keep no time at all go through every test of rhythm.
    find_rhythm(np.sort(np.random.default_rng(0).integers(0, 10 * NS_PER_S, LONG_RUN)).tolist())


def _close_windows(protocol: Protocol) -> None:
    """Take some windows through a hub of its own, whose actions go nowhere."""
    messages: list[FromSource] = [
        Connected("toy", "", "spikes"),
        NewUnit("toy", "a", "a", "sorted"),
    ]
    for time_ns in (0, protocol.window_ns + MOST_PENDING * protocol.step_ns):
        messages.append(Spikes("toy", time_ns, np.array([time_ns]), np.zeros(1, np.int32)))
    hub = Hub(Engine(protocol, 0), Wiring({"toy": SourcePlan("", "spikes")}, {}, None), [])
    # Through the codec, because numba compiles anew for the read-only arrays that it gives.
    for _ in hub.receive("toy", encode(Data(messages, 0)), 0):
        pass

"""A source's process: pass its data to the engine, and the subject's cues back to it."""

import gc
from contextlib import closing
from threading import Event
from time import monotonic_ns

import zmq

from bmiloop.codec import decoder, encode
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import Socket, connect, drain
from bmiloop.graph.wire import Cues, Data, ToSource
from bmiloop.messages import FromSource
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_source
from bmiloop.rig.pace import in_real_time
from bmiloop.rig.source import batches

_FROM_ENGINE = decoder(ToSource)


def run_source(plan: Plan, name: str, dismissed: Event) -> None:
    setup = plan.wiring.setup(name, Protocol.model_validate(plan.protocol), plan.seed)
    with closing(open_source(setup)) as source, connect(plan.endpoints, name) as hub:
        hub.sndtimeo = 100
        stream = batches(source)
        gc.freeze()  # so that no collection ever has to walk the imported libraries
        _send(hub, next(stream), dismissed)
        while not hub.poll(50):  # the engine's first word is Go
            if dismissed.is_set():
                return
        for messages in stream if source.hardware else in_real_time(stream):
            if dismissed.is_set():
                return
            if messages:
                _send(hub, messages, dismissed)
            for frame in map(_FROM_ENGINE.decode, drain(hub)):
                for cue in frame.cues if isinstance(frame, Cues) else ():
                    source.cue(cue)
        dismissed.wait()


def _send(hub: Socket, messages: list[FromSource], dismissed: Event) -> None:
    """Wait for a stalled engine instead of dropping: a driver knows what its own buffer lost."""
    frame = encode(Data(messages, monotonic_ns()))
    while not dismissed.is_set():
        try:
            hub.send(frame)
        except zmq.Again:
            continue
        return

"""A source's process: pass its data to the engine, and the subject's cues back to it."""

import gc
import secrets
from contextlib import closing
from itertools import count
from threading import Event
from time import monotonic_ns

import zmq

from bmiloop.clock import NS_PER_MS
from bmiloop.codec import decoder, encode
from bmiloop.graph.priority import hurry
from bmiloop.graph.sockets import Endpoints, Socket, connect
from bmiloop.graph.wire import Cues, Data, Go, Goodbye, ToSource, Who
from bmiloop.messages import Connected, End, FromSource
from bmiloop.rig.addresses import open_source
from bmiloop.rig.pace import in_real_time
from bmiloop.rig.source import Setup, Source, batches, introduce

_BEAT_NS = 200 * NS_PER_MS
_FROM_ENGINE = decoder(ToSource)


class Uplink:
    """A source's end of the hub. It answers an engine that asks who it is."""

    def __init__(self, hub: Socket, source: Source, dismissed: Event) -> None:
        hub.sndtimeo = 100
        self._hub = hub
        self._source = source
        self._dismissed = dismissed
        self._life = secrets.randbits(62)
        self._numbers = count(1)
        self._sent_ns = self._introduced_ns = 0
        self._end: list[FromSource] = []
        self.go: Go | None = None

    def send(self, messages: list[FromSource]) -> None:
        """Wait for a stalled engine instead of dropping: a driver knows what its buffer lost."""
        now_ns = monotonic_ns()
        if not messages and now_ns - self._sent_ns < _BEAT_NS:
            return
        number = 0 if messages and isinstance(messages[0], Connected) else next(self._numbers)
        frame, self._sent_ns = encode(Data(messages, now_ns, self._life, number)), now_ns
        while not self._dismissed.is_set():
            try:
                self._hub.send(frame)
                break
            except zmq.Again:
                continue
        self._end += (message for message in messages[-1:] if isinstance(message, End))

    def listen(self) -> None:
        while int(self._hub.get(zmq.EVENTS)) & zmq.POLLIN:
            match _FROM_ENGINE.decode(self._hub.recv()):
                case Cues(cues) if self.go:
                    for cue in cues:
                        self._source.cue(cue)
                case Go() as go:
                    self.go = self.go or go
                # Every frame that waited for the new engine brings one of these.
                case Who() if monotonic_ns() - self._introduced_ns > _BEAT_NS:
                    self._introduced_ns = monotonic_ns()
                    self.send(introduce(self._source))
                    self.send(self._end[:1])
                case Goodbye():
                    self._dismissed.set()

    def idle(self) -> None:
        self._hub.poll(50)
        self.listen()
        self.send([])


def run_source(setup: Setup, endpoints: Endpoints, dismissed: Event) -> None:
    with closing(open_source(setup)) as source, connect(endpoints, setup.name) as hub:
        uplink, stream = Uplink(hub, source, dismissed), batches(source)
        gc.freeze()  # so that no collection ever has to walk the imported libraries
        uplink.send(next(stream))
        while not (uplink.go or dismissed.is_set()):
            uplink.idle()
        if uplink.go and uplink.go.resume_ns is not None:
            source.skip_to(uplink.go.resume_ns)
        if source.hardware:
            hurry()
        for messages in stream if source.hardware else in_real_time(stream):
            if dismissed.is_set():
                return
            uplink.send(messages)
            uplink.listen()
        while not dismissed.is_set():
            uplink.idle()

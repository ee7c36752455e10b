"""A source's process: pass its data to the engine, and the subject's cues back to it."""

import gc
import secrets
from contextlib import closing
from threading import Event

import zmq

from bmiloop.graph.priority import set_realtime_priority
from bmiloop.graph.sender import Sender
from bmiloop.graph.sockets import Endpoints, Socket, connect, has_frame, offer
from bmiloop.graph.wire import Go
from bmiloop.host_clock import monotonic_ns, sharpen_timer
from bmiloop.messages import FromSource
from bmiloop.rig.addresses import open_source
from bmiloop.rig.pace import in_real_time
from bmiloop.rig.source import Setup, Source, batches


class Uplink:
    """A source's socket to the hub."""

    def __init__(self, hub: Socket, source: Source, dismissed: Event) -> None:
        hub.sndtimeo = 100
        self._hub = hub
        self._dismissed = dismissed
        self._sender = Sender(source, epoch=secrets.randbits(62))

    @property
    def go(self) -> Go | None:
        return self._sender.go

    def send(self, messages: list[FromSource]) -> None:
        """Send these messages, or a heartbeat if there are none and one is due."""
        self._send_frames(self._sender.pack(messages, monotonic_ns()))
        for frame in self._sender.pack_waveforms(monotonic_ns()):
            offer(self._hub, frame)

    def listen(self) -> None:
        """Answer whatever the hub has sent."""
        while has_frame(self._hub):
            self._send_frames(self._sender.hear(self._hub.recv(), monotonic_ns()))
        if self._sender.is_dismissed:
            self._dismissed.set()

    def idle(self) -> None:
        """Wait a moment with no data to send."""
        self._hub.poll(50)
        self.listen()
        self.send([])

    def _send_frames(self, frames: list[bytes]) -> None:
        # Wait for a stalled engine instead of dropping, since a driver knows what its buffer lost.
        for frame in frames:
            while not self._dismissed.is_set():
                try:
                    self._hub.send(frame)
                    break
                except zmq.Again:
                    continue


def run_source(setup: Setup, endpoints: Endpoints, dismissed: Event) -> None:
    """Open the source, and send its data from the hub's `Go` until it is dismissed."""
    sharpen_timer()
    with closing(open_source(setup)) as source, connect(endpoints, setup.name) as hub:
        uplink, stream = Uplink(hub, source, dismissed), batches(source)
        gc.freeze()  # so that no collection ever has to walk the imported libraries
        uplink.send(next(stream))
        while not (uplink.go or dismissed.is_set()):
            uplink.idle()
        if uplink.go and uplink.go.resume_ns is not None:
            source.skip_to(uplink.go.resume_ns)
        if source.hardware:
            set_realtime_priority()
        for messages in stream if source.hardware else in_real_time(stream):
            if dismissed.is_set():
                return
            uplink.send(messages)
            uplink.listen()
        while not dismissed.is_set():
            uplink.idle()

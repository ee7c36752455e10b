"""The engine's process: the hub that sources, the recorder and clients talk to."""

import gc
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from time import monotonic, monotonic_ns, sleep

import msgspec
import zmq

from bmiloop import messages
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.codec import decoder, encode
from bmiloop.engine.counts import compile_kernels
from bmiloop.engine.engine import Engine
from bmiloop.engine.target import check_targets
from bmiloop.errors import BmiloopError
from bmiloop.graph.host import Host
from bmiloop.graph.intake import Intake
from bmiloop.graph.last_resort import leave_last_resort
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import Socket, serve
from bmiloop.graph.wire import (
    RECORDER,
    Cues,
    Data,
    Entries,
    Go,
    Goodbye,
    Outcome,
    Ready,
    Reply,
    Request,
    Stored,
    ToEngine,
)
from bmiloop.messages import Cue, End, Health, Relay, UsedElectrodes
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_device
from bmiloop.session.yoke import read_yoke

_WAKE_NS = 5 * NS_PER_MS
_FLUSH_EVERY_S = 0.008  # a hand's cursor must not lag
_VIEWER_LIMIT_S = 2.0
_RECORDER_LIMIT_S = 1.0
_SILENCE_LIMIT_NS = NS_PER_S
_LAST_ENTRIES_LIMIT_S = 10
_OUTCOMES: dict[str, Outcome] = {"refused": "refused", "rejected": "rejected"}
_TO_ENGINE = decoder(ToEngine)


def run_engine(plan: Plan, dismissed: Event) -> None:
    protocol = Protocol.model_validate(plan.protocol)
    compile_kernels()
    with serve(plan.endpoints) as (hub, view):
        with ExitStack() as stack:
            devices = {
                name: stack.enter_context(closing(open_device(plan.wiring.setup(name, protocol))))
                for name in plan.wiring.outputs
            }
            node = EngineNode(plan, Host(Engine(protocol, plan.seed), devices), hub, view)
            gc.freeze()  # so that no collection ever has to walk the imported libraries
            node.run(dismissed)
        node.hand_over()


class EngineNode:
    def __init__(self, plan: Plan, host: Host, hub: Socket, view: Socket) -> None:
        self._plan = plan
        self._sources = plan.wiring.sources
        self._host = host
        self._hub = hub
        self._view = view
        self._protocol = host.engine.task.protocol
        self._intake = Intake(self._sources, self._protocol.step_ns)
        self._absent = {RECORDER, *self._sources, *plan.needed_viewers}
        self._viewer_heard_s: dict[str, float] = {}
        self._secured: set[str] = set()
        self._stored = Stored(0, idle=True)
        self._flush_at = 0.0

    def run(self, dismissed: Event) -> None:
        host = self._host
        host.feed(UsedElectrodes(self._plan.used_electrodes))
        for yoke in read_yoke(self._protocol):
            host.feed(yoke)
        while not (host.engine.finished or dismissed.is_set()):
            self._receive()
            host.poll_devices()
            if not self._absent:
                self._check_health()
                self._pass_on()
            else:  # so that a viewer can tell when its subscription has arrived
                self._view.send(encode(Entries(0, [])))
        if self._absent:
            host.outbox.pending.clear()  # it never began, and leaves no session
        elif not host.engine.finished:
            host.feed(End("The session was ended by its supervisor, or lost it."))

    def hand_over(self) -> None:
        """With the outputs low, wait until the recorder has everything."""
        self._host.poll_devices()
        deadline = monotonic() + _LAST_ENTRIES_LIMIT_S
        while not self._host.outbox.empty:
            if monotonic() > deadline:
                lost_s = self._host.outbox.waited_s(deadline - _LAST_ENTRIES_LIMIT_S)
                cause = self._stored.error or "the recorder does not answer"
                raise BmiloopError(
                    f"The session's last {lost_s:.1f} s were not recorded: {cause}. Check the disk."
                )
            self._pass_on()
            self._receive()
        self._send(RECORDER, encode(Goodbye()))

    def _receive(self) -> None:
        if not self._wait_for_frames():
            return
        for _ in range(100):  # then the device and the recorder get their turn
            try:
                peer, *frames = self._hub.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            name = peer.decode("latin-1")
            try:
                frame = _TO_ENGINE.decode(frames[0])
            except (msgspec.DecodeError, UnicodeDecodeError):
                if name in self._sources:
                    self._intake.note_loss(name, "the source sent a malformed message")
                continue
            match frame:
                case Data() if name in self._sources and not self._host.engine.finished:
                    self._take_data(name, frame)
                case Stored() if name == RECORDER:
                    self._stored = frame
                    self._host.outbox.acknowledge(frame)
                    self._greet(name)
                case Ready() if name in self._plan.needed_viewers:
                    self._viewer_heard_s[name] = monotonic()
                    self._greet(name)
                case Request() if monotonic() < frame.expires_s:
                    self._hub.send_multipart([peer, encode(self._answer(frame))])

    def _wait_for_frames(self) -> bool:
        """Wait no longer than a device can: it may have a pulse to end."""
        wait_ns, now_ns = _WAKE_NS, monotonic_ns()
        for device in self._host.devices.values():
            if device.wake_ns is not None:
                wait_ns = min(wait_ns, device.wake_ns - now_ns)
        if 0 < wait_ns < NS_PER_MS:  # ZeroMQ counts whole milliseconds
            sleep(wait_ns / NS_PER_S)
        return bool(self._hub.poll(max(wait_ns // NS_PER_MS, 0)))

    def _relay(self, source: str, relay: Relay) -> None:
        for name, device in self._host.devices.items():
            if self._plan.wiring.outputs[name].link == source:
                device.hear(relay.note)
            if device.last_resort and name not in self._secured:
                leave_last_resort(Path(self._plan.private), name, device.last_resort)
                self._secured.add(name)

    def _take_data(self, source: str, data: Data) -> None:
        # What cannot be recorded is not acted on either, so the log stays whole and verifies.
        shed = "the recorder fell too far behind" if self._host.outbox.overflowing else ""
        for message in self._intake.take(source, data, monotonic_ns(), shed):
            if isinstance(message, Relay):
                self._relay(source, message)
            else:
                self._host.feed(message, data.host_ns)
        self._greet(source)

    def _greet(self, name: str) -> None:
        """Sources wait for the word, so nothing is sent before everyone is listening."""
        if name in self._absent:
            self._absent.remove(name)
            if not self._absent:
                check_targets(
                    self._protocol.named_units, self._host.engine.task.conditioning.target.units
                )
                for source in self._sources:
                    self._send(source, encode(Go()))

    def _answer(self, request: Request) -> Reply:
        host = self._host
        if request.command is None:
            return Reply(request.number, host.status())
        if host.engine.finished or not host.engine.has_clock:
            status = host.status()
            return Reply(request.number, status, "refused", f"The session is {status.state}.")
        event = next(d for d in host.feed(request.command) if isinstance(d, messages.Event))
        return Reply(request.number, host.status(), _OUTCOMES.get(event.kind, "done"), event.text)

    def _check_health(self) -> None:
        host, stored = self._host, self._stored
        if stored.error:
            host.report(Health(RECORDER, "fault", f"Cannot write the session: {stored.error}."))
        elif host.outbox.overflowing or host.outbox.waited_s(monotonic()) > _RECORDER_LIMIT_S:
            host.report(Health(RECORDER, "fault", "The recorder is not keeping up."))
        else:
            host.report(Health(RECORDER, "alarm" if stored.warning else "ok", stored.warning))
        for source in self._sources:
            if self._intake.silence_ns(source, monotonic_ns()) > _SILENCE_LIMIT_NS:
                text = f"The {source} sends no data. Check that it is running, and its cable."
                host.report(Health(f"{source} silence", "alarm", text))
            else:
                host.report(Health(f"{source} silence", "ok"))
        for viewer, heard_s in self._viewer_heard_s.items():
            lost = monotonic() - heard_s > _VIEWER_LIMIT_S
            text = f"The {viewer} has stopped." if lost else ""
            host.report(Health(viewer, "alarm" if lost else "ok", text))

    def _pass_on(self) -> None:
        host, now_s = self._host, monotonic()
        if cues := [decision for decision in host.decided if isinstance(decision, Cue)]:
            for source in self._sources:
                self._send(source, encode(Cues(cues)))
        if host.outbox.pending and (host.decided or now_s >= self._flush_at):
            self._view.send(host.outbox.seal(now_s))
            self._flush_at = now_s + _FLUSH_EVERY_S
        host.decided.clear()
        for frame in host.outbox.take_unsent():
            self._send(RECORDER, frame)

    def _send(self, name: str, frame: bytes) -> None:
        # A ROUTER drops what it cannot deliver, so this never waits.
        self._hub.send_multipart([name.encode(), frame])

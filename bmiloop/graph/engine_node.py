"""The engine's process: the hub that sources, the recorder and clients talk to."""

import gc
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from time import monotonic, monotonic_ns

import msgspec
import zmq

from bmiloop import messages
from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.engine.target import check_targets
from bmiloop.errors import BmiloopError
from bmiloop.graph import wire
from bmiloop.graph.host import Host
from bmiloop.graph.intake import Intake
from bmiloop.graph.last_resort import force_outputs_low, leave_last_resort
from bmiloop.graph.plan import Plan
from bmiloop.graph.priority import hurry
from bmiloop.graph.sockets import Socket, serve
from bmiloop.graph.vigil import Vigil
from bmiloop.graph.warm_up import compile_kernels
from bmiloop.graph.watch import Watch, most_unlogged_rewards
from bmiloop.graph.wire import RECORDER, Data, Frame, Reply, Request
from bmiloop.messages import Connected, Cue, Health, Relay, Restart, UsedElectrodes
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_device
from bmiloop.rig.source import setup_for
from bmiloop.session.log import SessionLog
from bmiloop.session.yoke import read_yoke

_FLUSH_EVERY_S = 0.008  # a hand's cursor must not lag
_CHECK_EVERY_S = 0.02
_LAST_ENTRIES_LIMIT_S = 10
_ORPHAN_LIMIT_S = 2
_OUTCOMES: dict[str, wire.Outcome] = {"refused": "refused", "rejected": "rejected"}
_TO_ENGINE = decoder(wire.ToEngine)


def run_engine(plan: Plan, dismissed: Event) -> None:
    protocol = Protocol.model_validate(plan.protocol)
    with ExitStack() as stack:
        devices = {
            name: stack.enter_context(closing(open_device(setup_for(plan.wiring, name, protocol))))
            for name in plan.wiring.outputs
        }
        host, intake = (
            Host(Engine(protocol, plan.seed), devices),
            Intake(plan.wiring.sources, protocol.step_ns),
        )
        compile_kernels(protocol)
        _begin_or_recover(plan, host, intake)
        with serve(plan.endpoints, plan.remote) as (hub, view):
            try:
                node = EngineNode(plan, host, intake, hub, view)
                gc.freeze()  # so that no collection ever has to walk the imported libraries
                node.run(dismissed)
            finally:
                force_outputs_low(Path(plan.private), plan.wiring)  # a device may be slow to close
                stack.close()
            node.hand_over(dismissed)


def _begin_or_recover(plan: Plan, host: Host, intake: Intake) -> None:
    """The log is all the state there is. No recorder writes to it until we serve."""
    with closing(SessionLog(Path(plan.folder))) as log:
        for seq, entry in log.entries():
            host.recall(seq, entry)
            if isinstance(entry, messages.NewUnit | messages.Spikes):
                intake.recall(entry, monotonic_ns())
        if log.damage:  # its caps cannot be vouched for
            raise BmiloopError(f"The session cannot go on. {log.damage[0]}")
    protocol = host.engine.protocol
    if not host.outbox.next_seq:
        host.feed(UsedElectrodes(plan.used_electrodes))
        for yoke in read_yoke(protocol):
            host.feed(yoke)
    elif not host.engine.finished:
        host.feed(Restart(most_unlogged_rewards(protocol)))


class EngineNode:
    def __init__(self, plan: Plan, host: Host, intake: Intake, hub: Socket, view: Socket) -> None:
        self._plan = plan
        self._sources = list(plan.wiring.sources)
        self._host = host
        self._intake = intake
        self._hub = hub
        self._view = view
        self._protocol = host.engine.protocol
        self._watch = Watch(plan.wiring, intake, host.outbox, self._protocol)
        self._vigil = Vigil(hub, self._protocol.step_ns)
        everyone = {RECORDER, *self._sources, *plan.needed_viewers}
        self._absent = set() if host.outbox.next_seq else everyone
        # After a restart, one that never speaks must be found out too.
        self._watch.heard_s = dict.fromkeys(everyone - self._absent - {RECORDER}, monotonic())
        self._secured: set[str] = set()
        self._flush_at = self._check_at = 0.0

    def run(self, dismissed: Event) -> None:
        host = self._host
        hurry()
        while not (host.done or dismissed.is_set()):
            self._receive()
            host.poll_devices()
            if self._absent:  # so that a viewer can tell when its subscription has arrived
                self._view.send(encode(wire.Entries(0, [])))
            elif host.decided or not self._vigil.is_near(self._close_ns):  # or it can wait
                self._check_health()
                self._pass_on()
        if self._absent:
            host.outbox.pending.clear()  # it never began, and leaves no session
        elif not host.engine.finished:  # it is left open, to be resumed
            host.feed(Health("supervisor", "fault", "The session lost its supervisor."))

    def hand_over(self, dismissed: Event) -> None:
        """With the outputs low, wait until the recorder has everything."""
        outbox, began = self._host.outbox, monotonic()
        self._host.poll_devices()
        self._sources, sources = [], self._sources
        while not outbox.empty:
            if monotonic() - began > (
                _ORPHAN_LIMIT_S if dismissed.is_set() else _LAST_ENTRIES_LIMIT_S
            ):
                cause = (
                    self._watch.stored and self._watch.stored.error
                ) or "the recorder does not answer"
                raise BmiloopError(
                    f"The session's last {outbox.waited_s(began):.1f} s were not recorded: "
                    f"{cause}. "
                    "Check the disk."
                )
            self._pass_on()
            self._receive()
        for name in (RECORDER, *sources):
            self._send(name, wire.Goodbye())

    @property
    def _close_ns(self) -> int | None:
        return self._intake.host_time_of(self._host.engine.next_tick_ns)

    def _receive(self) -> None:
        host, hub = self._host, self._hub
        if not self._vigil.wait(
            self._close_ns, (device.wake_ns for device in host.devices.values())
        ):
            return
        if not self._vigil.is_near(self._close_ns):
            self._check_health()  # after a freeze, before anything is decided
        for _ in range(100):  # then the devices and the recorder get their turn
            try:
                name, packed = hub.recv(zmq.NOBLOCK).decode("latin-1"), hub.recv()
            except zmq.Again:
                return
            try:
                self._take(name, _TO_ENGINE.decode(packed))
            except (msgspec.DecodeError, UnicodeDecodeError, OverflowError):
                if name in self._sources:
                    self._intake.note_loss(name, "the source sent a malformed message")
            while hub.get(zmq.RCVMORE):
                hub.recv()
            if host.decided:
                return

    def _take(self, name: str, frame: Frame) -> None:
        match frame:
            case Data() if name in self._sources and not self._host.engine.finished:
                self._take_data(name, frame)
            case wire.Stored() if name == RECORDER:
                self._watch.stored = frame
                self._host.outbox.acknowledge(frame)
                self._greet(name)
            case wire.Ready() if name in (*self._plan.needed_viewers, wire.REMOTE_DISPLAY):
                self._greet(name)
            case Request() if not frame.command or monotonic() < frame.expires_s:
                self._send(name, self._answer(frame))

    def _take_data(self, source: str, data: Data) -> None:
        # What cannot be recorded is not acted on either, so the log stays whole and verifies.
        shed = "the recorder fell too far behind" if self._host.outbox.overflowing else ""
        for message, had_ns in self._intake.take(source, data, monotonic_ns(), shed):
            if isinstance(message, Relay):
                self._relay(source, message)
            elif not self._host.engine.finished:
                self._host.feed(message, had_ns)
        if self._intake.life(source) != data.life:
            self._send(source, wire.Who())
            return
        if not self._absent and data.messages and isinstance(data.messages[0], Connected):
            self._send(source, wire.Go(self._intake.resume_ns(source, monotonic_ns())))
            self._send(source, wire.Cues(self._host.scene))
        self._greet(source)

    def _relay(self, source: str, relay: Relay) -> None:
        for name, device in self._host.devices.items():
            if self._plan.wiring.outputs[name].link == source:
                device.hear(relay.note)
            if device.last_resort and name not in self._secured:
                leave_last_resort(Path(self._plan.private), name, device.last_resort)
                self._secured.add(name)

    def _greet(self, name: str) -> None:
        """Sources wait for the word, so nothing is sent before everyone is listening."""
        self._watch.heard_s[name] = monotonic()
        if name in self._absent:
            self._absent.remove(name)
            if not self._absent:
                units = self._host.engine.state().units
                check_targets(self._protocol.named_units, units)
                for source in self._sources:
                    self._send(source, wire.Go())

    def _answer(self, request: Request) -> Reply:
        host, now_s = self._host, monotonic()
        outcome: wire.Outcome = "done"
        text = ""
        if request.command and (host.engine.finished or host.engine.state().stage == "starting"):
            outcome, text = "refused", f"The session is {host.status().state}."
        elif request.command:
            command = msgspec.structs.replace(request.command, time_ns=self._stalled_time_ns())
            event = next(d for d in host.feed(command) if isinstance(d, messages.Event))
            outcome, text = _OUTCOMES.get(event.kind, "done"), event.text
        unheard_s = {name: now_s - heard_s for name, heard_s in self._watch.heard_s.items()}
        return Reply(request.number, host.status(), now_s, unheard_s, outcome, text)

    def _stalled_time_ns(self) -> int:
        """The session's time by the host's clock if data are over a step behind that, or else 0."""
        engine_ns, due_ns = self._host.engine.now_ns, self._intake.host_time_of(0)
        time_ns = engine_ns if due_ns is None else monotonic_ns() - due_ns
        return time_ns if time_ns - engine_ns > self._protocol.step_ns else 0

    def _check_health(self) -> None:
        under_way = not (self._absent or self._host.engine.finished) and self._sources
        if under_way and (now_s := monotonic()) >= self._check_at:
            self._check_at = now_s + _CHECK_EVERY_S
            for health in self._watch.check():
                self._host.report(health)
            for message in self._intake.write_off(monotonic_ns()):
                self._host.feed(message)

    def _pass_on(self) -> None:
        host, now_s = self._host, monotonic()
        if cues := [decision for decision in host.decided if isinstance(decision, Cue)]:
            for source in self._sources:
                self._send(source, wire.Cues(cues))
        if host.outbox.pending and (host.decided or now_s >= self._flush_at):
            self._view.send(host.outbox.seal(now_s))
            self._flush_at = now_s + _FLUSH_EVERY_S
        host.decided.clear()
        for frame in host.outbox.take_unsent():
            self._hub.send_multipart([RECORDER.encode(), frame])

    def _send(self, name: str, frame: Frame) -> None:
        # A ROUTER drops what it cannot deliver, so this never waits.
        self._hub.send_multipart([name.encode("latin-1"), encode(frame)])

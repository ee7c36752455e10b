"""The engine's process: the one loop that gives the hub its sockets, devices and clock."""

import gc
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from time import monotonic_ns

import zmq

from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.graph.failsafe import arm_failsafe, force_outputs_low
from bmiloop.graph.hub.actions import Action, Fire, Publish, Send, TellDevice
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.hub.warm_up import compile_kernels
from bmiloop.graph.plan import Plan
from bmiloop.graph.priority import set_realtime_priority
from bmiloop.graph.sockets import Socket, serve
from bmiloop.graph.wait import FrameWaiter
from bmiloop.messages import Input, UsedElectrodes
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_device
from bmiloop.rig.device import Device
from bmiloop.rig.source import setup_for
from bmiloop.session.log import SessionLog
from bmiloop.session.yoke import read_yoke

_MOST_FRAMES_AT_ONCE = 100  # then the devices and the recorder get their turn


def run_engine(plan: Plan, dismissed: Event) -> None:
    """Run the session until it is over, or this process is dismissed."""
    protocol = Protocol.model_validate(plan.protocol)
    with ExitStack() as open_devices:
        devices = {
            name: open_devices.enter_context(
                closing(open_device(setup_for(plan.wiring, name, protocol)))
            )
            for name in plan.wiring.outputs
        }
        compile_kernels(protocol)
        hub = load_hub(plan, protocol)
        with serve(plan.endpoints, plan.remote) as (router, view):
            try:
                loop = _Loop(hub, devices, router, view, Path(plan.private))
                gc.freeze()  # so that no collection ever has to walk the imported libraries
                set_realtime_priority()
                loop.run(dismissed)
            finally:
                force_outputs_low(Path(plan.private), plan.wiring)  # a device may be slow to close
                open_devices.close()
            loop.hand_over(dismissed)


def load_hub(plan: Plan, protocol: Protocol) -> Hub:
    """A hub at the end of the session's log. No recorder writes to it until the hub is served."""
    with closing(SessionLog(Path(plan.folder))) as log:
        engine = Engine(protocol, plan.seed, log.meta.rules_version)
        hub = Hub(engine, plan.wiring, plan.needed_viewers)
        for seq, entry in log.entries():
            hub.recall(seq, entry, monotonic_ns())
        if log.damage:  # Rewards may be missing from it, so its caps could be passed.
            raise BmiloopError(f"The session cannot go on. {log.damage[0]}")
    first_inputs: list[Input] = [UsedElectrodes(plan.used_electrodes)]
    if hub.is_new:
        first_inputs += read_yoke(protocol)
    hub.begin(first_inputs, monotonic_ns())
    return hub


class _Loop:
    """Carries frames to the hub, and carries out its actions. It decides nothing."""

    def __init__(
        self, hub: Hub, devices: Mapping[str, Device], router: Socket, view: Socket, private: Path
    ) -> None:
        self._hub = hub
        self._devices = devices
        self._router = router
        self._view = view
        self._private = private
        self._waiter = FrameWaiter(router, hub.quiet_ns)
        self._with_failsafe: set[str] = set()

    def run(self, dismissed: Event) -> None:
        while not (self._hub.is_done(monotonic_ns()) or dismissed.is_set()):
            self._receive()
            self._poll_devices()
            self._perform(self._hub.do_chores(monotonic_ns()))

    def hand_over(self, dismissed: Event) -> None:
        """With the outputs low, wait until the recorder has everything."""
        self._poll_devices()
        self._hub.stop(monotonic_ns())
        while not self._hub.has_handed_over:
            self._perform(self._hub.hand_over(monotonic_ns(), is_orphan=dismissed.is_set()))
            self._receive()
        self._perform(self._hub.say_goodbye())

    def _receive(self) -> None:
        hub, router = self._hub, self._router
        if not self._waiter.wait(hub.close_ns, (each.wake_ns for each in self._devices.values())):
            return
        for _ in range(_MOST_FRAMES_AT_ONCE):
            try:
                peer, packed = router.recv(zmq.NOBLOCK).decode("latin-1"), router.recv()
            except zmq.Again:
                return
            self._perform(hub.receive(peer, packed, monotonic_ns()))
            while router.get(zmq.RCVMORE):  # None of ours has a second part.
                router.recv()
            if hub.has_news:
                return

    def _poll_devices(self) -> None:
        for device in self._devices.values():
            self._hub.hear_device(device.poll())

    def _perform(self, actions: Iterable[Action]) -> None:
        fired = []
        for action in actions:
            match action:
                case Fire(output, number, pulse_ms):
                    fired.append((action, monotonic_ns()))
                    self._devices[output].pulse(number, pulse_ms)
                case Send(peer, frame):
                    # A ROUTER drops what it cannot deliver, so this never waits.
                    self._router.send_multipart([peer.encode("latin-1"), frame])
                case Publish(frame):
                    self._view.send(frame)
                case TellDevice(output, note):
                    self._tell_device(output, note)
        self._hub.note_done(fired, monotonic_ns())

    def _tell_device(self, output: str, note: bytes) -> None:
        self._devices[output].hear(note)
        for name, device in self._devices.items():
            if device.last_resort and name not in self._with_failsafe:
                arm_failsafe(self._private, name, device.last_resort)
                self._with_failsafe.add(name)

"""The engine's process: the one loop that gives the hub its sockets, devices and clock."""

import gc
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from math import inf
from pathlib import Path
from threading import Event

import zmq

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.graph.failsafe import arm_failsafe, force_outputs_low, is_armed
from bmiloop.graph.hub.actions import Action, Fire, Publish, Send, TellDevice
from bmiloop.graph.hub.hub import HandOverError, Hub
from bmiloop.graph.hub.warm_up import compile_kernels
from bmiloop.graph.plan import Plan
from bmiloop.graph.priority import set_realtime_priority
from bmiloop.graph.private import is_ours
from bmiloop.graph.sockets import Socket, bind_again_if_deleted, serve
from bmiloop.graph.unrecorded import point_to_unrecorded, save_unrecorded
from bmiloop.graph.wait import FrameWaiter
from bmiloop.host_clock import monotonic_ns, sharpen_timer
from bmiloop.messages import Command, Input, OtherFluid, UsedElectrodes
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_device
from bmiloop.rig.device import Device
from bmiloop.rig.source import setup_for
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.yoke import read_yoke

_MOST_FRAMES_AT_ONCE = 100  # then the devices and the recorder get their turn
_MEND_EVERY_NS = 500 * NS_PER_MS


def run_engine(plan: Plan, dismissed: Event) -> None:
    """Run the session until it is over, or this process is dismissed."""
    sharpen_timer()
    protocol = Protocol.model_validate(plan.protocol)
    with ExitStack() as open_devices:
        devices = {
            name: open_devices.enter_context(
                closing(open_device(setup_for(plan.wiring, name, protocol)))
            )
            for name in plan.wiring.outputs
        }
        compile_kernels(protocol)
        with closing(SessionLog(plan.require_folder().find_path())) as log:
            hub, meta = load_hub(plan, protocol, log), log.meta
        with serve(plan.endpoints, plan.remote) as (router, view):
            try:
                loop = _Loop(hub, devices, router, view, plan)
                gc.freeze()  # so that no collection ever has to walk the imported libraries
                set_realtime_priority()
                loop.run(dismissed)
            finally:
                force_outputs_low(Path(plan.private), plan.wiring)  # a device may be slow to close
                open_devices.close()
            try:
                loop.hand_over(dismissed)
            except HandOverError as error:
                if not _save_elsewhere(error.frames, plan, meta):
                    raise


def _save_elsewhere(frames: list[bytes], plan: Plan, meta: Meta) -> bool:
    """Say whether it worked. The supervisor, or else `resume`, adds them to the session."""
    file = save_unrecorded(frames, meta)
    if file and plan.locked and not plan.locked.find_loss():
        point_to_unrecorded(plan.locked.find_path(), file)
    return file is not None


def load_hub(plan: Plan, protocol: Protocol, log: SessionLog) -> Hub:
    """A hub at the end of the session's log. No recorder writes to it until the hub is served."""
    engine = Engine(protocol, plan.seed, log.meta.rules_version)
    hub = Hub(engine, plan.wiring, plan.needed_viewers)
    for seq, entry in log.entries():
        hub.recall(seq, entry, monotonic_ns())
    if log.damage:  # Rewards may be missing from it, so its caps could be passed.
        raise BmiloopError(f"The session cannot go on. {log.damage[0]}")
    first_inputs: list[Input] = []
    if hub.is_new:
        first_inputs += UsedElectrodes(plan.used_electrodes), *read_yoke(protocol)
    if plan.other_fluid_ml is not None:
        first_inputs.append(OtherFluid(plan.other_fluid_ml))
    # A cap that was lowered while the session lay open holds from now on.
    caps_ml = (each.reward.max_daily_ml or inf for each in (protocol, engine.protocol))
    if not hub.is_new and plan.daily_cap_ml and plan.daily_cap_ml < min(caps_ml):
        first_inputs.append(Command("set", f"reward.max_daily_ml={plan.daily_cap_ml}", "resume"))
    hub.begin(first_inputs, monotonic_ns())
    return hub


class _Loop:
    """Carries frames to the hub, and carries out its actions. It decides nothing."""

    def __init__(
        self, hub: Hub, devices: Mapping[str, Device], router: Socket, view: Socket, plan: Plan
    ) -> None:
        self._hub = hub
        self._devices = devices
        self._router = router
        self._view = view
        self._private = Path(plan.private)
        self._endpoints = plan.endpoints
        self._next_mend_ns = 0
        self._waiter = FrameWaiter(router, hub.quiet_ns)
        self._with_failsafe: set[str] = set()

    def run(self, dismissed: Event) -> None:
        while not (self._hub.is_done(monotonic_ns()) or dismissed.is_set()):
            self._receive()
            self._poll_devices()
            self._perform(self._hub.do_chores(monotonic_ns()))
            self._mend_private_folder()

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

    def _mend_private_folder(self) -> None:
        """If the temporary folder was cleaned, put back our sockets and our failsafe notes."""
        if monotonic_ns() < self._next_mend_ns:
            return
        self._next_mend_ns = monotonic_ns() + _MEND_EVERY_NS
        with suppress(OSError):  # The supervisor may not have made the folder again yet.
            if is_ours(self._private):
                bind_again_if_deleted(self._router, self._endpoints.hub)
                bind_again_if_deleted(self._view, self._endpoints.view)
                for name, device in self._devices.items():
                    if device.last_resort and not is_armed(self._private, name):
                        arm_failsafe(self._private, name, device.last_resort)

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

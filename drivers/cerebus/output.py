"""An NSP's digital output as a reward device: the socket and clock around `PulseTimer`."""

from collections.abc import Sequence
from contextlib import closing
from time import sleep

from typing_extensions import override

from bmiloop.codec import decoder, encode
from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import SYNC, Delivery, Health
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from ..address import parse_address
from . import commands
from .address import Options, locate
from .framing import LAYOUTS
from .pulses import PulseTimer
from .sockets import Sender

# When nobody is left to hear an echo, low is sent several times in case some are lost.
_FAILSAFE_LOWS = 5
_FAILSAFE_PAUSE_S = 0.002

_FAILSAFE = decoder(tuple[tuple[str, int], str, int])  # device, protocol version, channel


class DigitalOutput(Device):
    """`--reward cerebus`. The device's answers come amid a source's data, which relays them."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._device, _, link_options = locate(setup.link, Options)
        if link_options.receive_only:
            raise InputError(f"{setup.link} is receive-only, so it cannot drive an output.")
        _, options = parse_address(setup.address, Options)
        if "output" not in options.model_fields_set and link_options.output != options.output:
            raise InputError(
                f"{setup.link} names an output, and the {setup.name} device {setup.address} does "
                f'not. It belongs on the device, as in "cerebus?output={link_options.output}".'
            )
        if setup.name == SYNC and "output" not in options.model_fields_set:
            raise InputError(
                f"The sync device {setup.address} names no output, and the first is usually the "
                'valve. Name a spare one, as in "cerebus?output=3".'
            )
        self._timer = PulseTimer(setup, options.output)
        self._sender = Sender(self._device)

    @classmethod
    @override
    def choose_link(cls, address: str, sources: Sequence[str]) -> str:
        ours = [source for source in sources if source.startswith("cerebus://")]
        if "://" in address:
            endpoints = locate(address, Options)[:2]
            same = (source for source in ours if locate(source, Options)[:2] == endpoints)
            return next(same, address)
        if not ours:
            raise InputError(
                f"The device {address} is the source's own NSP, and no source is a Cerebus. "
                "Name one: cerebus://HOST:PORT."
            )
        return ours[0]

    @classmethod
    @override
    def name_line(cls, address: str, link: str | None) -> str:
        return f"{link} output {parse_address(address, Options)[1].output}"

    @override
    def pulse(self, number: int, pulse_ms: int) -> None:
        sent = self._sender.send(self._timer.set_level(high=True))
        self._timer.begin_pulse(number, pulse_ms, sent > 0, monotonic_ns())
        self.wake_ns = self._timer.wake_ns

    @override
    def hear(self, note: bytes) -> None:
        timer = self._timer
        self._sender.send(timer.hear(note, monotonic_ns()))
        self.wake_ns = timer.wake_ns
        if timer.layout and not self.last_resort:
            self.last_resort = encode((self._device, timer.layout.version, timer.channel))

    @override
    def poll(self) -> list[Delivery | Health]:
        now_ns = monotonic_ns()
        self._sender.send(self._timer.poll(now_ns))
        self.wake_ns = self._timer.wake_ns
        return self._timer.report(now_ns)

    @override
    def close(self) -> None:
        self._timer.stop(monotonic_ns())
        self._sender.close()
        if self.last_resort:
            self.force_low(self.last_resort)

    @classmethod
    @override
    def force_low(cls, last_resort: bytes) -> None:
        device, version, channel = _FAILSAFE.decode(last_resort)
        low = commands.set_output(LAYOUTS[version], channel, high=False)
        with closing(Sender(device)) as sender:
            for _ in range(_FAILSAFE_LOWS):
                sender.send([low])
                sleep(_FAILSAFE_PAUSE_S)

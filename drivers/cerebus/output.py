"""An NSP's digital output. Its command has no length, so we must end each pulse, and be sure."""

from collections.abc import Sequence
from contextlib import closing
from time import monotonic_ns, sleep

from bmiloop.clock import NS_PER_MS
from bmiloop.codec import decoder, encode
from bmiloop.errors import InputError
from bmiloop.messages import Delivery, Health
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from ..address import parse_address
from .address import Options, locate
from .framing import LAYOUTS
from .link import Sender
from .notes import Echo, Outputs

_RESEND_NS = 5 * NS_PER_MS
_CONFIRM_NS = 250 * NS_PER_MS  # low is sent this often anyway, which shows that the NSP answers
_DEAD_AFTER_NS = 500 * NS_PER_MS
_BLIND_LOWS = 5

_NOTE = decoder(Outputs | Echo)
_LAST_RESORT = decoder(tuple[tuple[str, int], str, int])


class DigitalOutput(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._device, _, link_options = locate(setup.link, Options)
        if link_options.receive_only:
            raise InputError(f"{setup.link} is receive-only, so it cannot drive an output.")
        options = parse_address(setup.address, Options)[1]
        if "output" not in options.model_fields_set and link_options.output != options.output:
            raise InputError(
                f"{setup.link} names an output, and the {setup.name} device {setup.address} does "
                f'not. It belongs on the device, as in "cerebus?output={link_options.output}".'
            )
        self._position = options.output
        self._sender: Sender | None = None
        self._channel = 0
        self._obeys = True
        self._high_until_ns: int | None = None
        self._low_since_ns: int | None = None  # while low is asked for and not yet echoed
        self._unechoed: int | None = None
        self._missed: int | None = None
        self._deliveries: list[Delivery] = []

    @classmethod
    def choose_link(cls, address: str, sources: Sequence[str]) -> str:
        ours = [source for source in sources if source.startswith("cerebus://")]
        if "://" in address:
            place = locate(address, Options)[:2]
            return next((s for s in ours if locate(s, Options)[:2] == place), address)
        if not ours:
            raise InputError(
                f"The device {address} is the source's own NSP, and no source is a Cerebus. "
                "Name one: cerebus://HOST:PORT."
            )
        return ours[0]

    @classmethod
    def name_line(cls, address: str, link: str | None) -> str:
        return f"{link} output {parse_address(address, Options)[1].output}"

    def pulse(self, number: int, pulse_ms: int) -> None:
        self._missed, self._unechoed = self._unechoed or self._missed, number
        if self._sender and self._sender.set_output(self._channel, high=True):
            self._deliveries.append(Delivery(self.setup.name, number, "sent", monotonic_ns()))
        # High is never sent again: a copy that came after the low would leave the valve open.
        self.wake_ns = self._high_until_ns = monotonic_ns() + pulse_ms * NS_PER_MS
        self._low_since_ns = None

    def hear(self, note: bytes) -> None:
        match _NOTE.decode(note):
            case Outputs() as outputs:
                self._adopt(outputs)
            case Echo(self._channel, high=True):
                if self._unechoed is not None:
                    stage = Delivery(
                        self.setup.name, self._unechoed, "acknowledged", monotonic_ns()
                    )
                    self._deliveries.append(stage)
                self._unechoed = self._missed = None
                if self._high_until_ns is None:  # it came late, or from another program
                    self._send_low(monotonic_ns())
            case Echo(self._channel, high=False) if self._low_since_ns is not None:
                self._low_since_ns, self.wake_ns = None, monotonic_ns() + _CONFIRM_NS
                self._missed = self._unechoed or self._missed

    def poll(self) -> list[Delivery | Health]:
        if self.wake_ns is not None and (now_ns := monotonic_ns()) >= self.wake_ns:
            self._send_low(now_ns)
        deliveries, self._deliveries = self._deliveries, []
        return [*deliveries, self._health()]

    def close(self) -> None:
        if self._sender:
            self._sender.close()
        if self.last_resort:
            self.force_low(self.last_resort)

    @classmethod
    def force_low(cls, last_resort: bytes) -> None:
        device, version, channel = _LAST_RESORT.decode(last_resort)
        with closing(Sender(device, LAYOUTS[version])) as sender:
            for _ in range(_BLIND_LOWS):  # nobody is left to hear an echo
                sender.set_output(channel, high=False)
                sleep(0.002)

    def _adopt(self, outputs: Outputs) -> None:
        if len(outputs.channels) < self._position:
            raise InputError(
                f"{self.setup.link} has {len(outputs.channels)} digital outputs, so no output "
                f"{self._position}. On a Gemini they are on the NSP: cerebus://gemini-nsp."
            )
        self._channel, self._obeys = outputs.channels[self._position - 1]
        if not self._sender:
            if not self._obeys:
                raise InputError(self._health().text)
            self._sender = Sender(self._device, LAYOUTS[outputs.version])
            self.last_resort = encode((self._device, outputs.version, self._channel))
            self._sender.set_output(self._channel, high=False)
        if outputs.listening and self._high_until_ns is None:
            self._send_low(monotonic_ns())

    def _send_low(self, now_ns: int) -> None:
        if self._sender:
            self._sender.set_output(self._channel, high=False)
        self._high_until_ns, self.wake_ns = None, now_ns + _RESEND_NS
        self._low_since_ns = self._low_since_ns or now_ns

    def _health(self) -> Health:
        name, output = self.setup.name, f"Digital output {self._position}"
        if not self._obeys:
            return Health(name, "fault", f"{output} is in use. Turn its function off in Central.")
        if self._low_since_ns and monotonic_ns() - self._low_since_ns > _DEAD_AFTER_NS:
            text = f"{output} does not answer, and may be high. Check the valve and the cable."
            return Health(name, "fault", text)
        if self._missed is not None:
            text = f"{output} did not confirm pulse {self._missed}. Check the network."
            return Health(name, "alarm", text)
        return Health(name, "ok")

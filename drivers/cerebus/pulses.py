"""Pulses on a digital output: when to send high and low, and whether the device obeys.

The device's command sets a level and has no length, so we must end each pulse ourselves. Either
command may be lost on the way. The device echoes each one that it obeys, so low is sent again and
again until its echo comes. High is never sent twice: a copy that arrived after the low would leave
the valve open.
"""

from bmiloop.clock import NS_PER_MS
from bmiloop.codec import decoder
from bmiloop.errors import InputError
from bmiloop.messages import Delivery, Health
from bmiloop.rig.source import Setup

from ..outputs import name_hardware
from . import commands
from .framing import LAYOUTS, Layout
from .lengths import PulseMeter
from .notes import Echo, Outputs

_RESEND_NS = 5 * NS_PER_MS
_CONFIRM_NS = 250 * NS_PER_MS  # low is sent this often anyway, which shows that the NSP answers
_DEAD_AFTER_NS = 500 * NS_PER_MS

_NOTE = decoder(Outputs | Echo)


class PulseTimer:
    """All that a digital output decides. A method that returns datagrams wants them sent at once.

    `position` counts the device's digital outputs from 1. Every `now_ns` is the host's time.
    """

    def __init__(self, setup: Setup, position: int) -> None:
        self._setup = setup
        self._position = position
        self._obeys = True
        self._is_high = False
        self._low_since_ns: int | None = None  # while low is asked for and not yet echoed
        self._unechoed: int | None = None  # the number of a pulse whose high has had no echo yet
        self._missed: int | None = None  # the number of a pulse that ended without one
        self._deliveries: list[Delivery] = []
        self._meter = PulseMeter(setup.name)
        self.layout: Layout | None = None  # None until the source has described the device
        self.channel = 0
        self.wake_ns: int | None = None  # when low must next be sent

    def set_level(self, high: bool) -> list[bytes]:
        """Give the command for this level, or nothing while the device is unknown."""
        return [commands.set_output(self.layout, self.channel, high)] if self.layout else []

    def begin_pulse(self, number: int, pulse_ms: int, sent: bool, now_ns: int) -> None:
        """Time a pulse from now. `sent` says whether its high has just left this computer."""
        self._missed = self._unechoed or self._missed
        self._unechoed = number
        self._is_high = True
        self._low_since_ns = None
        self.wake_ns = now_ns + pulse_ms * NS_PER_MS
        if sent:
            self._deliveries.append(Delivery(self._setup.name, number, "sent", now_ns))
            self._meter.note_high(number, self.wake_ns, now_ns)

    def hear(self, note: bytes, now_ns: int) -> list[bytes]:
        """Take what the source relayed: the device's outputs, or an echo."""
        match _NOTE.decode(note):
            case Outputs() as outputs:
                return self._adopt(outputs, now_ns)
            case Echo(self.channel) as echo:
                self._deliveries += self._meter.hear(echo, now_ns)
                return self._follow_echo(echo.high, now_ns)
        return []

    def poll(self, now_ns: int) -> list[bytes]:
        """End a pulse whose time is up, or repeat a low that is due."""
        if self.wake_ns is not None and now_ns >= self.wake_ns:
            return self._go_low(now_ns)
        return []

    def report(self, now_ns: int) -> list[Delivery | Health]:
        """Give the deliveries since the last report, and then the output's health."""
        deliveries, self._deliveries = self._deliveries, []
        return [*deliveries, self._health(now_ns)]

    def stop(self, now_ns: int) -> None:
        """The last lows are leaving, and no echo will be heard. End the pulses that await one."""
        self._is_high, self.wake_ns = False, None
        self._meter.note_low(now_ns)
        self._deliveries += self._meter.end_all(now_ns if self._is_silent(now_ns) else None)

    def _follow_echo(self, high: bool, now_ns: int) -> list[bytes]:
        if high:
            self._unechoed = self._missed = None
            if not self._is_high:  # the high came after its low, or from another program
                return self._go_low(now_ns)
        elif self._low_since_ns is not None:
            self._low_since_ns = None
            self._missed = self._unechoed or self._missed
            self.wake_ns = now_ns + _CONFIRM_NS
        return []

    def _adopt(self, outputs: Outputs, now_ns: int) -> list[bytes]:
        if len(outputs.channels) < self._position:
            raise InputError(
                f"{self._setup.link} has {len(outputs.channels)} digital outputs, so no output "
                f"{self._position}. On a Gemini they are on the NSP: cerebus://gemini-nsp."
            )
        self.channel, self._obeys = outputs.channels[self._position - 1]
        datagrams = []
        if self.layout is None:
            if not self._obeys:
                raise InputError(self._health(now_ns).text)
            self.layout = LAYOUTS[outputs.version]
            datagrams += self.set_level(high=False)
        if not outputs.listening:
            self._deliveries += self._meter.note_new_source()
        elif not self._is_high:
            datagrams += self._go_low(now_ns)
        return datagrams

    def _go_low(self, now_ns: int) -> list[bytes]:
        self._is_high = False
        self._meter.note_low(now_ns)
        self.wake_ns = now_ns + _RESEND_NS
        if self._low_since_ns is None:
            self._low_since_ns = now_ns
        return self.set_level(high=False)

    def _is_silent(self, now_ns: int) -> bool:
        return self._low_since_ns is not None and now_ns - self._low_since_ns > _DEAD_AFTER_NS

    def _health(self, now_ns: int) -> Health:
        name, output = self._setup.name, f"Digital output {self._position}"
        if not self._obeys:
            return Health(name, "fault", f"{output} is in use. Turn its function off in Central.")
        if self._is_silent(now_ns):
            remedy = f"Check the {name_hardware(name)} and the cable."
            return Health(name, "fault", f"{output} does not answer, and may be high. {remedy}")
        if self._missed is not None:
            text = f"{output} did not confirm pulse {self._missed}. Check the network."
            return Health(name, "alarm", text)
        return Health(name, "ok")

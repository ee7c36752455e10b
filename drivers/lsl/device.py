"""`--reward lsl://NAME`: each sample is (number, pulse_ms), and the receiver times the pulse.

The receiver echoes each number on the stream NAME-ack. (0, 0) means "shut the valve"; it is
repeated between pulses, so that a dead receiver is found before a reward is lost on it.
"""

from time import monotonic_ns, sleep

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.messages import Delivery, Health
from bmiloop.protocol.section import Section
from bmiloop.rig.device import Device
from bmiloop.rig.source import Setup

from .listener import Listener
from .search import Wanted, visible_streams
from .streams import linger, open_outlet, parse_stream_address

ACK_SUFFIX = "-ack"
_LOW = 0
_LOW_EVERY_NS = 250 * NS_PER_MS
_ANSWER_LIMIT_NS = NS_PER_S
_JOIN_NS = 3 * NS_PER_S


class DeviceOptions(Section):
    acknowledge: bool = True


class LslDevice(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._name, options = parse_stream_address(setup.address, DeviceOptions)
        if taken := Wanted(self._name).among(visible_streams()):
            raise InputError(
                f"{setup.address}: {taken[0].hostname()} already has a stream of that name, and a "
                "valve could obey the wrong one. End it, or choose another name."
            )
        columns = {"number": "", "pulse_ms": "milliseconds"}
        self._outlet = open_outlet(self._name, "Reward", columns, "int32")
        self._answers = Listener(self._name + ACK_SUFFIX) if options.acknowledge else None
        self._reports: list[Delivery | Health] = []
        self._awaited_ns: dict[int, int] = {}  # since when, by number
        self._answering = False
        self._missed: int | None = None  # the last pulse, if it is in doubt
        self._listened_to = False
        self._shuts_ns = self._low_due_ns = 0
        self._health: Health | None = None
        deadline_ns = monotonic_ns() + _JOIN_NS
        while self._attend().level != "ok" and monotonic_ns() < deadline_ns:
            sleep(0.01)

    def pulse(self, number: int, pulse_ms: int) -> None:
        # LSL keeps nothing for a receiver that is yet to join, and neither do we.
        if not self._outlet.have_consumers():
            self._missed = number
            return
        self._send(number, pulse_ms)
        self._reports.append(Delivery(self.setup.name, number, "sent", monotonic_ns()))
        if not self._answers:
            self._missed = None

    def poll(self) -> list[Delivery | Health]:
        if self._outlet is not None and (health := self._attend()) != self._health:
            self._health = health
            self._reports.append(health)
        reports, self._reports = self._reports, []
        return reports

    def close(self) -> None:
        # A reward on the session's last tick counts as given, so it is not cut short.
        sleep(max(self._shuts_ns - monotonic_ns(), 0) / NS_PER_S)
        self._send(_LOW, 0)
        linger(self._outlet)
        if self._answers:
            self._answers.close()
            self._hear(self._answers)
        self._outlet = None  # pylsl ends a stream with its last reference

    def _send(self, number: int, pulse_ms: int) -> None:
        self._outlet.push_sample([number, pulse_ms])
        now_ns = monotonic_ns()
        self._shuts_ns = now_ns + pulse_ms * NS_PER_MS
        self._low_due_ns = self._shuts_ns + _LOW_EVERY_NS
        if self._answers:
            self._awaited_ns.setdefault(number, now_ns)

    def _attend(self) -> Health:
        joined = not self._listened_to
        self._listened_to = self._outlet.have_consumers()
        if self._answers:
            self._hear(self._answers)
        # A receiver that never answers is told once, when it joins.
        if self._listened_to and (monotonic_ns() >= self._low_due_ns if self._answers else joined):
            self._send(_LOW, 0)
        return self._judge()

    def _hear(self, answers: Listener) -> None:
        now_ns = monotonic_ns()
        for (number, *_), _, host_ns in answers.take():
            if self._awaited_ns.pop(number, None) is None:
                continue
            self._answering = True
            if number != _LOW:
                self._missed = None
                self._reports.append(
                    Delivery(self.setup.name, int(number), "acknowledged", host_ns)
                )
        for number, since_ns in list(self._awaited_ns.items()):
            if now_ns - since_ns > _ANSWER_LIMIT_NS:
                del self._awaited_ns[number]
                self._answering = False
                self._missed = number or self._missed

    def _judge(self) -> Health:
        part, name = self.setup.name, self._name
        if not self._listened_to:
            self._answering = False
            return Health(
                part, "fault", f"Nobody listens to LSL {name}. Start the valve's program."
            )
        if self._answers and not self._answering:
            return Health(
                part,
                "fault",
                f"The receiver of LSL {name} does not answer on {name}{ACK_SUFFIX}. Restart it, "
                "and see that it is the only one. If it never answers, add ?acknowledge=false.",
            )
        if self._missed:
            text = f"Pulse {self._missed} may not have been given. Try a manual reward."
            return Health(part, "alarm", text)
        manner = "acknowledged" if self._answers else "never acknowledged"
        return Health(part, "ok", f"Rewards go to LSL {name}, and are {manner}.")

"""`--source spikeglx://HOST:PORT?probe=0`: the socket and clock around `Client`."""

from contextlib import ExitStack, closing
from threading import Event, Thread
from time import sleep

from typing_extensions import override

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.detection.voltage import Voltage
from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import FromSource, Health
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource

from ..analog import refuse_hand
from .address import SourceOptions, locate, name_server
from .client import Client
from .link import Link, explaining, resolve
from .queries import ask_start
from .status import Status
from .timeline import Timeline
from .wire import LinkError, Request

_READ_LIMIT_NS = 40 * NS_PER_MS
_PATIENCE_NS = 2 * NS_PER_S
_KEEP_ALIVE_EVERY_S = 1


class SpikeGlxSource(VoltageSource):
    """One Neuropixels probe's raw stream.

    The filtered stream is never used, since it turns to zeros under load with no flag.
    """

    hardware = True

    def __init__(self, setup: Setup) -> None:
        refuse_hand(setup)
        endpoint, options = locate(setup.address, SourceOptions)
        with ExitStack() as stack:
            self._link = stack.enter_context(closing(Link(resolve(endpoint))))
            with explaining(endpoint):
                version, stream, recording = self._link.converse(ask_start(options.probe))
            self._keeper = stack.enter_context(closing(_KeepAlive(self._link)))
            super().__init__(setup, stream.probe)
            self._opened = stack.pop_all()
        self._status = Status(setup.name, name_server(endpoint), version, stream, recording)
        timeline = Timeline(setup, stream.probe, self.guard_ns)
        self._client = Client(version, stream, timeline, self._status)
        self._detection_greeting = self.greeting
        self.greeting = [*self._detection_greeting, *self._status.take_news()]
        self._began_ns: int | None = None  # to deal with the present request
        self._is_sent = False

    @override
    def read(self) -> list[FromSource]:
        messages = super().read()
        if any(isinstance(message, Health) for message in messages):
            # An engine that is restarted is greeted again, and must learn of every alarm.
            self.greeting = [*self._detection_greeting, *self._status.parts.values()]
        return messages

    @override
    def read_voltage(self) -> list[Voltage | FromSource]:
        self._keeper.close()
        until_ns = monotonic_ns() + _READ_LIMIT_NS
        while not (news := self._client.take_news()) and monotonic_ns() < until_ns:
            try:
                self._exchange(until_ns)
            except LinkError as error:
                self._link.close()
                self._began_ns, self._is_sent = None, False
                self._client.lose_link(str(error), monotonic_ns())
        return news

    @override
    def advise(self) -> list[Health]:
        return [*super().advise(), *self._status.advise()]

    @override
    def close(self) -> None:
        self._opened.close()

    def _exchange(self, until_ns: int) -> None:
        """Take the present request as far as there is time for."""
        link, request = self._link, self._client.request
        if (wait_ns := min(request.due_ns, until_ns) - monotonic_ns()) > 0:
            sleep(wait_ns / NS_PER_S)
        if request.due_ns > until_ns:
            return
        self._began_ns = self._began_ns or monotonic_ns()
        if not self._is_sent and link.connect(until_ns - monotonic_ns()):
            link.send(request)
            self._is_sent = True
        if self._is_sent and (reply := link.receive(until_ns - monotonic_ns())):
            self._began_ns, self._is_sent = None, False
            self._client.hear(reply)
        elif monotonic_ns() - self._began_ns > _PATIENCE_NS:
            raise LinkError("it does not answer")


class _KeepAlive:
    """Has the link while the rig gets ready, since the server hangs up after 10 s of silence."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._is_over = Event()
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Hand the link back, with no request outstanding."""
        if not self._is_over.is_set():
            self._is_over.set()
            self._thread.join()

    def _run(self) -> None:
        while not self._is_over.wait(_KEEP_ALIVE_EVERY_S):
            try:
                self._link.ask(Request("NOOP"), _PATIENCE_NS // 2)
            except LinkError:
                self._link.close()  # whoever uses it next connects anew

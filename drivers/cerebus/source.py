"""A Cerebus as a source of spikes and analog inputs."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from time import monotonic, monotonic_ns

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Cue, FromSource, Health
from bmiloop.rig.source import Setup, Source
from bmiloop.units import Unit

from ..markers import format_marker
from .address import Options, locate
from .config import Config
from .handshake import ask_config, find_ticks_per_s, hear_layout
from .link import WANTED_BUFFER_BYTES, Receiver, Sender
from .packets import EXTRACTING
from .stream import Stream

_LISTEN_S = 0.5  # for units that the device sorts by itself, which its settings do not list
_TARGET_PATIENCE_S = 5
_SETTLE_S = 0.1
_DEAD_AFTER_S = 2.5


class CerebusSource(Source):
    hardware = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        place = locate(setup.address, Options)
        with ExitStack() as stack:
            self._receiver = stack.enter_context(closing(Receiver(place.listen, place.device[0])))
            self._config = config = Config(hear_layout(self._receiver, place))
            self._sender: Sender | None = None
            if not place.options.receive_only:
                self._sender = stack.enter_context(closing(Sender(place.device, config.layout)))
                ask_config(self._receiver, self._sender, config)
            ticks_per_s = find_ticks_per_s(self._receiver, config)
            self._stream = Stream(setup, place.options, config, ticks_per_s)
            self.units, self.guard_ns = self._stream.units, self._stream.guard_ns
            if setup.role == "spikes":
                self._find_units()
            self._sockets = stack.pop_all()
        self.greeting = [*self._introduce(ticks_per_s), self._stream.describe_outputs(False)]
        self._heard_at: float | None = None

    def read(self) -> list[FromSource]:
        stream = self._stream
        if self._heard_at is None:
            return self._begin()
        for datagram in self._receiver.receive(0.01):
            if (now := monotonic()) - self._heard_at > _DEAD_AFTER_S and self._sender:
                self._sender.ask_config()  # it may have come back with other settings
            self._heard_at = now
            stream.take(datagram, monotonic_ns())
            if stream.due:
                break
        urgent, stream.urgent = stream.urgent, []
        return [*urgent, *stream.flush()] if stream.due else urgent

    def cue(self, cue: Cue) -> None:
        if self._sender:
            self._sender.comment(format_marker(cue), self._stream.clock.to_device(cue.time_ns))

    def close(self) -> None:
        self._sockets.close()

    def _begin(self) -> list[FromSource]:
        """What gathered while the rig got ready is old, and may have overflowed the buffer."""
        stream = self._stream
        self._receiver.discard_backlog()
        stream.balance.restart()
        self._listen(_SETTLE_S)
        if not stream.clock.started:
            raise BmiloopError(f"{self.setup.address} has stopped sending. Check Central.")
        self._heard_at, stream.urgent = monotonic(), []
        self.greeting[-1] = stream.describe_outputs(listening=True)  # for a restarted engine
        return [self.greeting[-1], stream.begin()]

    def _listen(self, duration_s: float, until: Callable[[], bool] = lambda: False) -> None:
        deadline = monotonic() + duration_s
        while monotonic() < deadline and not until():
            for datagram in self._receiver.receive(0.01):
                self._stream.take(datagram, monotonic_ns())

    def _find_units(self) -> None:
        self._listen(_LISTEN_S)
        for name in self.setup.named_units:
            unit = Unit.named(name)
            for info in self._config.electrodes:
                if unit.electrode == f"ch{info.channel}" and not info.spike_options & EXTRACTING:
                    raise InputError(
                        f"The target {name} is on a channel whose spike extraction is off. "
                        "Turn it on in Central, or choose another target."
                    )
        wanted = set(map(Unit.named, self.setup.named_units))
        self._listen(_TARGET_PATIENCE_S, until=lambda: wanted <= set(self.units))

    def _introduce(self, ticks_per_s: int) -> list[Health]:
        config, name = self._config, self.setup.name
        clock = "nanoseconds" if ticks_per_s == NS_PER_S else f"{ticks_per_s} Hz ticks"
        what = f"A Cerebus that is only listened to, with the headers of {config.layout.version}"
        if processor := config.processor:
            what = (
                f"{processor.name}, protocol {'.'.join(map(str, processor.version))}, with "
                f"{len(config.electrodes)} electrodes, {len(config.analog_inputs)} analog inputs "
                f"and {len(config.digital_outputs)} digital outputs"
            )
        buffer_bytes, guard_ms = self._receiver.buffer_bytes, self._stream.guard_ns / NS_PER_MS
        buffer = f"The receive buffer holds {buffer_bytes / 2**20:.3g} MiB"
        mend = f"Raise it: sudo sysctl -w net.core.rmem_max={WANTED_BUFFER_BYTES}"
        return [
            Health(name, "ok", f"{what}. It counts {clock}. The guard is {guard_ms:.3g} ms."),
            Health(f"{name} buffer", "ok", f"{buffer}.")
            if buffer_bytes >= WANTED_BUFFER_BYTES // 2
            else Health(f"{name} buffer", "alarm", f"{buffer}, so a stall loses spikes. {mend}"),
        ]

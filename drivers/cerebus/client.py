"""A session with a device, after the handshake: datagrams in, messages and commands out.

It first listens for the units. The caller then gets the rest of the rig ready, throws away what
piled up meanwhile, and calls `start`. The session's time begins a moment later.
"""

import sys

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Cue, FromSource, Health
from bmiloop.rig.source import Setup
from bmiloop.units import Unit

from ..markers import format_marker
from . import commands
from .address import Options
from .electrodes import electrode_name
from .handshake import Identity
from .stream import Stream

WANTED_BUFFER_BYTES = 8 << 20

# Units that the device sorts by itself are not in its settings, and are known only once they fire.
_LISTEN_FOR_UNITS_NS = 500 * NS_PER_MS
_WAIT_FOR_TARGET_NS = 5 * NS_PER_S
_SETTLE_NS = 100 * NS_PER_MS  # for the clock to catch up after the discarded backlog
_DEAD_AFTER_NS = 2500 * NS_PER_MS
_ASK_STATE_EVERY_NS = NS_PER_S
_GEMINI_CLOCK = "Gemini PTP"  # which its hubs and its NSP share
_RAISE_BUFFER = {
    "linux": f"Raise it: sudo sysctl -w net.core.rmem_max={WANTED_BUFFER_BYTES}",
    "darwin": f"Raise it: sudo sysctl -w kern.ipc.maxsockbuf={2 * WANTED_BUFFER_BYTES}",
}


class Client:
    """All that a Cerebus source decides. Every `now_ns` is the host's monotonic time."""

    def __init__(
        self,
        setup: Setup,
        options: Options,
        identity: Identity,
        now_ns: int,
        kind: type[Stream] = Stream,
    ) -> None:
        self._setup = setup
        self._identity = identity
        self._may_send = not options.receive_only
        self._connected_ns = now_ns
        self._begins_ns: int | None = None
        self._has_begun = False
        self._asked_ns = now_ns  # for the runlevel
        self._introduction: list[FromSource] = []
        self.stream = kind(setup, options, identity.config, identity.ticks_per_s)
        self.greeting: list[FromSource] = []  # kept up to date, for an engine that restarts

    @property
    def clock_domain(self) -> str:
        """As `Source.clock_domain`."""
        return _GEMINI_CLOCK if self.stream.is_gemini and not self.stream.clock.is_shifted else ""

    def take(self, datagram: bytes, now_ns: int) -> list[bytes]:
        """Note a datagram from the device, and give the commands to send."""
        clock = self.stream.clock
        moved_ns = clock.moved_host_ns
        self.stream.take(datagram, now_ns)
        was_dead = clock.moved_host_ns - moved_ns > _DEAD_AFTER_NS
        if was_dead and self._has_begun and self._may_send:  # it may have other settings now
            return [commands.ask_config(self._identity.config.layout)]
        return []

    def ask_state(self, now_ns: int) -> list[bytes]:
        """Give the commands that ask a silent or stopped device for its runlevel, once a second."""
        is_due = now_ns >= self._asked_ns + _ASK_STATE_EVERY_NS
        if not (self._has_begun and self._may_send and is_due):
            return []
        is_silent = now_ns - self.stream.clock.moved_host_ns >= _ASK_STATE_EVERY_NS
        if self._identity.config.is_running and not is_silent:
            return []
        self._asked_ns = now_ns
        return [commands.ask_runlevel(self._identity.config.layout)]

    def knows_units(self, now_ns: int) -> bool:
        """Whether it has listened long enough. Raise if a target could never fire."""
        if not self.stream.uses_its_spikes:
            return True
        listened_ns = now_ns - self._connected_ns
        if listened_ns < _LISTEN_FOR_UNITS_NS:
            return False
        self._check_targets()
        wanted = set(map(Unit.named, self._setup.named_units))
        gave_up = listened_ns >= _LISTEN_FOR_UNITS_NS + _WAIT_FOR_TARGET_NS
        return gave_up or wanted <= set(self.stream.units)

    def introduce(self, buffer_bytes: int) -> None:
        """Fill `greeting` with what the device is, and whether the socket's buffer will do."""
        self._introduction = [self._describe_device(), self._judge_buffer(buffer_bytes)]
        self.stream.state.take_news()  # the greeting has it all
        self._renew_greeting()

    def start(self, now_ns: int) -> None:
        """The backlog has been thrown away, and that must not be taken for lost packets."""
        self.stream.loss.restart()
        self._begins_ns = now_ns + _SETTLE_NS

    @property
    def started(self) -> bool:
        return self._begins_ns is not None

    @property
    def batch_due(self) -> bool:
        return self.stream.due

    def poll(self, now_ns: int) -> list[FromSource]:
        """Give the messages that are ready for the engine."""
        stream = self.stream
        if not self._has_begun:
            settled = self._begins_ns is not None and now_ns >= self._begins_ns
            return self._begin() if settled else []
        urgent, stream.urgent = stream.urgent, []
        urgent += stream.state.take_news()
        if urgent:
            self._renew_greeting()
        return [*urgent, *stream.flush()] if stream.due else urgent

    def mark(self, cue: Cue) -> list[bytes]:
        """Give the commands that put this cue into Central's recording."""
        if not self._may_send:
            return []
        time = self.stream.clock.to_device(cue.time_ns)
        return [commands.comment(self._identity.config.layout, format_marker(cue), time)]

    def _begin(self) -> list[FromSource]:
        if not self.stream.clock.started:
            raise BmiloopError(f"{self._setup.address} has stopped sending. Check Central.")
        self._has_begun = True
        self.stream.urgent.clear()
        self._renew_greeting()
        outputs, first = self.stream.describe_outputs(listening=True), self.stream.begin()
        return [outputs, first] if first else [outputs]

    def _renew_greeting(self) -> None:
        outputs = self.stream.describe_outputs(listening=self._has_begun)
        self.greeting[:] = [*self._introduction, *self.stream.state.reports, outputs]

    def _check_targets(self) -> None:
        analog = self._identity.config.analog
        off = {electrode_name(info.channel) for info in analog if not info.extracts_spikes}
        for name in self._setup.named_units:
            if Unit.named(name).electrode in off:
                raise InputError(
                    f"The target {name} is on a channel whose spike extraction is off. "
                    "Turn it on in Central, or choose another target."
                )

    def _describe_device(self) -> Health:
        config, ticks_per_s = self._identity
        clock = "nanoseconds" if ticks_per_s == NS_PER_S else f"{ticks_per_s} Hz ticks"
        what = f"A Cerebus that is only listened to, with the headers of {config.layout.version}"
        if processor := config.processor:
            what = (
                f"{processor.name}, protocol {'.'.join(map(str, processor.version))}, with "
                f"{len(config.electrodes)} electrodes, {len(config.analog_inputs)} analog inputs "
                f"and {len(config.digital_outputs)} digital outputs"
            )
        guard = f"The guard is {self.stream.guard_ns / NS_PER_MS:.3g} ms."
        return Health(self._setup.name, "ok", f"{what}. It counts {clock}. {guard}")

    def _judge_buffer(self, buffer_bytes: int) -> Health:
        part = f"{self._setup.name} buffer"
        size = f"The receive buffer holds {buffer_bytes / 2**20:.3g} MiB"
        if buffer_bytes >= WANTED_BUFFER_BYTES // 2:
            return Health(part, "ok", f"{size}.")
        mend = _RAISE_BUFFER.get(sys.platform, "Close other programs, to free memory.")
        return Health(part, "alarm", f"{size}, so a stall loses spikes. {mend}")

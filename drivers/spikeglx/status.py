"""What the operator, the log and the doctor are told about the SpikeGLX source."""

from bmiloop.clock import NS_PER_MS, format_seconds
from bmiloop.messages import Health, Level

from ..gaps import GAP_ALARM_NS, GapCause
from .queries import HAS_GEOMETRY, HAS_ZERO_FILL, Recording, Stream, Version

_FAR_BEHIND_MS = 100


_LIGHTEN_THE_LOAD = "Close busy programs, and check that the network carries a gigabit a second."
FLAGGED = GapCause(
    "SpikeGLX lost samples, or flagged them as bad",
    "Check the probe's cable, and the load on SpikeGLX's computer in its Run Metrics.",
)
BEHIND = GapCause("bmiloop fell too far behind SpikeGLX", _LIGHTEN_THE_LOAD)
TOO_LATE = GapCause("SpikeGLX no longer had the samples", _LIGHTEN_THE_LOAD)
RESTARTED = GapCause("SpikeGLX began a new run", "Check that the target is still the same neuron.")
DISCONNECTED = GapCause("the connection to SpikeGLX was lost", "Check the network.")
INTERRUPTED = GapCause("SpikeGLX gave no usable samples", "Look at its log window.")


class Status:
    """Keeps the source's health, and gives each part of it when it changes."""

    def __init__(
        self, source: str, server: str, version: Version, stream: Stream, recording: Recording
    ) -> None:
        self._source = source
        self._server = server
        self._version = version
        self._stream = stream
        self._obstacle: tuple[Level, str] | None = None  # why no samples can come
        self._break: GapCause | None = None
        self._break_until_ns = 0
        self._most_behind = 0  # in samples
        self._recording = recording
        self._news: list[Health] = []
        self.parts: dict[str, Health] = {}  # the last word on each
        self._report_state()
        self.note_recording(recording)

    def note_obstacle(self, level: Level, text: str) -> None:
        """No samples come for this reason, until `note_samples`."""
        self._obstacle = level, text
        self._report_state()

    def note_break(self, cause: GapCause, now_ns: int) -> None:
        """Samples are missing, which is an alarm for a while."""
        self._break, self._break_until_ns = cause, now_ns + GAP_ALARM_NS
        self._report_state()

    def note_samples(self, n_waiting: int, now_ns: int) -> None:
        """Samples have come, and so many had been waiting for us."""
        self._most_behind = max(self._most_behind, n_waiting)
        if self._break and now_ns >= self._break_until_ns:
            self._break = None
        elif not self._obstacle:
            return
        self._obstacle = None
        self._report_state()

    def note_run(self, first_sample: int, offset_ns: int) -> None:
        """Log what turns a sample's number into the session's time, from this sample on."""
        text = (
            f"From sample {first_sample} of this run, time is sample / "
            f"{self._stream.probe.rate_hz:.6f} Hz + {format_seconds(offset_ns)} s."
        )
        self._report(Health(f"{self._source} clock", "ok", text))

    def note_recording(self, recording: Recording) -> None:
        """Log where SpikeGLX's own file begins."""
        self._recording = recording
        text = f'SpikeGLX is not saving the run "{recording.run_name}".'
        if (first := recording.first_sample) is not None:
            text = f'SpikeGLX is saving the run "{recording.run_name}" from sample {first}.'
        self._report(Health(f"{self._source} recording", "ok", text))

    def take_news(self) -> list[Health]:
        """Give each change since this was last called."""
        news, self._news = self._news, []
        return news

    def advise(self) -> list[Health]:
        """For the doctor: how far behind we were, and what to mend before a session."""
        behind_ms = self._stream.probe.time_ns(self._most_behind) / NS_PER_MS
        part, text = f"{self._source} backlog", f"At most {behind_ms:.0f} ms waited to be fetched."
        advice = [Health(part, "ok", text)]
        if behind_ms > _FAR_BEHIND_MS:
            advice = [Health(part, "alarm", f"{text} {_LIGHTEN_THE_LOAD}")]
        if self._recording.first_sample is None:
            part = f"{self._source} recording"
            mend = "bmiloop keeps no voltage, so enable recording there before the session."
            advice.append(Health(part, "alarm", f"{self.parts[part].text} {mend}"))
        if self._version.date < HAS_ZERO_FILL:
            text = "This version does not fill in for lost samples, so its clock can slip"
            if self._version.date < HAS_GEOMETRY:
                text += ", and it does not say where the electrodes are"
            mend = f"Install SpikeGLX {HAS_ZERO_FILL} or later."
            advice.append(Health(f"{self._source} version", "alarm", f"{text}. {mend}"))
        return advice

    def _report_state(self) -> None:
        probe, version = self._stream.probe, self._version.text
        level: Level = "ok"
        serial = f" (serial number {probe.serial})" if probe.serial else ""
        text = (
            f"{version}. Probe {self._stream.index}{serial} has {len(probe.electrodes)} channels "
            f"at {probe.rate_hz:.6f} Hz."
        )
        if self._obstacle:
            level, text = self._obstacle
        elif self._break:
            level, text = "alarm", self._break.alarm
        self._report(Health(f"{self._source} server", level, f"{self._server}: {text}"))

    def _report(self, health: Health) -> None:
        if self.parts.get(health.part) != health:
            self.parts[health.part] = health
            self._news.append(health)

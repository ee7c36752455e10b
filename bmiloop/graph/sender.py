"""A source's side of its talk with the hub, with no I/O."""

from bmiloop.clock import NS_PER_MS
from bmiloop.codec import decoder, encode
from bmiloop.graph.waveform_sender import WaveformQueue
from bmiloop.graph.wire import Cues, Data, Go, Goodbye, SourceShapes, ToSource, Who
from bmiloop.messages import Connected, End, FromSource, Spikes, Waveforms
from bmiloop.rig.source import Source, introduce

_HEARTBEAT_NS = 200 * NS_PER_MS
_FROM_ENGINE = decoder(ToSource)


class Sender:
    """Packs a source's messages into numbered frames, and answers the hub.

    `epoch` is a number that differs each time that the source's process is started.
    """

    def __init__(self, source: Source, epoch: int) -> None:
        self._source = source
        self._epoch = epoch
        self._number = 0
        self._sent_ns = self._greeted_ns = 0
        self._end: End | None = None
        self._waveforms = WaveformQueue(source.setup.protocol.step_ns)
        self.go: Go | None = None  # set once the hub has told it to start
        self.is_dismissed = False

    def pack(self, messages: list[FromSource], now_ns: int) -> list[bytes]:
        """The frame for these messages. With no messages, there is one only as a heartbeat."""
        messages = self._hold_back_waveforms(messages)
        if not messages and now_ns - self._sent_ns < _HEARTBEAT_NS:
            return []
        self._sent_ns = now_ns
        if messages and isinstance(messages[-1], End):
            self._end = messages[-1]
        if not (messages and isinstance(messages[0], Connected)):
            self._number += 1
        awaits_go, domain = self.go is None, self._source.clock_domain
        return [encode(Data(messages, now_ns, self._epoch, self._number, awaits_go, domain))]

    def pack_waveforms(self, now_ns: int) -> list[bytes]:
        """The frames to offer once those of `pack` have gone. Drop them rather than wait."""
        return [encode(SourceShapes(each, self._epoch)) for each in self._waveforms.take(now_ns)]

    def hear(self, packed: bytes, now_ns: int) -> list[bytes]:
        """Take a frame from the hub, and give the frames that answer it."""
        match _FROM_ENGINE.decode(packed):
            case Cues(cues) if self.go:
                for cue in cues:
                    self._source.cue(cue)
            case Go() as go:
                self.go = self.go or go
            # A new hub asks once for every frame that waited for it, and one answer will do.
            case Who() if now_ns - self._greeted_ns > _HEARTBEAT_NS:
                self._greeted_ns = now_ns
                greeting = self.pack(introduce(self._source), now_ns)
                return greeting + self.pack([self._end] if self._end else [], now_ns)
            case Goodbye():
                self.is_dismissed = True
        return []

    def _hold_back_waveforms(self, messages: list[FromSource]) -> list[FromSource]:
        others: list[FromSource] = []
        for message in messages:
            if isinstance(message, Waveforms):
                self._waveforms.add(message)
                continue
            if isinstance(message, Spikes):
                self._waveforms.note_watermark(message.watermark_ns)
            others.append(message)
        return others

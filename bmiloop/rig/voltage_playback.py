"""A file of voltage as a source."""

from collections.abc import Iterator

from typing_extensions import override

from bmiloop.detection.voltage import Voltage
from bmiloop.messages import End, FromSource, Gap, Health, Spikes, no_spikes
from bmiloop.readers.voltage import VoltageFile
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource


class VoltagePlayback(VoltageSource):
    """Gives a file's voltage, or its spikes, for `slice_samples` of it at each read."""

    def __init__(self, setup: Setup, file: VoltageFile, slice_samples: int) -> None:
        super().__init__(setup, file.probe)
        self._file = file
        self._slice_samples = slice_samples
        self._chunks = file.chunks(slice_samples)
        self._batches = self._play()
        if file.warnings:
            self.greeting.append(Health(f"{setup.name} file", "alarm", " ".join(file.warnings)))

    @override
    def read_voltage(self) -> list[Voltage | FromSource]:
        return [next(self._chunks, None) or End("The recording ended.")]

    @override
    def read(self) -> list[FromSource]:
        return next(self._batches)

    @override
    def skip_to(self, time_ns: int) -> None:
        self._chunks = self._file.chunks(self._slice_samples, self._file.row_at(time_ns))

    @override
    def close(self) -> None:
        self._chunks = iter(())  # which lets go of the file

    def _play(self) -> Iterator[list[FromSource]]:
        """The clock goes on through a pause, or the source would seem dead for so long."""
        slice_ns = self.probe.time_ns(self._slice_samples)
        now_ns: int | None = None
        while True:
            messages = super().read()
            if messages and isinstance(last := messages[-1], Spikes):
                gaps: list[FromSource] = [each for each in messages if isinstance(each, Gap)]
                if gaps and now_ns is not None:
                    messages = [each for each in messages if not isinstance(each, Gap)]
                    for time_ns in range(now_ns + slice_ns, last.watermark_ns - slice_ns, slice_ns):
                        yield [*gaps, no_spikes(self.setup.name, time_ns)]
                        gaps = []
                    messages = gaps + messages
                now_ns = last.watermark_ns
            yield messages

"""A file of voltage as a source."""

from typing_extensions import override

from bmiloop.detection.voltage import Voltage
from bmiloop.messages import End, FromSource, Health
from bmiloop.readers.voltage import VoltageFile
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource


class VoltagePlayback(VoltageSource):
    """Gives a file's voltage, about `slice_ns` of it at each read."""

    def __init__(self, setup: Setup, file: VoltageFile, slice_ns: int) -> None:
        super().__init__(setup, file.probe)
        self._file = file
        self._slice_samples = file.probe.sample_at(slice_ns)
        self._chunks = file.chunks(self._slice_samples)
        if file.warnings:
            self.greeting.append(Health(f"{setup.name} file", "alarm", " ".join(file.warnings)))

    @override
    def read_voltage(self) -> list[Voltage | FromSource]:
        return [next(self._chunks, None) or End("The recording ended.")]

    @override
    def skip_to(self, time_ns: int) -> None:
        self._chunks = self._file.chunks(self._slice_samples, self._file.row_at(time_ns))

"""What a source of raw voltage must do. Detection turns it into a source of spikes."""

from abc import abstractmethod
from pathlib import Path

from typing_extensions import override

from bmiloop.detection.finder import SpikeFinder
from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.messages import FromSource, Health
from bmiloop.readers.templates import read_templates
from bmiloop.rig.source import Setup, Source


def open_finder(setup: Setup, probe: Probe) -> SpikeFinder:
    """Set up detection for this probe as the protocol says, with its kernels compiled."""
    probe.require_usable(setup.address)
    settings = setup.protocol.detect
    templates = read_templates(Path(settings.templates)) if settings.templates else None
    return SpikeFinder(setup.name, probe, settings, templates)


class VoltageSource(Source):
    """The base class of a driver that gives voltage. Write `read_voltage` in place of `read`.

    If `setup.wants_voltage`, nothing is detected, and the caller takes `read_voltage` itself.
    """

    def __init__(self, setup: Setup, probe: Probe) -> None:
        super().__init__(setup)
        self.probe = probe
        if not setup.wants_voltage:
            self._finder = open_finder(setup, probe)
            self.units = self._finder.units
            self.guard_ns = self._finder.guard_ns
            self.greeting = self._finder.greeting  # which the finder keeps up to date

    @abstractmethod
    def read_voltage(self) -> list[Voltage | FromSource]:
        """Give the next `Voltage`, and any `Samples`, `Health` or, last of all, `End`."""

    @override
    def read(self) -> list[FromSource]:
        messages: list[FromSource] = []
        for item in self.read_voltage():
            if isinstance(item, Voltage):
                messages += self._finder.take(item)
            else:
                messages.append(item)
        return messages

    @override
    def advise(self) -> list[Health]:
        return self._finder.advise()

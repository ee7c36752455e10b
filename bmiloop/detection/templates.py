"""Templates: each unit's mean waveform as our filter sees it, and the probes that they fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Int32s
from bmiloop.detection.filtering import choose_reference
from bmiloop.detection.voltage import Probe
from bmiloop.errors import InputError
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.units import list_names
from bmiloop.wording import counted

MAX_TEMPLATES = 4096
MAX_TEMPLATE_CHANNELS = 64
_RATE_TOLERANCE = 1e-3  # Calibrating a probe's clock changes its rate by far less.
_SITE_TOLERANCE_UM = 30, 7  # across and along. SpikeGLX's two kinds of map differ by less


class Limits(NamedTuple):
    """Which matches count as the unit's. Any other is given as an unsorted spike."""

    least_amplitude: float = 0.5  # as a share of the template's
    most_amplitude: float = 2.0
    most_misfit: float = 1e6  # the mean square of what is left, as a multiple of the noise's


class Template(NamedTuple):
    """One unit. Its first channel is its electrode, where its trough is deepest."""

    name: str
    channels: Int32s
    waveform_uv: Float32s  # (sample, channel), from `Spans.lead` before the trough to `Spans.tail`
    limits: Limits = Limits()
    is_reliable: bool = True


@dataclass(frozen=True, eq=False)
class Templates:
    """The units of one baseline, with the probe and the filter that they were seen through."""

    units: tuple[Template, ...]
    probe: Probe
    settings: DetectSettings
    noise_uv: Float32s  # each channel's standard deviation

    def require_fit(self, probe: Probe, settings: DetectSettings) -> None:
        """Refuse a probe or a filter on which these would match the wrong spikes, or none."""
        where = f"The templates {settings.templates}"
        if difference := self._compare_probes(probe):
            raise InputError(
                f"{where} were made {difference}. Record a baseline from this source, and run "
                "bmiloop templates on it."
            )
        ours, theirs = _filter_keys(self.probe, self.settings), _filter_keys(probe, settings)
        if ours != theirs:
            keys = " ".join(f"--set detect.{k}={v}" for k, v in ours.items() if v != theirs[k])
            raise InputError(f"{where} were made through another filter. Add {keys}")

    def _compare_probes(self, probe: Probe) -> str:
        own = self.probe
        if len(own.electrodes) != len(probe.electrodes):
            channels = counted(len(own.electrodes), "channel")
            return f"on {channels}, and this source has {len(probe.electrodes)}"
        if abs(own.rate_hz / probe.rate_hz - 1) > _RATE_TOLERANCE:
            return f"at {own.rate_hz:g} Hz, and this source samples at {probe.rate_hz:g} Hz"
        if own.serial and probe.serial and own.serial != probe.serial:
            return f"on probe {own.serial}, and this is probe {probe.serial}"
        if own.electrodes != probe.electrodes and not (_is_whole(own) and _is_whole(probe)):
            return "on other channels than this source has, or in another order"
        if _has_other_sites(own, probe):
            return "with other sites of the probe selected"
        main_channels = {int(unit.channels[0]) for unit in self.units}
        if off := [probe.electrodes[c] for c in main_channels if not probe.in_use[c]]:
            return f"with {list_names(off, 5)} in use, which this source has switched off"
        return ""


def _filter_keys(probe: Probe, settings: DetectSettings) -> dict[str, str]:
    return {
        "low_hz": f"{settings.low_hz:g}",
        "high_hz": f"{settings.high_hz:g}",
        "reference": choose_reference(probe, settings),
    }


def _is_whole(probe: Probe) -> bool:
    """Whether it has all its channels in order, be they counted from 0 or from 1."""
    return any(
        all(name == f"ch{number}" for number, name in enumerate(probe.electrodes, first))
        for first in (0, 1)
    )


def _has_other_sites(one: Probe, other: Probe) -> bool:
    if one.positions_um is None or other.positions_um is None:
        return False
    return bool(np.any(np.abs(one.positions_um - other.positions_um) > _SITE_TOLERANCE_UM))

"""What the operator and the log are told of the voltage: its gaps, bad channels and noise."""

import json
from collections import deque

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.detection.faults import ALL_CHANNELS, ARTEFACT, AT_RAIL, FLAT, Fault
from bmiloop.detection.filtering import choose_reference
from bmiloop.detection.templates import Templates
from bmiloop.detection.voltage import Probe
from bmiloop.messages import ElectrodeSettings, FromSource, Gap, Health
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.units import list_names
from bmiloop.wording import counted

_WORDS = {FLAT: "flat", AT_RAIL: "saturated"}
_LASTING_NS = 500 * NS_PER_MS  # a channel that is bad for less has only its gap
_REVIEW_EVERY_NS = NS_PER_S // 2
_MOST_BAD_SHARE = 0.25  # Most probes have a few dead channels, and those need no alarm.
_NEEDED_SHARE = 0.1  # of a unit's energy. Without a channel that has so much, it may go unmatched
_MOST_NOISE_CHANGE = 1.5
# Artefacts are judged by the share of the last reviews that had one. A bout of chewing is no alarm.
_REVIEWS_KEPT, _FREQUENT_SHARE, _RARE_SHARE = 20, 0.75, 0.25
_FREQUENT_ARTEFACTS = (
    "Artefacts are blanked so often that little can be earned. Check the ground and the cables. "
    "On a dense probe of under 100 channels, a large neuron's spikes look the same: if those are "
    "the cause, use --set detect.artefact_sd=20."
)


class Condition:
    """Turns the kernel's faults into gaps, and keeps the source's `greeting` up to date."""

    def __init__(
        self, name: str, probe: Probe, settings: DetectSettings, templates: Templates | None
    ) -> None:
        self._name, self._probe, self._settings, self._templates = name, probe, settings, templates
        self._dependents = _find_dependents(probe, templates)
        self._bad_ns: dict[int, tuple[int, int]] = {}  # from and until when, for each channel
        self._lasting: list[int] = []
        self._next_review_ns = 0
        self._had_artefact = deque([False], maxlen=_REVIEWS_KEPT)  # The last is still open.
        self._artefact_alarm = Health(f"{name} artefacts", "alarm", _FREQUENT_ARTEFACTS)
        self.greeting: list[FromSource] = [Health(f"{name} detection", "ok", self._describe())]

    def take_fault(self, fault: Fault, start_ns: int, stop_ns: int) -> list[Gap]:
        """The gaps that this fault makes between these times."""
        if fault.kind == ARTEFACT:
            self._had_artefact[-1] = True
            return [Gap(self._name, start_ns, stop_ns, "an artefact reached many channels")]
        since_ns, until_ns = self._bad_ns.get(fault.channel, (start_ns, start_ns))
        self._bad_ns[fault.channel] = since_ns if start_ns <= until_ns else start_ns, stop_ns
        if fault.channel == ALL_CHANNELS:
            what = "flat or zero" if fault.kind == FLAT else _WORDS[fault.kind]
            return [Gap(self._name, start_ns, stop_ns, f"all channels were {what}")]
        electrodes = self._probe.electrodes
        reason = f"{electrodes[fault.channel]} was {_WORDS[fault.kind]}"
        affected = sorted({fault.channel, *self._dependents.get(fault.channel, ())})
        return [Gap(self._name, start_ns, stop_ns, reason, electrodes[each]) for each in affected]

    def review(self, now_ns: int) -> list[Health]:
        """The health of the channels and of artefacts, where it has changed."""
        if now_ns < self._next_review_ns:
            return []
        self._next_review_ns = now_ns + _REVIEW_EVERY_NS
        self._bad_ns = {key: span for key, span in self._bad_ns.items() if span[1] >= now_ns}
        self._lasting = [
            key for key, span in self._bad_ns.items() if now_ns - span[0] > _LASTING_NS
        ]
        most_share = _RARE_SHARE if self._artefact_alarm in self.greeting else _FREQUENT_SHARE
        artefacts = self._judge_artefacts(most_share * _REVIEWS_KEPT)
        self._had_artefact.append(False)
        return self._report(self._judge_channels(_MOST_BAD_SHARE)) + self._report(artefacts)

    def advise(self) -> list[Health]:
        """Before a session, when even one bad channel, or fewer artefacts, are worth a warning."""
        most = max(_RARE_SHARE * len(self._had_artefact), 1)
        judged = self._judge_channels(most_share=0), self._judge_artefacts(most)
        return [health for health in judged if health.level == "alarm"]

    def take_noise(self, noise_uv: Float32s, threshold_uv: Float32s) -> list[FromSource]:
        """What to log once the noise has been measured, and the thresholds are final."""
        probe, settings, in_use = self._probe, self._settings, self._probe.in_use
        band = f"{settings.low_hz:g}-{settings.high_hz:g} Hz"
        messages: list[FromSource] = [
            ElectrodeSettings(
                self._name,
                probe.electrodes[channel],
                round(float(threshold_uv[channel]), 3),
                f"{band}, reference: {choose_reference(probe, settings)}",
                "templates" if self._templates else "none",
                json.dumps({"noise_uv": round(float(noise_uv[channel]), 3)}),
            )
            for channel in np.flatnonzero(in_use)
        ]
        text = f"The noise is {np.median(noise_uv[in_use]):.3g} µV on the median channel"
        health = Health(f"{self._name} noise", "ok", f"{text}.")
        if self._templates:
            change = np.median((noise_uv / self._templates.noise_uv)[in_use])
            if not 1 / _MOST_NOISE_CHANGE < change < _MOST_NOISE_CHANGE:
                text += (
                    f", {change:.2g} times that of the templates' baseline, so they may not fit."
                )
                health = Health(health.part, "alarm", f"{text} Check the gain and the ground.")
        return [*messages, *self._report(health)]

    def _judge_channels(self, most_share: float) -> Health:
        part, probe = f"{self._name} channels", self._probe
        if ALL_CHANNELS in self._lasting:
            return Health(part, "alarm", "Every channel is flat or saturated. Check the probe.")
        if not self._lasting:
            return Health(part, "ok")
        names = list_names((probe.electrodes[channel] for channel in self._lasting), most=8)
        is_many = len(self._lasting) > most_share * probe.in_use.sum()
        text = f"These channels are flat or saturated, and can earn nothing: {names}."
        return Health(part, "alarm" if is_many else "ok", text)

    def _judge_artefacts(self, most_reviews: float) -> Health:
        if sum(self._had_artefact) > most_reviews:
            return self._artefact_alarm
        return Health(self._artefact_alarm.part, "ok")

    def _report(self, health: Health) -> list[Health]:
        """Give it if it is news. The greeting has it too, for an engine that restarts."""
        old = [m for m in self.greeting if isinstance(m, Health) and m.part == health.part]
        new = [health] if health.text else []
        if old == new:
            return []
        self.greeting[:] = [*(m for m in self.greeting if m not in old), *new]
        return [health]

    def _describe(self) -> str:
        probe, templates = self._probe, self._templates
        channels = counted(int(probe.in_use.sum()), "channel")
        text = f"Spikes are detected on {channels} at {probe.rate_hz:g} Hz"
        if not templates:
            return f"{text}, with no templates, so all units are unsorted."
        n_reliable = sum(unit.is_reliable for unit in templates.units)
        sorted_by = counted(len(templates.units), "template")
        return f"{text}, and sorted by {sorted_by} ({n_reliable} reliable)."


def _find_dependents(probe: Probe, templates: Templates | None) -> dict[int, set[int]]:
    """For each channel, the electrodes of the units that need it to be matched."""
    dependents: dict[int, set[int]] = {}
    for unit in templates.units if templates else ():
        energy = (unit.waveform_uv**2).sum(axis=0)
        for channel in unit.channels[energy >= _NEEDED_SHARE * energy.sum()].tolist():
            dependents.setdefault(channel, set()).add(int(unit.channels[0]))
    return dependents

"""What the operator and the session are told of a device's state. It does no I/O."""

from typing import TypeAlias

from bmiloop.messages import ElectrodeSettings, Health
from bmiloop.rig.source import Setup
from bmiloop.units import list_names

from .channel import ChanInfo
from .config import Config
from .electrodes import describe_electrode, electrode_name
from .packets import PAUSED, RECORDING

Report: TypeAlias = Health | ElectrodeSettings

_START = "Start it from Central"
_RUNLEVELS = {
    10: ("is starting up", _START),
    20: ("is being reset", "Wait for Central to start it"),
    30: ("is on standby", _START),
    40: ("is being reset", "Wait for Central to start it"),
    60: ("is overloaded", "Sample fewer channels in Central"),
    70: ("reports an error", "Restart it from Central"),
    78: ("is updating its firmware", "Wait for that to end, and start it from Central"),
    80: ("is shutting down", "Switch it on again, and start it from Central"),
}


def describe_runlevel(runlevel: int) -> str:
    """Say what a device that is not running is doing, and what to do about it."""
    state, remedy = _RUNLEVELS.get(runlevel, ("is in an unknown state", _START))
    return (
        f"The Cerebus is not running (runlevel {runlevel}): it {state}. {remedy}: bmiloop never "
        "resets a device."
    )


class DeviceState:
    """Follows the runlevel, Central's recording and the electrodes' settings.

    `reports` has the latest word on each, which an engine that restarts must be told again.
    """

    def __init__(self, setup: Setup, config: Config, uses_its_spikes: bool) -> None:
        self._name = setup.name
        self._gives_spikes = setup.role == "spikes"
        self._uses_its_spikes = uses_its_spikes  # and not those that we detect in its voltage
        self._config = config
        self._reports: dict[str, Report] = {}  # by part or electrode
        self._news: list[Report] = []
        self._stray_channels: set[int] = set()
        self._was_recording = False
        self.review()
        for info in config.analog:
            if info.is_electrode or info.extracts_spikes:
                self.note_settings(info)

    @property
    def reports(self) -> list[Report]:
        return list(self._reports.values())

    def take_news(self) -> list[Report]:
        """Give the reports that have changed since the last call."""
        news, self._news = self._news, []
        return news

    def review(self) -> None:
        """Look at the runlevel and the recording, after a packet that may have changed them."""
        if system := self._config.system:
            alarm = "" if self._config.is_running else describe_runlevel(system.runlevel)
            self._raise_or_clear("runlevel", alarm)
        if self._gives_spikes and self._config.file:
            self.report_health(self._judge_recording())

    def note_settings(self, info: ChanInfo) -> None:
        """Keep this channel's settings, if they are not those that were kept last."""
        if self._uses_its_spikes:
            settings = describe_electrode(self._name, info, self._config)
            self._report(settings.electrode, settings)

    def note_stray(self, channel: int) -> None:
        """Spikes have come from a channel that, by the device's settings, can have none."""
        self._stray_channels.add(channel)
        names = list_names(map(electrode_name, self._stray_channels), most=5)
        self._raise_or_clear(
            "channels",
            f"Spikes come from {names}, which the device does not list as an input. They are "
            "recorded. Check the channels in Central.",
        )

    def report_health(self, health: Health) -> None:
        """Tell of a part, if this is not what was last told of it."""
        self._report(health.part, health)

    def advise(self) -> list[Health]:
        """Before a session: warn unless Central is known to be recording."""
        file = self._config.file
        if not self._gives_spikes or (file and file.option == RECORDING):
            return []
        state = "is not recording" if file else "has not said that it is recording"
        text = f"Central {state}. Start its File Storage, or the voltage will be lost."
        return [Health(f"{self._name} recording", "alarm", text)]

    def _judge_recording(self) -> Health:
        assert self._config.file
        part, (option, name) = f"{self._name} recording", self._config.file
        recording = f"recording to {name}" if name else "recording"
        if option == RECORDING:
            self._was_recording = True
            return Health(part, "ok", f"Central is {recording}.")
        if not self._was_recording:
            return Health(part, "ok", "Central is not recording.")
        how = "paused" if option == PAUSED else "stopped"
        return Health(part, "alarm", f"Central has {how} {recording}. Start it again there.")

    def _raise_or_clear(self, what: str, alarm: str) -> None:
        part = f"{self._name} {what}"
        if alarm or part in self._reports:
            self.report_health(Health(part, "alarm" if alarm else "ok", alarm))

    def _report(self, key: str, report: Report) -> None:
        if report != self._reports.get(key):
            self._reports[key] = report
            self._news.append(report)

"""What a device has said about itself."""

from .framing import SYSTEM, Layout
from .packets import (
    CHANINFO,
    DIGITAL_OUT,
    GROUPINFO,
    PROCINFO,
    RUNLEVEL,
    SYSINFO,
    ChanInfo,
    GroupInfo,
    ProcInfo,
    SysInfo,
)


class Config:
    """The device's settings, gathered from its system packets and kept up to date."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.system: SysInfo | None = None
        self.processor: ProcInfo | None = None
        self.channels: dict[int, ChanInfo] = {}
        self.groups: dict[int, GroupInfo] = {}

    def take(self, kind: int, payload: bytes) -> tuple[ChanInfo, ChanInfo] | None:
        """Note a system packet. If it changes a channel, give that before and after."""
        if kind in (SYSINFO, RUNLEVEL):
            self.system = SysInfo.decode(payload)
        elif kind == PROCINFO:
            self.processor = ProcInfo.decode(payload)
        elif kind == GROUPINFO:
            group = GroupInfo.decode(payload)
            self.groups[group.group] = group
        elif kind & ~0xF == CHANINFO:  # the low bits say which setting changed; all are sent
            after = ChanInfo.decode(payload, self.layout)
            if 0 < after.channel < SYSTEM:
                before = self.channels.get(after.channel)
                self.channels[after.channel] = after
                return (before, after) if before and before != after else None
        return None

    @property
    def complete(self) -> bool:
        """Whether all have come. They are counted, since such a burst often loses some."""
        groups = {info.group for info in self.analog_inputs} - {0}
        whole = self.processor and len(self.channels) >= self.processor.channels
        return bool(whole and self.system and groups <= self.groups.keys())

    @property
    def electrodes(self) -> list[ChanInfo]:
        return [info for _, info in sorted(self.channels.items()) if info.is_electrode]

    @property
    def analog_inputs(self) -> list[ChanInfo]:
        return [info for _, info in sorted(self.channels.items()) if info.is_analog_input]

    @property
    def digital_outputs(self) -> list[ChanInfo]:
        return [i for _, i in sorted(self.channels.items()) if i.capabilities & DIGITAL_OUT]

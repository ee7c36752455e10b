"""Which sources and devices a session has, and what each is told."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from msgspec import Struct

from bmiloop.errors import InputError
from bmiloop.messages import Role

if TYPE_CHECKING:  # `ctl` reads a wiring, and should not wait for a protocol's libraries
    from bmiloop.protocol import Protocol
    from bmiloop.rig.source import Setup

REWARD, STIMULATION = "reward", "stimulation"  # the outputs
REMOTE = "remote"  # a source that `bmiloop send` runs on another machine
MOUSE = "mouse"  # as --hand


class SourcePlan(Struct, frozen=True):
    address: str
    role: Role


class OutputPlan(Struct, frozen=True):
    address: str
    link: str | None  # the source that carries its answers


class Wiring(Struct, frozen=True):
    sources: dict[str, SourcePlan]  # the first is the master, whose clock is the session's
    outputs: dict[str, OutputPlan]
    publisher: str | None

    def setup(self, name: str, protocol: "Protocol", seed: int = 0) -> "Setup":
        from bmiloop.rig.source import Setup

        if output := self.outputs.get(name):
            link = self.sources[output.link].address if output.link else ""
            return Setup(output.address, protocol, seed, name, link=link)
        source = self.sources[name]
        analog_from = "hand" if "hand" in self.sources else next(iter(self.sources))
        return Setup(
            source.address, protocol, seed, name, source.role, reads_analog=name == analog_from
        )


def wire_up(
    spikes: Sequence[str], hand: str | None, outputs: Mapping[str, str], publisher: str | None
) -> Wiring:
    from bmiloop.rig.addresses import find_device

    names = [f"source{n + 1}" for n in range(len(spikes))] if len(spikes) != 1 else ["source"]
    sources = {name: SourcePlan(where, "spikes") for name, where in zip(names, spikes, strict=True)}
    if hand and hand not in spikes[:1]:
        sources["hand"] = SourcePlan(hand, "hand")
    plans = {}
    for output, address in ({REWARD: "none", STIMULATION: "none"} | dict(outputs)).items():
        name_at = {source.address: name for name, source in sources.items()}
        link = find_device(address).choose_link(address, list(name_at))
        if link and link not in name_at:
            name_at[link] = f"{output} link"
            sources[name_at[link]] = SourcePlan(link, "link")
        plans[output] = OutputPlan(address, name_at[link] if link else None)
    lines = [find_device(p.address).name_line(p.address, p.link) for p in plans.values()]
    if "none" not in lines and len(set(lines)) < len(lines):
        raise InputError("Reward and stimulation are on one output. Give each its own.")
    return Wiring(sources, plans, publisher)

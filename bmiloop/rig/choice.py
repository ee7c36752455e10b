"""The rig that a command uses: the saved one, with any addresses that were typed in their place."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from bmiloop.messages import REWARD, STIMULATION, SYNC
from bmiloop.protocol import Protocol, load_protocol
from bmiloop.protocol.dotted import flatten
from bmiloop.protocol.reward import NEED_CALIBRATION
from bmiloop.rig.addresses import find_device, wire_up
from bmiloop.rig.saved import Addresses, Rig, Valve, load_rig, save_rig, saved_rigs
from bmiloop.rig.wiring import Wiring

_CALIBRATION_LASTS_DAYS = 30


@dataclass(frozen=True)
class ChosenRig:
    """A wiring, and as much of the saved rig as goes with it."""

    wiring: Wiring
    saved: Rig

    @property
    def has_valve(self) -> bool:
        return self.wiring.outputs[REWARD].address != "none"

    @property
    def valve_line(self) -> str:
        """Names the valve's output, whatever options its address has."""
        output = self.wiring.outputs[REWARD]
        link = self.wiring.sources[output.link].address if output.link else None
        return re.sub(r"\?\S*", "", find_device(output.address).name_line(output.address, link))

    @property
    def valve(self) -> Valve | None:
        """The saved calibration, unless it is of another valve than the one in use."""
        valve = self.saved.valve
        return valve if valve and (not self.has_valve or valve.line == self.valve_line) else None

    def complete(self, tables: dict[str, Any]) -> None:
        """Add to a protocol's tables the gains and the calibration that it leaves to the rig."""
        for name, table in self.saved.model_dump(include={"hand", "acceleration"}).items():
            if isinstance(own := tables.setdefault(name, {}), dict):
                tables[name] = table | own  # The protocol's own channels are taken whole.
        # With no valve there is no fluid to count, so only a protocol in ml borrows it.
        if self.has_valve or _is_in_ml(tables):
            _add_calibration(tables, self.valve)

    def doubt_calibration(self, today: date) -> Iterator[str]:
        """A sentence if the saved calibration is of another valve, or old."""
        valve = self.saved.valve
        if not (valve and self.has_valve):
            return
        if not self.valve:
            yield (
                f"The saved calibration is of {valve.line}, so it is not used for "
                f"{self.valve_line}. Run: bmiloop valve calibrate"
            )
        elif (age := (today - valve.measured).days) > _CALIBRATION_LASTS_DAYS:
            yield f"The valve was calibrated {age} days ago. Run: bmiloop valve calibrate"


def choose_rig(name: str | None, source: Sequence[str] | None, **typed: str | None) -> ChosenRig:
    """Nothing is contacted. `typed` has the other addresses, each None if it was not given.

    Whoever names a source and no rig gets none of the saved addresses, or a try with the
    simulated cortex would open the real valve.
    """
    saved = load_rig(name)
    if source and not name:
        saved = Rig(valve=saved.valve)
    given = {key: value for key, value in {**typed, "source": source or None}.items() if value}
    return ChosenRig(_wire_up(saved.addresses, given), saved)


def save_addresses(
    name: str, addresses: Mapping[str, Any], others: Mapping[str, Any], settings: Mapping[str, str]
) -> None:
    """Save these with the rig's other keys, unless they could not be wired up."""
    _wire_up(load_rig(name).addresses if name in saved_rigs() else Addresses(), addresses)
    keys = {f"addresses.{key}": None if at == "none" else at for key, at in addresses.items()}
    save_rig(name, keys | dict(others), settings)


def _wire_up(saved: Addresses, given: Mapping[str, Any]) -> Wiring:
    at = Addresses.model_validate(saved.model_dump() | dict(given))
    outputs = {REWARD: at.reward, STIMULATION: at.stimulator, SYNC: at.sync}
    hand, publisher = (None if each == "none" else each for each in (at.hand, at.publish))
    return wire_up(at.source, hand, outputs, publisher)


def load_offline(name: str, settings: Mapping[str, str]) -> Protocol:
    """Read a protocol for a simulation or a replay. One in ml borrows the default rig's valve."""

    def borrow(tables: dict[str, Any]) -> None:
        if _is_in_ml(tables):
            _add_calibration(tables, load_rig(None).valve)

    return load_protocol(name, settings, borrow)


def _add_calibration(tables: dict[str, Any], valve: Valve | None) -> None:
    reward = tables.setdefault("reward", {})
    if valve and isinstance(reward, dict) and not reward.get("calibration"):
        reward["calibration"] = [point.model_dump() for point in valve.calibration]


def _is_in_ml(tables: dict[str, Any]) -> bool:
    blocks = tables.get("blocks")
    places = [tables, *(blocks if isinstance(blocks, list) else ())]
    values = (pair for place in places if isinstance(place, dict) for pair in flatten(place))
    return any(key.endswith(NEED_CALIBRATION) and value for key, value in values)

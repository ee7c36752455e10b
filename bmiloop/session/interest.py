"""Whose waveforms a session keeps in full, and whose it watches for drift."""

from collections.abc import Iterable

from msgspec import Struct

from bmiloop.engine.state import EngineState


class Interest(Struct, frozen=True):
    """Whose waveforms matter now."""

    members: dict[str, int] = {}  # the target's units, each with its number
    in_full: tuple[int, ...] = ()  # the units of which every waveform is kept
    has_started: bool = False  # Until then the operator may be sorting, which is no baseline.


class InterestFinder:
    """Says whose waveforms matter to an engine. It looks through the units only after a change."""

    def __init__(self, named_units: Iterable[str]) -> None:
        self._named = set(named_units)  # by the protocol, so a later block's target is among them
        self._found_for: object = None
        self._interest = Interest()

    def find(self, state: EngineState) -> Interest:
        """For an engine that stands here."""
        has_started = state.stage not in ("starting", "waiting")
        if (situation := (state.members, len(state.units), has_started)) != self._found_for:
            self._found_for, units = situation, state.units
            wanted = self._named | state.members.keys()
            electrodes = {unit.electrode for unit in units if unit.name in wanted}
            self._interest = Interest(
                {unit.name: n for n, unit in enumerate(units) if unit.name in state.members},
                tuple(n for n, unit in enumerate(units) if unit.electrode in electrodes),
                has_started,
            )
        return self._interest

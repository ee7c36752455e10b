"""Which of the operator's logged commands a replay leaves out, so that its own options hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from msgspec.structs import replace

from bmiloop.engine.settings import format_set, parse_set
from bmiloop.errors import InputError
from bmiloop.messages import Command, CommandName
from bmiloop.protocol import Protocol
from bmiloop.protocol.dotted import is_among
from bmiloop.protocol.keys import SIZE_KEYS, TARGET_KEYS, THRESHOLD_KEY

_TARGET_TABLES = "target", "ensemble", "word", "custom"
_OF_THE_PLAN: tuple[CommandName, ...] = "extend", "repeat", "goto"


@dataclass(frozen=True)
class Replaced:
    """The commands that are left out whole, and the keys that are taken out of each `set`."""

    commands: frozenset[CommandName] = frozenset()
    keys: frozenset[str] = frozenset()  # or their tables
    all_but_the_target: bool = False

    @classmethod
    def by(cls, protocol: Protocol, is_another: bool, set_keys: Iterable[str]) -> Self:
        """What would override this protocol, given with --protocol or changed in these keys."""
        commands, keys = set[CommandName](_OF_THE_PLAN if is_another else ()), set(set_keys)
        if is_another or THRESHOLD_KEY in keys:
            commands.add("threshold")
        # If the protocol draws its target at random, the operator's choice of one still holds.
        names_target = bool(protocol.named_units) or not protocol.has_one_target
        sets_target = any(key.partition(".")[0] in _TARGET_TABLES for key in keys)
        if sets_target or (is_another and names_target):
            commands.add("target")
            keys.update(TARGET_KEYS)
        if any(key.endswith("duration_s") for key in keys):
            commands.add("extend")
        if not keys.isdisjoint(SIZE_KEYS):
            keys.update(SIZE_KEYS)
        return cls(frozenset(commands), frozenset(keys), is_another)

    def keep_of(self, command: Command) -> Command | None:
        """What is left of this command, if anything."""
        if command.name != "set":
            return None if command.name in self.commands else command
        try:
            values = parse_set(command.argument)
        except InputError:
            return command  # It was rejected, and will be again.
        kept = {key: value for key, value in values.items() if not self._has_key(key)}
        if kept == values:
            return command
        return replace(command, argument=format_set(kept)) if kept else None

    def _has_key(self, key: str) -> bool:
        if self.all_but_the_target and key not in TARGET_KEYS:
            return True
        return is_among(key, self.keys)

"""The settings in force: the protocol, the operator's changes to it, and a block's own values."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from bmiloop.errors import InputError
from bmiloop.messages import Setting
from bmiloop.protocol import Protocol, change_protocol
from bmiloop.protocol.changes import differences
from bmiloop.protocol.dotted import flatten
from bmiloop.protocol.explain import nearest
from bmiloop.protocol.keys import LIVE_KEYS, SIZE_KEYS, TARGET_KEYS, THRESHOLD_KEY, why_fixed
from bmiloop.protocol.schema import Block

_MOST_CHARACTERS = 5000


class Change(NamedTuple):
    """An operator's change that has been checked, and can be adopted."""

    plan: Protocol
    in_force: Protocol
    for_this_block: list[str]  # the keys for which the running block has values of its own


def parse_set(argument: str) -> dict[str, str]:
    """Split what follows `set` into its keys and values. A pair with a space is in quotes.

    >>> parse_set("iti_ms = 500 'blocks.first try.trials=20'")
    {'iti_ms': '500', 'blocks.first try.trials': '20'}
    """
    usage = "Write KEY=VALUE, such as: set reward.pulse_ms=60"
    try:
        words = shlex.split(re.sub(r"\s*=\s*", "=", argument[:_MOST_CHARACTERS]))
    except ValueError:
        raise InputError(f"A quote is not closed. {usage}") from None
    pairs = [word.partition("=") for word in words]
    is_whole = all(key and equals and value for key, equals, value in pairs)
    if not (pairs and is_whole) or len(argument) > _MOST_CHARACTERS:
        raise InputError(usage)
    return {key: value for key, _, value in pairs}


def format_set(values: Mapping[str, str]) -> str:
    """The argument of a `set` with these keys and values."""
    return shlex.join(f"{key}={value}" for key, value in values.items())


class Settings:
    """`plan` is the protocol with the operator's changes. `in_force` adds the block's own."""

    def __init__(self, protocol: Protocol) -> None:
        self._at_start = self.plan = self.in_force = protocol
        self._label: str | None = None
        self.changed: dict[str, str] = {}  # as JSON, each value that has differed from the first

    def enter(self, block: Block, time_ns: int) -> list[Setting]:
        """Put this block's own values in force, in place of the last block's."""
        self._label = block.label
        return list(self._put_in_force(self.plan.during(block), time_ns, "block"))

    def take_aims(self, values: dict[str, str]) -> dict[str, str]:
        """Take the present target and threshold out of these values. The engine keeps those."""
        block = self.plan.find_block(self._label)
        own_prefix = f"blocks.{block.label}.set." if block else ""
        names = {key: key.removeprefix(own_prefix) for key in values}
        aim_keys = THRESHOLD_KEY, *TARGET_KEYS
        return {name: values.pop(key) for key, name in names.items() if name in aim_keys}

    def check(self, values: Mapping[str, str]) -> Change:
        """Find what these values would put in force, or raise with the reason why they cannot."""
        for key in values:
            self._check_key(key)
        block = self.plan.find_block(self._label)
        own = set(block.own_values if block else ())
        if not own.isdisjoint(SIZE_KEYS):
            own.update(SIZE_KEYS)
        plan, for_block = self.plan, {key: values[key] for key in values if key in own}
        if block and for_block:
            plan = self._with_own_values(block, for_block)
        try:
            plan = change_protocol(plan, {k: v for k, v in values.items() if k not in own})
        except InputError as error:
            raise as_answer(error) from None
        if plan.reward.max_pulse_ms > (most_ms := self._at_start.reward.max_pulse_ms):
            raise InputError(
                f"reward.max_pulse_ms cannot rise above {most_ms}, for which the device was "
                "checked at the start."
            )
        return Change(plan, plan.during(plan.find_block(self._label)), list(for_block))

    def adopt(self, change: Change, time_ns: int) -> list[Setting]:
        """Put a checked change in force."""
        self.plan = change.plan
        return list(self._put_in_force(change.in_force, time_ns, "operator"))

    def _with_own_values(self, block: Block, values: Mapping[str, str]) -> Protocol:
        """The block is checked alone under a plain label, as a key cannot name one with a dot."""
        alone = self.plan.model_copy(update={"blocks": (block.model_copy(update={"label": "it"}),)})
        try:
            (own,) = change_protocol(
                alone, {f"blocks.it.set.{k}": values[k] for k in values}
            ).blocks
        except InputError as error:
            raise as_answer(error) from None
        own = own.model_copy(update={"label": block.label})
        blocks = tuple(own if each is block else each for each in self.plan.blocks)
        return self.plan.model_copy(update={"blocks": blocks})

    def _check_key(self, key: str) -> None:
        if not (reason := why_fixed(key)):
            return
        known = dict(flatten(self.plan.model_dump()))
        if key in known or key.startswith("blocks."):
            raise InputError(f"{key} cannot change in a running session: {reason}.")
        raise InputError(f"There is no key {key[:80]}. Did you mean {nearest(key, LIVE_KEYS)}?")

    def _put_in_force(
        self, protocol: Protocol, time_ns: int, cause: Literal["operator", "block"]
    ) -> Iterator[Setting]:
        before, self.in_force = self.in_force, protocol
        for key, (old, new) in differences(before, protocol).items():
            self.changed = self.changed | {key: json.dumps(new)}
            yield Setting(time_ns, key, self.changed[key], json.dumps(old), cause)


def as_answer(error: InputError) -> InputError:
    """Leave out where a protocol's error says that it is, since this was typed just now."""
    where = r"^(protocol .*?( with )?)?(--set \S+)?: (in the set of block it: )?"
    reasons = re.sub(where, "", str(error), flags=re.MULTILINE)
    return InputError(f"Nothing was changed: {' '.join(reasons.splitlines())}")

"""A protocol in a few lines of plain words, to be read before it is run."""

from collections.abc import Iterator
from textwrap import wrap

from bmiloop.clock import format_duration, to_ns
from bmiloop.protocol.changes import format_value
from bmiloop.protocol.conditions import RANDOM_TARGET
from bmiloop.protocol.schema import Block, Protocol
from bmiloop.wording import counted, plural

_WIDTH = 88


def outline(protocol: Protocol) -> Iterator[str]:
    """Its blocks with their own values, then its target and its rewards."""
    width = max(len(block.label) for block in protocol.blocks)
    for block in protocol.blocks:
        yield f"{block.label:<{width}}  {_describe_block(block)}"
        own = (f"{k.rpartition('.')[2]}={format_value(v)}" for k, v in block.own_values.items())
        yield from (" " * (width + 4) + line for line in wrap(" ".join(own), _WIDTH - width))
    if protocol.duration_s:
        yield f"It ends after {format_duration(to_ns(protocol.duration_s))} at the latest."
    if protocol.has_block("bmi"):
        yield _describe_target(protocol)
    yield _describe_rewards(protocol)


def _describe_block(block: Block) -> str:
    ends = [format_duration(to_ns(block.duration_s))] if block.duration_s else []
    if block.trials:
        ends.append(counted(block.trials, "success", "successes"))
    parts = [block.kind, " or ".join(ends) or "until you end it"]
    if block.contingency != "normal":
        parts.append(block.contingency)
    return ", ".join(parts)


def _describe_target(protocol: Protocol) -> str:
    up, down = (", ".join(name for name, sign in protocol.members if sign == s) for s in (1, -1))
    text = f"Target: up {up or 'none'}; down {down}" if down else f"Target: {up}"
    if RANDOM_TARGET in dict(protocol.members):
        text += f", drawn at {protocol.draw.min_hz:g} to {protocol.draw.max_hz:g} Hz"
    hz = protocol.threshold_hz
    if isinstance(hz, str):
        per_min = protocol.auto.rewards_per_min
        return f"{text}. Threshold: {hz}, for {per_min:g} {plural(per_min, 'reward')} a minute."
    return f"{text}. Threshold: {hz:g} Hz."


def _describe_rewards(protocol: Protocol) -> str:
    reward = protocol.reward
    volume = f" ({reward.volume_of_ml(reward.pulse_ms):.3g} ml)" if reward.calibration else ""
    caps = [counted(reward.max_count, "reward")]
    if reward.max_volume_ml:
        caps.append(f"{reward.max_volume_ml:g} ml")
    if reward.max_daily_ml:
        caps.append(f"{reward.max_daily_ml:g} ml in the day")
    return f"Reward: {reward.pulse_ms} ms{volume}. Caps: {', '.join(caps)}."

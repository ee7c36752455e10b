"""What is allowed in a protocol, but will leave an animal unpaid. It is said before the start."""

from collections.abc import Iterator

from bmiloop.clock import round_up_to_step
from bmiloop.protocol.schema import Block, Protocol

NO_HAND = (
    "The movement blocks have no hand, and can earn nothing. Give --hand, or name the channels "
    "under [hand] in the protocol."
)


def find_warnings(protocol: Protocol, may_have_hand: bool = True) -> Iterator[str]:
    """A sentence or two for each way in which the protocol cannot pay what it promises."""
    in_force = ((protocol.during(block), block) for block in protocol.blocks)
    paying = [(own, block) for own, block in in_force if own.can_reward(block)]
    yield from dict.fromkeys(text for own, block in paying for text in _pace_warnings(own, block))
    if paying and not protocol.reward.max_count:
        yield "reward.max_count is 0, so no trial will run. For unpaid trials, use an extinction."
    if protocol.has_block("movement") and not may_have_hand:
        yield NO_HAND


def _pace_warnings(protocol: Protocol, block: Block) -> Iterator[str]:
    """Warn if this block's rewards can come faster than the gate allows."""
    reward = protocol.reward
    least_ms = max(reward.min_interval_ms, reward.pulse_ms + 1)
    cycle_ms = _cycle_ms(protocol, block)
    if cycle_ms and cycle_ms < least_ms:
        key = "min_interval_ms" if least_ms == reward.min_interval_ms else "pulse_ms"
        yield (
            f"Wins can come {cycle_ms} ms apart, and the gate needs {least_ms} ms, so some will go "
            f"unpaid. Lengthen iti_ms, or shorten reward.{key}."
        )
    if block.contingency == "degraded" and block.free_per_min * least_ms > 60_000:
        yield (
            f"The gate allows {60_000 / least_ms:.3g} rewards a minute, so block {block.label} "
            "cannot give its free_per_min. Lower that, or shorten reward.min_interval_ms."
        )


def _cycle_ms(protocol: Protocol, block: Block) -> int | None:
    """The least time from one paid win to the next. None if this block's rewards can wait."""
    interval_ms = protocol.shortest_cycle_ms
    if block.kind == "observation":
        return interval_ms
    if block.kind == "movement":
        return interval_ms + 2 * protocol.movement.hold_min_ms + protocol.movement.target_hold_ms
    if protocol.yoke or block.contingency == "degraded":
        return None
    trial_ms = protocol.rule.limit_ms if block.contingency == "omission" else protocol.rule.hold_ms
    # The trial and the delay each end on a tick, so each is rounded up to whole steps.
    waits_ms = trial_ms or 0, protocol.reward.delay_ms
    return interval_ms + sum(round_up_to_step(ms, protocol.step_ms) for ms in waits_ms)
